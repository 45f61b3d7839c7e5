"""Viscosity, and walls that stick or move."""

from __future__ import annotations

import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from firedrake_mhd.meshes.building import build_mesh
from firedrake_mhd.meshes.grid import Grid
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import jittered, strip


def channel(shape: str, cells: int, half_width: float = 1) -> Any:
    """Walls at x = ±half_width, and three periodic cells in the other directions."""
    spacing = 2 * half_width / cells
    if shape == "hexahedron":
        ends = (-half_width, 0, 0), (half_width, 3 * spacing, 3 * spacing)
        return mhd.box_mesh((cells, 3, 3), *ends, periodic="yz")
    if shape == "tetrahedron":
        mesh = _tetrahedral_channel(cells)
        mesh.coordinates.dat.data[:] = spacing * mesh.coordinates.dat.data - (half_width, 0, 0)
        return mesh
    return box([(-half_width, half_width, cells), (0, 3 * spacing, 3)][: SHAPES[shape]], shape, "y")


def _tetrahedral_channel(cells: int) -> Any:
    """Of unit cubes. Firedrake's own boxes of tetrahedra are periodic in all directions or none."""
    plain = fd.BoxMesh(cells, 3, 3, cells, 3, 3, comm=fd.COMM_SELF).coordinates
    points, corners = np.rint(plain.dat.data_ro), plain.cell_node_map().values
    vertices = np.unique(points % (cells + 1, 3, 3), axis=0, return_inverse=True)[1]
    facets = corners[:, list(itertools.combinations(range(4), 3))].reshape(-1, 3)
    ends = {k: facets[(points[facets, 0] == x).all(axis=1)] for k, x in ((1, 0), (2, cells))}
    grid = Grid(points, corners, vertices, np.arange(len(points)), facet_groups=ends, periodic=True)
    return build_mesh(grid.without_cells() if fd.COMM_WORLD.rank else grid, fd.COMM_WORLD)


def shear_error(shape: str, cells: int, oblique: bool = False) -> float:
    """The worst error of a weak shear wave that has decayed to a third."""
    mesh = strip(shape, cells)
    if oblique:
        mesh = jittered(box([(0, 1, cells)] * 2, shape, "xy"), [cells] * 2, 0.15)
    x = fd.SpatialCoordinate(mesh)
    wave = 1e-5 * fd.sin(2 * math.pi * (x[0] + x[1] if oblique else x[0]))
    initial = mhd.Primitive(density=2, velocity=(-wave if oblique else 0, wave, wave), pressure=1)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=[mhd.Viscosity(0.2)])
    simulation = mhd.Simulation(problem)
    simulation.run(0.25 / (1 + oblique))
    exact = nodal_values.at_nodes(mesh, wave) * math.exp(-0.1 * math.pi**2)
    found = simulation.state.velocity.dat.data_ro[:, 1:]
    return nodal_values.mean_error(mesh, found.ravel(), exact.repeat(2))


def hartmann_error(shape: str, cells: int, from_rest: bool = True, until: float = 30) -> float:
    """The worst error of the flow that a force drives across a field, at Ha = 10."""
    mesh, force = channel(shape, cells), 1e-3
    x = fd.SpatialCoordinate(mesh)[0]
    flow = force / 10 * (1 - fd.cosh(10 * x) / math.cosh(10))
    bend = -force * (x - fd.sinh(10 * x) / (10 * math.cosh(10)))
    initial = mhd.Primitive(
        density=1,
        velocity=(0, 0 if from_rest else flow, 0),
        pressure=1,
        magnetic_field=(1, 0 if from_rest else bend, 0),
    )
    problem = mhd.Problem(
        mesh,
        initial=initial,
        gas=GAS,
        resistivity=0.1,
        boundaries=mhd.Wall(no_slip=True),
        terms=[mhd.Source(force=(0, force, 0)), mhd.Viscosity(0.1)],
    )
    simulation = mhd.Simulation(problem)
    while simulation.time < until:  # A shortened last step would hide the error of splitting.
        simulation.step()
    found = simulation.state.velocity.dat.data_ro[:, 1]
    return nodal_values.worst_error(mesh, found, nodal_values.at_nodes(mesh, flow))


def becker_errors(shape: str, cells: int) -> list[float]:
    """The worst errors of ρ, v and p in a shock of Mach 3 that has moved by several widths."""
    gamma, viscosity, drift, until = 1.4, 0.02, 0.2, 1.0
    after = (gamma - 1 + 2 / 9) / (gamma + 1)  # The speed before it is 1, as is the mass flux.
    conductivity = 4 / 3 * viscosity * gamma / (gamma - 1)
    speeds = after + (1 - after) / (1 + np.exp(np.linspace(-30, 30, 20001)))
    sonic = math.sqrt(after)
    places = np.log((1 - speeds) / (1 - sonic)) - after * np.log((speeds - after) / (sonic - after))
    places *= 2 * (gamma - 1) / (gamma + 1) * conductivity / (1 - after)
    heat = (gamma - 1) / (2 * gamma) * ((gamma + 1) / (gamma - 1) * after - speeds**2)
    columns = np.array([1 / speeds, speeds + drift, heat / speeds])
    mesh = channel(shape, cells, 0.5)

    def exact(time: float) -> list[fd.Function]:
        centre = drift * time - 0.1
        return [
            nodal_values.along_x(mesh, lambda x, c=c: np.interp(x - centre, places, c))
            for c in columns
        ]

    density, velocity, pressure = exact(0)
    initial = mhd.Primitive(density=density, velocity=(velocity, 0, 0), pressure=pressure)
    problem = mhd.Problem(
        mesh,
        initial=initial,
        gas=mhd.IdealGas(gamma=gamma),
        boundaries=mhd.Inflow(initial),
        terms=[mhd.Viscosity(viscosity), mhd.Conduction(conductivity)],
    )
    simulation = mhd.Simulation(problem)
    simulation.run(until)
    pairs = zip((0, 1, -1), exact(until), strict=True)
    return [
        nodal_values.worst_error(mesh, simulation.state.columns[k], f.dat.data_ro) for k, f in pairs
    ]


def couette_errors(cells: int) -> list[float]:
    """The worst errors of v and of T between a turning, warm cylinder and a cool one at rest."""
    mesh = mhd.annulus_mesh((cells, 8 * cells), 1, 2)
    x, y = fd.SpatialCoordinate(mesh)
    radius, speed = fd.sqrt(x**2 + y**2), 1e-3
    inner = mhd.Wall(velocity=(-speed * y, speed * x), temperature=1.001)
    problem = mhd.Problem(
        mesh,
        initial=mhd.Primitive(density=1, velocity=(0, 0), pressure=1),
        gas=GAS,
        boundaries={"inner": inner, "outer": mhd.Wall(no_slip=True, temperature=1)},
        terms=[mhd.Viscosity(0.5), mhd.Conduction(1.0)],
    )
    simulation = mhd.Simulation(problem)
    simulation.run(4)
    flow = nodal_values.at_nodes(mesh, speed * x * (4 / radius**2 - 1) / 3)
    warmth = nodal_values.at_nodes(mesh, 1e-3 * fd.ln(2 / radius) / math.log(2))
    return [
        nodal_values.worst_error(mesh, simulation.state.velocity.dat.data_ro[:, 1], flow),
        nodal_values.worst_error(mesh, nodal_values.temperature(simulation) - 1, warmth),
    ]


def driven_wave(shape: str, cells: int) -> mhd.Simulation:
    """An Alfvén wave from a wall that shakes the feet of the field, at t = 1.5."""
    mesh = channel(shape, cells)
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(1, 0, 0))
    shaken = mhd.Wall(velocity=lambda t: (0, foot_speed(t), -foot_speed(t)))
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries={1: shaken, 2: mhd.Wall()})
    simulation = mhd.Simulation(problem)
    simulation.run(1.5)
    return simulation


def foot_speed(time: Any) -> Any:
    """That wall's."""
    return 1e-3 * fd.sin(math.pi * fd.max_value(time, 0) / 1.5) ** 4


def driven_error(simulation: mhd.Simulation) -> float:
    """That wave's mean error."""
    mesh = simulation.problem.mesh
    exact = nodal_values.at_nodes(mesh, foot_speed(0.5 - fd.SpatialCoordinate(mesh)[0]))
    found = simulation.state.velocity.dat.data_ro[:, 1:] * [1, -1]
    return nodal_values.mean_error(mesh, found.ravel(), exact.repeat(2))


def viscosity() -> None:
    """Exact viscous flows."""
    rows, sizes = [], (16, 32, 64)
    for shape, oblique in [*((shape, False) for shape in SHAPES), ("triangle", True)]:
        errors = [shear_error(shape, n, oblique) for n in sizes]
        title = shape + ", oblique, irregular" * oblique
        rows.append([title, errors[-1], f"{measures.order(sizes, errors):.2f}"])
    measures.print_table("A decaying shear", ["cells", "error at 64", "order"], rows)
    rows = [
        [shape, n, hartmann_error(shape, n), *becker_errors(shape, 2 * n)]
        for shape, n in (("interval", 64), ("interval", 128), ("triangle", 128))
    ]
    header = ["cells", "N", "Hartmann, v", "Becker at 2 N, ρ", "v", "p"]
    measures.print_table("Largest errors", header, rows)
    rows = [[n, *couette_errors(n)] for n in (8, 16)]
    measures.print_table("Couette flow between cylinders", ["N", "v", "T"], rows)
