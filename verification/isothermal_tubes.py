"""The isothermal gas."""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from verification import measures, nodal_values
from verification.viscous_flows import channel


def tube_error(shape: str, cells: int, contrast: float = 10) -> float:
    """The mean error of the density in a shock tube with a sound speed of 2."""
    from scipy.optimize import brentq

    def shock_speed(density: float) -> float:
        return math.sqrt(density * contrast)

    def mismatch(density: float) -> float:
        return -math.log(density) - shock_speed(density) + 1 / shock_speed(density)

    middle = brentq(mismatch, 1 / contrast, 1, xtol=1e-30)
    mesh, until = channel(shape, cells), 0.4 / shock_speed(middle)
    x = fd.SpatialCoordinate(mesh)[0]
    density = fd.conditional(
        x < -1e-9, 1, fd.conditional(x > 1e-9, 1 / contrast, 0.5 + 0.5 / contrast)
    )
    initial = mhd.Primitive(density=density, velocity=(0, 0, 0), pressure=4 * density)
    gas = mhd.IsothermalGas(sound_speed=2)
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=gas, boundaries=mhd.Wall()))
    simulation.run(until)
    mach = nodal_values.at_nodes(mesh, x) / (2 * until)
    exact = np.where(
        mach < shock_speed(middle), np.clip(np.exp(-1 - mach), middle, 1), 1 / contrast
    )
    return nodal_values.mean_error(mesh, simulation.state.density.dat.data_ro, exact)


def isothermal_tubes() -> None:
    """Against the exact solution."""
    rows, sizes = [], (200, 400, 800)
    for shape, contrast in (("interval", 10), ("interval", 1e4), ("triangle", 10)):
        errors = [tube_error(shape, n, contrast) for n in sizes]
        rows.append([shape, f"{contrast:g}", *errors, f"{measures.order(sizes, errors):.2f}"])
    header = ["cells", "contrast", *map(str, sizes), "order"]
    measures.print_table("Isothermal shock tubes: mean error of ρ", header, rows)
