"""Jumps in the field: one that a resistivity spreads, and ones that turn the field."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures
from verification.gas import GAS

# Left and right (ρ, v, p, H_y, H_z), H_x, the final time, and the thousandths with the largest H_z.
TURNING_TUBES = {
    "Ryu-Jones 4d": ((1, 0, 0, 0, 1, 0, 0), (0.3, 0, 0, 1, 0.2, 1, 0), 0.7, 0.16, np.s_[640:675]),
    "a right angle": ((1, 0, 0, 0, 1, 1, 0), (1, 0, 1, -1, 1, 0, 1), 1.0, 0.2, np.s_[750:]),
}


def _strip(shape: str, cells: int) -> Any:
    """Periodic from -1 to 1, and three cells wide."""
    return box([(-1, 1, cells)] + [(0, 6 / cells, 3)] * (SHAPES[shape] - 1), shape, "xyz")


def diffusing_sheet(
    shape: str, cells: int, resistivity: float, spread: float = 0.01, **options: Any
) -> tuple[float, mhd.Simulation]:
    """The largest error of two weak sheets' current over its peak, once η t is `spread`."""
    mesh = _strip(shape, cells)
    x, zeros = fd.SpatialCoordinate(mesh)[0], [0] * max(2, SHAPES[shape])
    field = (0, 0.01 * fd.sign(x), *zeros[2:])
    initial = mhd.Primitive(density=1, velocity=zeros, pressure=1, magnetic_field=field)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, resistivity=resistivity)
    simulation = mhd.Simulation(problem, **options)
    simulation.run(spread / resistivity)
    spread = fd.Constant(spread)
    exact = fd.exp(-(x**2) / (4 * spread)) - fd.exp(-((abs(x) - 1) ** 2) / (4 * spread))
    current = simulation.state.current_density[2] * fd.sqrt(math.pi * spread) / 0.01
    errors = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(abs(current - exact))
    return max(mesh.comm.allgather(errors.dat.data_ro.max(initial=0))), simulation


def overshoot(name: str, shape: str, cells: int) -> float:
    """By how much H_z leaves the range from 0 to its highest plateau, relative to that range."""
    left, right, normal, until, plateau = TURNING_TUBES[name]
    # The tube is the middle half, which the waves from the seam do not reach.
    mesh = _strip(shape, 2 * cells)
    x = fd.SpatialCoordinate(mesh)[0]
    density, *velocity, pressure, first, second = (
        fd.conditional(x < 0, fd.Constant(a), fd.Constant(b))
        for a, b in zip(left, right, strict=True)
    )
    field = (fd.Constant(normal), first, second)
    initial = mhd.Primitive(
        density=density, velocity=velocity, pressure=pressure, magnetic_field=field
    )
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS))
    simulation.run(until)
    inside = [1 / cells] * (SHAPES[shape] - 1)
    ends = [-0.4999, *inside], [0.4999, *inside]
    values = mhd.sample_line(simulation, "magnetic_field_z", *ends, count=1000)[1]
    top = np.median(values[plateau])
    return float(np.maximum(values - top, -values).max() / top)


def current_sheets() -> None:
    """Both kinds."""
    rows = []
    for resistivity in (1e-3, 1e-1, 1.0, 1e3):
        rows.append([resistivity])
        for shape, cells in (("interval", 400), ("triangle", 200), ("tetrahedron", 100)):
            error, simulation = diffusing_sheet(shape, cells, resistivity)
            krylov = measures.iterations(simulation)[1]
            rows[-1].append(f"{error:.1%} / {simulation.steps} / {krylov:.0f}")
    header = ["η", "400 intervals", "200 triangles across", "100 tetrahedra across"]
    measures.print_table("A diffusing sheet: error / steps / Krylov a step", header, rows)
    rows = [[name, *(f"{overshoot(name, s, 400):.1%}" for s in SHAPES)] for name in TURNING_TUBES]
    measures.print_table("The overshoot behind a rotational discontinuity", ["tube", *SHAPES], rows)
