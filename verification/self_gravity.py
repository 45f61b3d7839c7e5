"""Self-gravity: potentials, Jeans' instability, a star at rest, and clouds that collapse."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd import stabilisers
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import jittered, strip

DOMAINS = ("hexahedron", "tetrahedron", "section")


def around_origin(domain: str, cells: int, radius: float = 1) -> tuple[Any, Any, dict[str, Any]]:
    """A cube, or a cylinder's section: the mesh, the distance from its centre, and keywords."""
    keywords: dict[str, Any] = {"boundaries": mhd.Wall()}
    if domain == "section":
        mesh = box([(0, radius, cells // 2), (-radius, radius, cells)], "quadrilateral", "")
        keywords["geometry"] = "axisymmetric"
    else:
        mesh = box([(-radius, radius, cells)] * 3, domain, "")
    return mesh, fd.sqrt(fd.SpatialCoordinate(mesh) ** 2 + 1e-30), keywords


def at_rest(
    mesh: Any, density: Any, pressure: Any = 1, mirrors: Any = (), **keywords: Any
) -> mhd.Problem:
    """With G = 1, and between walls unless the keywords say otherwise."""
    initial = mhd.Primitive(density=density, velocity=(0, 0, 0), pressure=pressure)
    keywords = {"gas": GAS, "boundaries": mhd.Wall(), **keywords}
    return mhd.Problem(
        mesh, initial=initial, terms=[mhd.SelfGravity(1, mirrors=mirrors)], **keywords
    )


def potential_error(problem: mhd.Problem, exact: Any, up_to_constant: bool = False) -> float:
    """The largest at the nodes, over the exact potential's range."""
    found = mhd.Simulation(problem).state.added_fields["gravitational_potential"].dat.data_ro
    wanted = nodal_values.at_nodes(problem.mesh, exact)
    low, high = nodal_values.extremes(problem.mesh, found - wanted)
    error = (high - low) / 2 if up_to_constant else max(high, -low)
    return error / np.ptp(nodal_values.extremes(problem.mesh, wanted))


def gaussian(position: Any, centre: Any, width: float = 0.2) -> tuple[Any, Any]:
    """The density and the potential of a unit mass."""
    distance = fd.sqrt((position - fd.as_vector(centre)) ** 2 + 1e-20)
    density = fd.exp(-((distance / width) ** 2)) / (math.pi**1.5 * width**3)
    return density + 1e-12, -fd.erf(distance / width) / distance


def off_centre_error(domain: str, cells: int) -> float:
    """Of a cloud that lies towards a corner."""
    mesh, _, keywords = around_origin(domain, cells)
    centre = (0, 0.4) if domain == "section" else (0.4, -0.3, 0.35)
    density, potential = gaussian(fd.SpatialCoordinate(mesh), centre)
    return potential_error(at_rest(mesh, density, **keywords), potential)


def jeans_error(shape: str, cells: int, oblique: bool = False, pressure: float = 0.05) -> float:
    """The relative error of the growth rate, over two e-folds."""
    mesh = strip(shape, cells)
    if oblique:
        mesh = jittered(box([(0, 1, cells)] * 2, shape, "xy"), [cells] * 2, 0.15)
    x, k = fd.SpatialCoordinate(mesh), 2 * math.pi
    phase = k * (x[0] + x[1] if oblique else x[0])
    squared = k**2 * (1 + oblique)
    rate = math.sqrt(4 * math.pi - GAS.gamma * pressure * squared)
    speed = -1e-4 * rate * k / squared * fd.sin(phase)
    initial = mhd.Primitive(
        density=1 + 1e-4 * fd.cos(phase),
        velocity=(speed, oblique * speed, 0),
        pressure=pressure * (1 + 1e-4 * GAS.gamma * fd.cos(phase)),
    )
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=[mhd.SelfGravity(1)])
    simulation = mhd.Simulation(problem)
    mode = (simulation.state.density - 1) * fd.cos(phase) * fd.dx(degree=3)
    first = fd.assemble(mode)
    simulation.run(2 / rate)
    return math.log(fd.assemble(mode) / first) / 2 - 1


def polytrope(domain: str, cells: int, mesh: Any = None) -> mhd.Problem:
    """Schuster's sphere of index 5 in a shell, with the pull of its core as a given gravity."""
    geometry, core = "axisymmetric" if domain == "section" else "cartesian", 0.3
    mesh = mesh or mhd.shell_mesh(cells // 2, np.geomspace(core, 2, cells + 1), geometry=geometry)
    x = fd.SpatialCoordinate(mesh)
    depth = (1 + x**2) ** -0.5
    pull = -(core**3) / (1 + core**2) ** 1.5 * x / (x**2) ** 1.5
    density = 3 / (4 * math.pi) * depth**5
    return at_rest(mesh, density, density * depth / 6, gravity=[*pull, 0][:3], geometry=geometry)


def star(domain: str, cells: int) -> mhd.Problem:
    """The polytrope of index 1 and radius 1, p = 2 G ρ² / π, in a thin atmosphere that it holds."""
    mesh, r, keywords = around_origin(domain, cells, 1.25)
    density = fd.conditional(r < 1, fd.sin(math.pi * r) / (math.pi * r), 0)
    thin = 1e-5
    pressure = 2 / math.pi * density**2 + thin * 4 / math.pi * fd.conditional(
        r < 1, 1 + density, 1 / r
    )
    return at_rest(mesh, density + thin, pressure, gas=mhd.IdealGas(gamma=2), **keywords)


def unrest(problem: mhd.Problem, until: float = 2) -> float:
    """The root of the largest ratio of the kinetic energy to the internal one."""
    history = mhd.Simulation(problem).run(until)
    return math.sqrt((history["kinetic_energy"] / history["internal_energy"]).max())


def cloud(domain: str, cells: int, warmth: float = 0.05) -> mhd.Problem:
    """A ball of unit mass and radius whose heat is `warmth`, against a binding energy near 0.7."""
    mesh, r, keywords = around_origin(domain, cells, 1.25)
    density = 15 / (8 * math.pi) * fd.max_value(1 - r**2, 0) + 1e-3
    return at_rest(mesh, density, (GAS.gamma - 1) * warmth * density, **keywords)


def energy_drift(history: dict[str, np.ndarray]) -> float:
    """The largest change of the energy with its gravitational part, over its size at the start."""
    whole = history["total_energy"] + history["gravitational_energy"] - history["boundary_energy"]
    return np.abs(whole - whole[0]).max() / abs(whole[0])


def collapse_drift(domain: str, cells: int, until: float = 1.5) -> float:
    """That of the cloud, which bounces at about the time 0.9."""
    return energy_drift(mhd.Simulation(cloud(domain, cells)).run(until))


def slab_drift(cells: int) -> float:
    """The same for a cold, periodic gas that falls into a sheet, and is shocked."""
    mesh = strip("interval", cells)
    density = 1 + 0.5 * fd.cos(2 * math.pi * fd.SpatialCoordinate(mesh)[0])
    history = mhd.Simulation(at_rest(mesh, density, 1e-3 * density)).run(1)
    whole = history["total_energy"] + history["gravitational_energy"]
    return np.ptp(whole) / np.ptp(history["gravitational_energy"])


def self_gravity() -> None:
    """All of these."""

    def with_order(title: str, sizes: tuple[int, int], error: Callable[[int], float]) -> list[Any]:
        errors = [error(cells) for cells in sizes]
        return [title, sizes[1], errors[1], f"{measures.order(sizes, errors):.2f}"]

    sizes = {"hexahedron": (24, 48), "tetrahedron": (16, 32), "section": (64, 128)}
    rows = [with_order(f"potential, {d}", sizes[d], partial(off_centre_error, d)) for d in DOMAINS]
    rows += [
        with_order("polytrope, section", (32, 64), lambda n: unrest(polytrope("section", n), 5)),
        with_order("polytrope, shell", (12, 24), lambda n: unrest(polytrope("shell", n), 5)),
        with_order("star, section", (64, 128), lambda n: unrest(star("section", n))),
    ]
    measures.print_table("Potentials, and states at rest", ["run", "N", "error", "order"], rows)
    rows = [[shape, f"{jeans_error(shape, 32):+.2%}"] for shape in SHAPES]
    rows.append(["triangle, oblique, irregular", f"{jeans_error('triangle', 32, True):+.2%}"])
    measures.print_table("Jeans' rate on 32 cells", ["cells", "error"], rows)
    rows = []
    for domain, cells in (
        ("section", 64),
        ("section", 128),
        ("hexahedron", 24),
        ("tetrahedron", 16),
    ):
        with stabilisers.without("flux_work"):
            plain = collapse_drift(domain, cells)
        rows.append([domain, cells, collapse_drift(domain, cells), plain])
    measures.print_table(
        "A collapse's energy", ["cells", "N", "drift", "without the fluxes' work"], rows
    )
