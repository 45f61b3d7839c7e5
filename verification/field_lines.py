"""Field lines and images, against exact values."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy import integrate

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures
from verification.gas import GAS

ALPHA = 2.0
DECAY = math.sqrt(math.pi**2 - ALPHA**2)
TILT = np.array([0.36, 0.48, 0.8])
# Rows (strength, x, y, z) below the floor. Their field has no null above it, but steep layers.
CHARGES = np.array(
    [[1, -0.5, 0, -0.3], [-1, 0.5, 0, -0.3], [0.3, 0.1, 0.2, -0.3], [-0.3, -0.1, -0.2, -0.3]]
)


def still(
    mesh: Any,
    density: Any = 1,
    pressure: Any = 1,
    geometry: str = "cartesian",
    permeability: float = 1,
    **field: Any,
) -> mhd.Simulation:
    """A gas at rest in a field, between walls."""
    initial = mhd.Primitive(density=density, velocity=(0, 0, 0), pressure=pressure, **field)
    keywords = {"geometry": geometry, "permeability": permeability, "boundaries": mhd.Wall()}
    return mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, **keywords))


def arcade(shape: str, cells: int, periodic: bool = False) -> mhd.Simulation:
    """The linear force-free arcade over |x| < 1/2 up to the height 1, along y or out of plane."""
    extent = [(-0.5, 0.5, cells), (0, 1, cells)]
    if SHAPES[shape] == 3:
        extent.insert(1, (-0.5, 0.5, cells))
    mesh = (
        mhd.box_mesh([cells] * 3, *np.transpose(extent)[:2], periodic="y")
        if periodic
        else box(extent, shape, "")
    )
    x, *_, height = fd.SpatialCoordinate(mesh)
    fall = fd.exp(-DECAY * height)
    across, along = (-factor / math.pi * fd.cos(math.pi * x) * fall for factor in (DECAY, ALPHA))
    up = fd.sin(math.pi * x) * fall
    return still(
        mesh, magnetic_field=(across, along, up) if len(extent) == 3 else (across, up, -along)
    )


def arcade_errors(shape: str, cells: int) -> dict[str, float]:
    """The largest miss of a foot in cells, and the relative errors of Q and of the twist."""
    starts, slope = np.linspace(0.05, 0.42, 17), ALPHA / DECAY
    seeds = np.column_stack([starts, slope * starts + 0.013, 0 * starts])
    is_solid = SHAPES[shape] == 3
    lines = mhd.field_lines(arcade(shape, cells), seeds if is_solid else seeds[:, ::2])
    moves = np.array([points[-1] - points[0] for points in lines.points_in_space])
    exact = -2 * np.outer(starts, [1, slope, 0] if is_solid else [1, 0, -slope])
    return {
        "feet": np.linalg.norm(moves - exact, axis=1).max() * cells,
        "Q": np.abs(lines.squashing / (2 + 4 * slope**2) - 1).max(),
        "twist": np.abs(lines.twist / (ALPHA * lines.length / (4 * math.pi)) - 1).max(),
    }


def dipole(geometry: str, cells: int) -> tuple[mhd.Simulation, np.ndarray]:
    """Between the radii 1 and 3, with `cells` in radius and from pole to pole, and its axis."""
    mesh = mhd.shell_mesh(cells // 2, np.geomspace(1, 3, cells + 1), geometry=geometry)
    x = fd.SpatialCoordinate(mesh)
    if geometry == "axisymmetric":
        return still(mesh, geometry=geometry, vector_potential=x[0] / (x**2) ** 1.5), np.array(
            [0, 1.0]
        )
    return still(mesh, vector_potential=fd.cross(fd.as_vector(TILT), x) / (x**2) ** 1.5), TILT


def dipole_errors(geometry: str, cells: int) -> dict[str, float]:
    """The same for its closed and its open lines, with the cells' angle."""
    simulation, axis = dipole(geometry, cells)
    angles = np.concatenate([np.linspace(0.05, 0.5, 10), np.linspace(0.7, 1.3, 10)])
    aside = np.array([[1.0, 0]])
    if len(axis) == 3:
        aside = np.cross(axis, np.random.default_rng(0).normal(size=(len(angles), 3)))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    lines = mhd.field_lines(
        simulation, np.outer(np.cos(angles), axis) + np.sin(angles)[:, None] * aside
    )
    is_open = 3 * np.sin(angles) ** 2 < 1
    assert [end == "outer" for _, end in lines.ends] == list(is_open)
    reached = np.where(is_open, np.arcsin(np.minimum(3**0.5 * np.sin(angles), 1)), math.pi - angles)
    exact = np.outer(np.cos(reached), axis) + np.sin(reached)[:, None] * aside
    found = np.array([points[-1] / np.linalg.norm(points[-1]) for points in lines.points])
    stretch = np.abs(np.cos(angles) / np.cos(reached))
    return {
        "feet": np.linalg.norm(found - exact, axis=1).max() * cells / math.pi,
        "Q": np.abs(lines.squashing / (stretch + 1 / stretch) - 1).max(),
    }


def _foot(start: np.ndarray) -> np.ndarray:
    def direction(_: float, place: np.ndarray) -> np.ndarray:
        offsets = place - CHARGES[:, 1:]
        field = CHARGES[:, 0] / np.linalg.norm(offsets, axis=1) ** 3 @ offsets
        return field / np.linalg.norm(field)

    def height(_: float, place: np.ndarray) -> float:
        return place[2] + 1e-13

    height.terminal = True  # type: ignore[attr-defined]
    return integrate.solve_ivp(
        direction, (0, 9), [*start, 0], "DOP853", events=height, rtol=1e-11, atol=1e-12
    ).y[:2, -1]


def quadrupole_squashing(cells: int, shape: str = "hexahedron") -> np.ndarray:
    """Q along a cut through a quasi-separatrix layer, as found and from SciPy's lines."""
    mesh = box([(-1, 1, cells), (-1, 1, cells), (0, 1, cells)], shape, "")
    x = fd.SpatialCoordinate(mesh)
    field = -fd.grad(sum(q / fd.sqrt((x - fd.as_vector(place)) ** 2) for q, *place in CHARGES))
    starts = np.column_stack([np.linspace(-0.5, -0.3, 11), np.full(11, -0.05)])
    lines = mhd.field_lines(still(mesh, magnetic_field=field), np.pad(starts, ((0, 0), (0, 1))))
    maps = [[(_foot(s + d) - _foot(s - d)) / 2e-5 for d in 1e-5 * np.eye(2)] for s in starts]
    return np.array(
        [lines.squashing, np.square(maps).sum(axis=(1, 2)) / np.abs(np.linalg.det(maps))]
    )


def ball_image_error(domain: str, cells: int, direction: Any = (1, 2, 3)) -> float:
    """The largest error of a Gaussian ball's column density, over its peak."""
    geometry, width = "axisymmetric" if domain == "section" else "cartesian", 0.3
    if domain == "section":
        mesh, centre = (
            box([(0, 1, cells // 2), (-1, 1, cells)], "quadrilateral", ""),
            np.array([0, 0, 0.1]),
        )
        offset = fd.SpatialCoordinate(mesh) - fd.as_vector(centre[1:])
    else:
        count = SHAPES[domain]
        mesh, centre = (
            box([(-1, 1, cells)] * count, domain, ""),
            np.array([0.1, -0.05, 0.1]) * (np.arange(3) < count),
        )
        offset, direction = (
            fd.SpatialCoordinate(mesh) - fd.as_vector(centre[:count]),
            direction[:count],
        )
    simulation = still(mesh, fd.exp(-(offset**2) / width**2) + 1e-9, geometry=geometry)
    image = mhd.line_of_sight(simulation, "density", direction, 64)
    grids = np.meshgrid(*image.coordinates.values(), indexing="ij")
    squared = sum((grid - axis @ centre) ** 2 for grid, axis in zip(grids, image.axes, strict=True))
    return np.abs(image.values / (width * math.sqrt(math.pi)) - np.exp(-squared / width**2)).max()


def field_lines() -> None:
    """On 16 and 32 cells."""
    runs = {f"arcade, {s}": [arcade_errors(s, n) for n in (16, 32)] for s in list(SHAPES)[1:]}
    for title, geometry in (("section", "axisymmetric"), ("shell", "cartesian")):
        runs[f"dipole, {title}"] = [dipole_errors(geometry, n) for n in (16, 32)]
    rows = [
        [
            title,
            f"{fine['feet']:.3f}",
            f"{1 + math.log2(coarse['feet'] / fine['feet']):.2f}",
            f"{fine['Q']:.2%}",
            f"{fine['twist']:.2%}" if "twist" in fine else "-",
        ]
        for title, (coarse, fine) in runs.items()
    ]
    measures.print_table(
        "Field lines on 32 cells", ["field, cells", "feet, in cells", "order", "Q", "twist"], rows
    )
    rows = [
        [str(n), f"{np.abs(np.divide(*quadrupole_squashing(n)) - 1).max():.1%}"] for n in (32, 48)
    ]
    measures.print_table("The squashing factor of four charges", ["cells", "error"], rows)
    rows = []
    for domain in (*list(SHAPES)[1:], "section"):
        coarse, fine = (ball_image_error(domain, n) for n in (16, 32))
        rows.append([domain, f"{fine:.2%}", f"{math.log2(coarse / fine):.2f}"])
    measures.print_table("The column density of a ball", ["cells", "error at 32", "order"], rows)
