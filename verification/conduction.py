"""Conduction. Its coefficient is so large here that the gas has no time to move."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import jittered
from verification.viscous_flows import channel

DIFFUSIVITY = 1e8
KAPPA = DIFFUSIVITY / (GAS.gamma - 1)


class _Still:
    """An Euler solver that does nothing, so that all change of T is the conduction's."""

    def __init__(self, dt: float) -> None:
        self._dt = dt

    def bind(self, problem: mhd.Problem) -> _Still:
        return self

    def max_step(self, state: mhd.State) -> float:
        return self._dt / (2 * 0.9)

    def advance(self, state: mhd.State, time: float, dt: float) -> None:
        pass


def explicit_limit(spacing: float, dimension: int) -> float:
    """The longest stable step of forward Euler on a regular grid."""
    return spacing**2 / (2 * dimension * DIFFUSIVITY)


def ring(shape: str, cells: int, background: float = 10) -> tuple[mhd.Simulation, dict[str, float]]:
    """The hot patch of Sharma and Hammett (2007) spreads along circles, on an irregular mesh.

    The leak is the diffusivity that would widen the ring as much, over that along it.
    """
    mesh = jittered(box([(-1, 1, cells)] * 2, shape, ""), [cells] * 2)
    x, y = fd.SpatialCoordinate(mesh)
    radius = fd.sqrt(x**2 + y**2)
    patch = fd.And(abs(radius - 0.6) < 0.1, abs(fd.atan2(y, -x)) < math.pi / 12)
    initial = mhd.Primitive(
        density=1,
        velocity=(0, 0),
        pressure=fd.conditional(patch, 12, background),
        magnetic_field=(-y, x),
    )
    terms = [mhd.Conduction(parallel=KAPPA)]
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms)
    simulation = mhd.Simulation(problem, euler=_Still(100 * explicit_limit(2 / cells, 2)))
    lumped = fd.assemble(fd.TestFunction(simulation.state.density.function_space()) * fd.dx)
    radii, least = nodal_values.at_nodes(mesh, radius), [math.inf]

    def variance() -> float:
        heat = lumped.dat.data_ro * (simulation.state.pressure.dat.data_ro - background)
        whole, first, second = mesh.comm.allreduce(heat @ radii[:, None] ** [0, 1, 2])
        return second / whole - (first / whole) ** 2

    def look(_: Any) -> None:
        least.append(nodal_values.extremes(mesh, nodal_values.temperature(simulation))[0])

    before = variance()
    simulation.run(2 / DIFFUSIVITY, outputs=[look])
    return simulation, {"leak": (variance() - before) / 4, "below": 1 - min(least) / background}


def oblique_rate_error(shape: str, cells: int, perpendicular: float = 0) -> float:
    """The relative error of a mode's decay rate, in a field at an angle to it and to the mesh."""
    dimension = SHAPES[shape]
    mesh = jittered(box([(0, 1, cells)] * dimension, shape, "xyz"), [cells] * dimension, 0.15)
    direction, normal = np.array([6, 2, 3]) / 7, np.array([1, -1, 1])[:dimension]
    wave = fd.sin(2 * math.pi * fd.dot(fd.as_vector(normal), fd.SpatialCoordinate(mesh)))
    initial = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=1 + wave / 10, magnetic_field=direction
    )
    terms = [mhd.Conduction(parallel=KAPPA, perpendicular=perpendicular * KAPPA)]
    share = (1 - perpendicular) * (direction[:dimension] @ normal) ** 2 + perpendicular * dimension
    time = 1 / (4 * math.pi**2 * DIFFUSIVITY * share)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=terms)
    simulation = mhd.Simulation(problem, max_dt=time / 4)
    mode = (simulation.state.pressure - 1) * wave * fd.dx(degree=3)
    first = fd.assemble(mode)
    simulation.run(time)
    return math.log(first / fd.assemble(mode)) - 1


def spitzer_front(shape: str, cells: int) -> dict[str, float]:
    """A front of κ ∝ T^(5/2) along the field doubles its reach, into gas 10⁴ times colder."""
    mesh, power, start = channel(shape, cells), 2.5, 0.4**2 / 3.6 / DIFFUSIVITY
    x = fd.SpatialCoordinate(mesh)[0]

    def exact(growth: float) -> Any:
        inside = fd.max_value(1 - (x / (0.4 * growth)) ** 2, 0)
        return fd.max_value(inside ** (1 / power) / growth, 1e-4)

    initial = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=exact(1), magnetic_field=(1, 0, 0)
    )
    terms = [mhd.Conduction(parallel=lambda s: KAPPA * s.temperature**power)]
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms)
    simulation, until = mhd.Simulation(problem), start * (2 ** (power + 2) - 1)
    while simulation.time < until:
        hottest = nodal_values.extremes(mesh, nodal_values.temperature(simulation))[1]
        dt = 100 * explicit_limit(2 / cells, 1) / hottest**power
        simulation.step(until=min(simulation.time + dt, until))
    found = nodal_values.temperature(simulation)
    return {
        "steps": simulation.steps,
        "rejections": simulation.history["rejections"][-1],
        "error": nodal_values.mean_error(mesh, found, nodal_values.at_nodes(mesh, exact(2))),
        "front": nodal_values.extremes(mesh, nodal_values.at_nodes(mesh, x)[found > 0.05])[1],
    }


def saturated_front(shape: str, cells: int, oblique: bool = False) -> float:
    """The relative error of the speed of a front that a hot wall drives into a cold gas at rest.

    The flux behind it is the cap, φ ρ T^(3/2), so its speed is (γ − 1) φ √T along the field.
    """
    mesh, cold, cap = channel(shape, cells), 1e-3, 1.5
    direction = np.array([0.6, 0.8, 0] if oblique else [1, 0, 0])
    x = fd.SpatialCoordinate(mesh)[0]
    initial = mhd.Primitive(
        density=1,
        velocity=(0, 0, 0),
        pressure=fd.conditional(x < -0.99, 1, cold),
        magnetic_field=direction,
    )
    term = mhd.Conduction(parallel=lambda s: 1e4 * s.temperature**2.5, saturation=cap)
    sides = {1: mhd.Wall(temperature=1), "default": mhd.Wall()}
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=sides, terms=[term])
    simulation = mhd.Simulation(problem, euler=_Still(0.5 * 2 / cells))
    places, speed = (
        nodal_values.at_nodes(mesh, x),
        (GAS.gamma - 1) * cap * direction[0] / (1 - cold),
    )

    def place_at(time: float) -> float:
        simulation.run(time)
        return nodal_values.extremes(mesh, places[nodal_values.temperature(simulation) > 0.5])[1]

    first = place_at(0.3 / speed)
    return (place_at(1.7 / speed) - first) / 1.4 - 1


def neutral_line_leak(shape: str = "triangle") -> float:
    """The largest change of T in a current sheet whose field lines are isotherms."""
    mesh = box([(0, 1, 24), (0, 0.25, 6)], shape, "y")
    side = fd.tanh(8 * fd.SpatialCoordinate(mesh)[0] - 4)
    pressure = 1 - side**2 / 50
    sheet = mhd.Primitive(
        density=pressure / (2 - side / 2),
        velocity=(0, 0),
        pressure=pressure,
        magnetic_field=(0, side / 5),
    )
    keywords = {"gas": GAS, "boundaries": mhd.Wall(), "terms": [mhd.Conduction(parallel=2)]}
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=sheet, equilibrium=sheet, **keywords))
    before = nodal_values.temperature(simulation)
    simulation.run(0.2)
    return nodal_values.extremes(mesh, abs(nodal_values.temperature(simulation) - before))[1]


def conduction() -> None:
    """Along circles, along an oblique field, and into a cold gas."""
    rows = [
        [shape, str(background), *ring(shape, 100, background)[1].values()]
        for shape in ("triangle", "quadrilateral")
        for background in (10, 0.001)
    ]
    header = ["cells", "background", "leak", "below the minimum"]
    measures.print_table("A patch at T = 12 on circles, 100², irregular", header, rows)
    rows = []
    for shape, dimension in SHAPES.items():
        cells = 64 if dimension < 3 else 32
        front = spitzer_front(shape, 200)
        rate = f"{oblique_rate_error(shape, cells):+.1%}"
        rows.append([shape, cells, rate, front["steps"], front["error"], f"{front['front']:.2f}"])
    header = ["cells", "N", "oblique mode's rate", "front: steps", "error of T", "place (0.8)"]
    measures.print_table("A mode, and Spitzer's front on 200 cells", header, rows)
    rows = [[shape, f"{saturated_front(shape, 200, shape != 'interval'):+.1%}"] for shape in SHAPES]
    measures.print_table("A saturated front on 200 cells", ["cells", "error of its speed"], rows)
