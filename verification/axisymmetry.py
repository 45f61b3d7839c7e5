"""Exact solutions in (r, z)."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import PLANAR, box
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import jittered

D_SHAPE = Path(__file__).parent / "gmsh/d_shape.msh"
FIRST_ZERO = 3.8317059702075125  # Of J₁.
HEIGHTS = np.linspace(0.01, 0.99, 29)


def pipe(shape: str, cells: int, length: float = 1, irregular: bool = False) -> Any:
    """A cylinder of radius 1 that is periodic along its axis."""
    counts = [cells, round(cells * length)]
    mesh = box([(0, 1, counts[0]), (0, length, counts[1])], shape, "y")
    return jittered(mesh, counts, 0.15) if irregular else mesh


def section(mesh: Any, initial: mhd.Primitive, **keywords: Any) -> mhd.Problem:
    """An axisymmetric problem within walls."""
    keywords = {"gas": GAS, "boundaries": mhd.Wall(), **keywords}
    return mhd.Problem(mesh, initial=initial, geometry="axisymmetric", **keywords)


def wave_errors(kind: str, mesh: Any) -> list[float]:
    """A weak wave's errors in v and in H_θ or ρ: their means, and the largest where r < 0.1."""
    (r, z), size = fd.SpatialCoordinate(mesh), 1e-6

    def wave(time: Any) -> mhd.Primitive:
        if kind == "torsional":
            twist = size * r * fd.cos(math.pi * r) * fd.sin(2 * math.pi * (z - 2 * time))
            velocity, field, density = (0, 0, twist), (0, 2, -twist), 1
        else:
            speed = math.sqrt(4 + GAS.gamma)
            phase = FIRST_ZERO * speed * time
            density = 1 + size * fd.bessel_J(0, FIRST_ZERO * r) * fd.cos(phase)
            velocity = (size * speed * fd.bessel_J(1, FIRST_ZERO * r) * fd.sin(phase), 0, 0)
            field = (0, 2 * density, 0)
        pressure = 1 + GAS.gamma * (density - 1)
        return mhd.Primitive(
            density=density, velocity=velocity, pressure=pressure, magnetic_field=field
        )

    simulation = mhd.Simulation(section(mesh, wave(fd.Constant(0))))
    simulation.run(0.4)
    state, exact = simulation.state, wave(fd.Constant(0.4))
    pairs = [(state.velocity[0], exact.velocity[0]), (state.density - 1, exact.density - 1)]
    if kind == "torsional":
        pairs = [
            (state.velocity[2], exact.velocity[2]),
            (state.magnetic_field[2], exact.magnetic_field[2]),
        ]
    values = [[nodal_values.at_nodes(mesh, entry) for entry in pair] for pair in pairs]
    near = nodal_values.at_nodes(mesh, r) < 0.1
    worst = max(nodal_values.worst_error(mesh, np.where(near, found, e), e) for found, e in values)
    return [*(nodal_values.mean_error(mesh, *pair) for pair in values), worst]


def axis_current(shape: str, cells: int, hall: float = 0.0) -> np.ndarray:
    """j_z along the axis in a torsional wave, over its size. Without Hall's term it is a sine."""
    mesh = pipe(shape, cells)
    r, z = fd.SpatialCoordinate(mesh)
    twist = 1e-4 * r * (1 - r**2) ** 2 * fd.cos(2 * math.pi * z)
    wave = mhd.Primitive(
        density=1, velocity=(0, 0, -twist), pressure=1, magnetic_field=(0, 1, twist)
    )
    simulation = mhd.Simulation(section(mesh, wave, terms=[mhd.Hall(hall)] if hall else []))
    simulation.run(0.25)
    return mhd.sample(simulation, "current_z", np.outer(HEIGHTS, [0, 1])) / 2e-4


def axis_current_errors(shape: str, sizes: tuple[int, ...], hall: float = 0.0) -> list[float]:
    """Its largest errors. With Hall's term, they are against quadrilaterals that are finer."""
    exact = np.sin(2 * math.pi * HEIGHTS)
    if hall:
        exact = axis_current("quadrilateral", 2 * sizes[-1], hall)
    return [np.abs(axis_current(shape, cells, hall) - exact).max() for cells in sizes]


def sedov(shape: str, cells: int) -> tuple[mhd.Simulation, np.ndarray]:
    """A point blast in a cold gas, and its radius over Sedov's in seven directions."""
    mesh = box([(0, 1, cells), (0, 1, cells)], shape, "")
    r, z = fd.SpatialCoordinate(mesh)
    core = fd.exp(-(r**2 + z**2) * (cells / 2) ** 2)
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1e-6 + cells**3 / 100 * core)
    simulation = mhd.Simulation(section(mesh, initial))
    energy = 2 * simulation.history["total_energy"][0]  # The wall is a plane of symmetry.
    simulation.run(math.sqrt((0.8 / 1.1517) ** 5 / energy))
    radii = []
    for angle in np.linspace(0, math.pi / 2, 7):
        direction = np.array([math.sin(angle), math.cos(angle)])
        _, density = mhd.sample_line(simulation, "density", 0.6 * direction, direction, count=801)
        # Where the density is half way up the jump, whose ratio is 4.
        radii.append(0.6 + np.flatnonzero(density > (1 + density.max()) / 2)[-1] / 2000)
    return simulation, np.array(radii) / 0.8


def pinch(r: Any) -> tuple[Any, Any]:
    """The pressure and H_θ of a Z-pinch whose current is 4 (1 - r²)."""
    return 5 / 3 + 0.05 - 4 * r**2 + 3 * r**4 - 2 / 3 * r**6, r * (2 - r**2)


def sausage_theory(k: float, count: int = 400) -> float:
    """The rate of its fastest mode, from the energy principle at ρ = 1."""
    from scipy import linalg

    edges, spacing = np.linspace(0, 1, count + 1, retstep=True)
    r = (edges[1:] + edges[:-1]) / 2
    (pressure, field), slope = pinch(r), np.diff(pinch(edges)[0]) / spacing
    # The unknowns are ξ_r at the inner edges, and then ξ_z at the centres.
    step = (np.eye(count, count - 1) - np.eye(count, count - 1, k=-1)) / spacing
    radial = np.hstack([abs(step) * spacing / 2, np.zeros((count, count))])
    divergence = np.hstack([step * edges[1:-1] / r[:, None], k * np.eye(count)])
    squeeze = divergence - 2 * radial / r[:, None]
    parts = ((divergence, GAS.gamma * pressure), (squeeze, field**2), (radial, 2 * slope / r))
    energy = sum(part.T @ ((r * weight)[:, None] * part) for part, weight in parts)
    return math.sqrt(-linalg.eigvalsh(energy, np.diag([*edges[1:-1], *r]))[0])


def sausage_rate(shape: str, cells: int) -> float:
    """That mode's rate in a run that starts from a rough guess at it."""
    mesh = pipe(shape, cells)
    r, z = fd.SpatialCoordinate(mesh)
    pressure, field = pinch(r)
    rest = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=pressure, magnetic_field=(0, 0, field)
    )
    push = 1e-8 * r * (1 - r) * fd.sin(2 * math.pi * z)
    problem = section(mesh, rest.replace(velocity=(push, 0, 0)), equilibrium=rest)
    simulation = mhd.Simulation(problem)
    energies = [simulation.run(time)["kinetic_energy"][-1] for time in (4, 6)]
    return math.log(energies[1] / energies[0]) / 4


def solovev(mesh: Any, declared: bool) -> tuple[mhd.Simulation, float]:
    """A tokamak's equilibrium on a D-shaped mesh, and its root mean square speed at t = 2."""
    r, z = fd.SpatialCoordinate(mesh)
    flux = (r**2 * z**2 / 1.7**2 + (r**2 - 1) ** 2 / 4) / 2
    rest = mhd.Primitive(
        density=1,
        velocity=(0, 0, 0),
        pressure=0.3 - (1 + 1 / 1.7**2) * flux,
        magnetic_field=(0, 0, 1 / r),
        vector_potential=flux / r,
    )
    simulation = mhd.Simulation(section(mesh, rest, equilibrium=rest if declared else None))
    history = simulation.run(2)
    return simulation, math.sqrt(2 * history["kinetic_energy"].max() / history["mass"][0])


def d_shape(refinements: int) -> Any:
    """The Gmsh mesh, with its triangles quartered so many times."""
    return fd.MeshHierarchy(mhd.read_mesh(D_SHAPE), refinements)[-1]


def swirl(mesh: Any) -> mhd.Primitive:
    """A strong, smooth state in which every component varies, and that is regular on the axis."""
    r, z = fd.SpatialCoordinate(mesh)
    bump, wave = r * (1 - r**2), 2 * math.pi * z
    return mhd.Primitive(
        density=1 + 0.3 * fd.cos(math.pi * r) * fd.sin(wave),
        velocity=(bump * fd.cos(wave), 0.3 * fd.cos(math.pi * r), bump * (2 + fd.sin(wave))),
        pressure=1 + 0.2 * fd.cos(wave),
        magnetic_field=(0, 0.5, bump * fd.cos(wave)),
        vector_potential=0.2 * bump * (1 - r**2) * fd.sin(wave),
    )


def axisymmetry() -> None:
    """Waves, a blast, a pinch and a tokamak."""
    rows: list[list[Any]] = []
    sizes = (16, 32, 64)
    for kind in ("torsional", "fast"):
        for shape, irregular in (("triangle", False), ("quadrilateral", False), ("triangle", True)):
            errors = [wave_errors(kind, pipe(shape, n, irregular=irregular)) for n in sizes]
            orders = (f"{order:.2f}" for order in measures.order(sizes, errors))
            rows.append([kind, shape + ", irregular" * irregular, *errors[-1], *orders])
    header = ["wave", "cells", "v at 64²", "H_θ or ρ", "by the axis", *["order"] * 3]
    measures.print_table("Waves up to the axis", header, rows)

    rows = []
    for shape, hall in itertools.product(PLANAR, (0, 0.1)):
        found = axis_current_errors(shape, sizes, hall)
        rows.append([shape, str(hall), *found, f"{measures.order(sizes, found):.2f}"])
    header = ["cells", "Hall's d", "16²", "32²", "64²", "order"]
    measures.print_table("The current on the axis", header, rows)

    rows = []
    for shape in PLANAR:
        radii, theory = sedov(shape, 128)[1], sausage_theory(2 * math.pi)
        rates = f"{sausage_rate(shape, 32):.3f}", f"{theory:.3f}"
        rows.append([shape, f"{radii.min():.3f} to {radii.max():.3f}", *rates])
    header = ["cells", "blast's radius ÷ Sedov's, 128²", "sausage mode's rate, 32²", "theory"]
    measures.print_table("A blast and a Z-pinch", header, rows)

    rows = []
    for level in range(3):
        mesh = d_shape(level)
        count = mesh.comm.allreduce(mesh.cell_set.size)
        rows.append([count, *(solovev(mesh, declared)[1] for declared in (True, False))])
    measures.print_table("Solov'ev's equilibrium: speed", ["cells", "declared", "not"], rows)

    rows = []
    for shape in PLANAR:
        for cells in (32, 64):
            mesh = pipe(shape, cells, irregular=True)
            simulation = mhd.Simulation(section(mesh, swirl(mesh)))
            spin = simulation.run(1)["angular_momentum"]
            rows.append(
                [shape, cells, *measures.drifts(simulation).values(), np.ptp(spin) / spin[0]]
            )
    header = ["cells", "N", "mass", "energy", "divergence", "angular momentum"]
    measures.print_table("Drifts of a swirl on an irregular mesh, by t = 1", header, rows)
