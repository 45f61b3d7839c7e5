"""Cooling."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import strip

# It rises steeply and falls, as a real one does, and one piece has the exponent 1.
TABLE = ((0.01, 0.02, 0.1, 0.2, 1.0, 10.0), (1e-9, 0.5, 3.0, 6.0, 1.0, 2.0))


def cooled(cooling: mhd.Cooling, start: float, dt: float, steps: int, mesh: Any = None) -> float:
    """The temperature of a uniform gas of density 2 after some steps."""
    initial = mhd.Primitive(density=2, velocity=(0, 0, 0), pressure=2 * start)
    mesh = mesh or fd.PeriodicIntervalMesh(4, 1e3 * dt)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=[cooling])
    simulation = mhd.Simulation(problem, max_dt=dt)
    simulation.run(steps * dt)
    assert simulation.steps == steps
    return nodal_values.extremes(mesh, nodal_values.temperature(simulation))[1]


def table_time(start: float, end: float) -> float:
    """How long that gas takes from one temperature to another with TABLE, by quadrature."""
    from scipy.integrate import quad

    levels, rates = np.log(TABLE)

    def slowness(level: float) -> float:
        return math.exp(level - np.interp(level, levels, rates)) / (2 * (GAS.gamma - 1))

    span = math.log(end), math.log(start)
    knots = [level for level in levels if span[0] < level < span[1]]
    return quad(slowness, *span, points=knots or None, epsabs=0, epsrel=1e-12)[0]


def thermal_instability(
    shape: str, cells: int, conductivity: float = 0, along_field: bool = False
) -> tuple[float, float]:
    """The rate of the condensation mode under Λ = 1 / √T and a steady heating, and Field's.

    Along a field the conductivity is Spitzer's, and so may be broadened.
    """
    k, gamma, exponent = 2 * math.pi, GAS.gamma, -0.5
    by_temperature = (gamma - 1) * (exponent + conductivity * k**2)
    # For δρ and δp as cosines, and v as a sine.
    by_density = by_temperature - 2 * (gamma - 1)
    rates, modes = np.linalg.eig([[0, -k, 0], [0, 0, k], [by_density, -gamma * k, -by_temperature]])
    growing = np.argmin(abs(rates.imag))
    density, velocity, pressure = 1e-4 * (modes[:, growing] / modes[0, growing]).real
    mesh = strip(shape, cells)
    phase = k * fd.SpatialCoordinate(mesh)[0]
    initial = mhd.Primitive(
        density=1 + density * fd.cos(phase),
        velocity=(velocity * fd.sin(phase), 0, 0),
        pressure=1 + pressure * fd.cos(phase),
        magnetic_field=(1 * along_field, 0, 0),
    )
    terms: list[Any] = [mhd.Cooling(exponent=exponent), mhd.Source(heating=1)]
    if along_field:
        terms.append(mhd.Conduction(parallel=lambda s: conductivity * s.temperature**2.5))
    elif conductivity:
        terms.append(mhd.Conduction(conductivity))
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, terms=terms))
    mode = (simulation.state.density - 1) * fd.cos(phase) * fd.dx(degree=3)
    first = fd.assemble(mode)
    simulation.run(2)
    return math.log(fd.assemble(mode) / first) / 2, rates[growing].real


def cooling() -> None:
    """Exact curves, and the thermal instability."""
    # With Λ = T², the cooling time at T = 1 is 0.75.
    square = cooled(mhd.Cooling(exponent=2), 1, 750, 3) * 3001 - 1
    dt = table_time(8, 0.013)
    rows = [["Λ = T², steps of 1000 cooling times", abs(square)]]
    across = abs(cooled(mhd.Cooling(TABLE), 8, dt, 1) / 0.013 - 1)
    rows.append(["one step across five pieces of a table", across])
    measures.print_table("Cooling", ["run", "error of T"], rows)
    rows = [
        [title, *(f"{rate:.4f}" for rate in thermal_instability("interval", 64, *arguments))]
        for title, *arguments in (
            ("0", 0),
            ("0.03", 0.03),
            ("0.03 T^(5/2), along H", 0.03, True),
            ("1e-5 T^(5/2), along H", 1e-5, True),
        )
    ]
    measures.print_table("Thermal instability, 64 cells", ["κ", "rate", "Field's"], rows)
