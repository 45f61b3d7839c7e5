"""Tracers."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import firedrake as fd

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import jittered


def dyed(problem: mhd.Problem) -> mhd.Problem:
    """The same with stripes between 0 and 1, and a constant."""
    x = fd.SpatialCoordinate(problem.mesh)
    stripes = fd.conditional(fd.sin(8 * math.pi * sum(x) + 0.1) > 0, 1, 0)
    initial = problem.initial.replace(tracers={"stripes": stripes, "constant": 0.3})
    return dataclasses.replace(problem, initial=initial)


def dye_faults(simulation: mhd.Simulation, until: float) -> list[float]:
    """Over a run of that: the excess over the bounds, the constant's change, the lost mass."""
    mesh, tracers, worst = simulation.problem.mesh, simulation.state.tracers, [0.0, 0.0]

    def look(_: Any) -> None:
        least, greatest = nodal_values.extremes(mesh, tracers["stripes"].dat.data_ro)
        worst[0] = max(worst[0], -least, greatest - 1)
        worst[1] = max(
            worst[1], nodal_values.extremes(mesh, abs(tracers["constant"].dat.data_ro - 0.3))[1]
        )

    simulation.run(until, outputs=[look])
    drifts = measures.drifts(simulation)
    return [*worst, max(drifts["tracer stripes"], drifts["tracer constant"])]


def carried_error(shape: str, cells: int, irregular: bool = False) -> float:
    """The mean error of a smooth dye that an oblique wind has carried."""
    dimension = SHAPES[shape]
    mesh = box([(0, 1, cells)] * dimension, shape, "xyz")
    if irregular:
        jittered(mesh, [cells] * dimension)
    x, wind = fd.SpatialCoordinate(mesh), (2, 1, -1)

    def dye(time: float) -> Any:
        return math.prod(fd.sin(2 * math.pi * (x[k] - wind[k] * time)) for k in range(dimension))

    initial = mhd.Primitive(density=1, velocity=wind, pressure=1, tracers={"dye": dye(0)})
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS))
    simulation.run(0.2)
    found = simulation.state.tracers["dye"].dat.data_ro
    return nodal_values.mean_error(mesh, found, nodal_values.at_nodes(mesh, dye(0.2)))


def tracers() -> None:
    """Bounds through shocks, and orders."""
    rows = []
    for name, case in {
        "Orszag-Tang, 64²": CASES["orszag-tang"](cells=64),
        "blast, 64² quadrilaterals": CASES["blast"](cells=64, shape="quadrilateral"),
        "blast, 16³ tetrahedra": CASES["blast-3d"](cells=16),
    }.items():
        rows.append(
            [name, *dye_faults(mhd.Simulation(dyed(case.problem(case.mesh()))), case.until)]
        )
    measures.print_table("Tracers", ["run", "beyond the bounds", "constant", "mass"], rows)
    rows, sizes = [], (32, 64, 128)
    for shape, irregular in (("triangle", False), ("quadrilateral", False), ("triangle", True)):
        errors = [carried_error(shape, n, irregular) for n in sizes]
        order = f"{measures.order(sizes, errors):.2f}"
        rows.append([shape + ", irregular" * irregular, errors[-1], order])
    measures.print_table("A smooth dye", ["cells", "error at 128²", "order"], rows)
