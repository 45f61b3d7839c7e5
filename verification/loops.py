"""Half of a coronal loop in 1D and in cgs units, whose chromosphere a flare evaporates."""

from __future__ import annotations

import functools
import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.optimize import brentq

import firedrake_mhd as mhd
from verification.gas import GAS

BOLTZMANN, PROTON = 1.380649e-16, 1.6726e-24
KELVIN = PROTON / (2 * BOLTZMANN)  # The temperature of ionised hydrogen where p / ρ is 1.
LENGTH, DEPTH, GRAVITY, COOL = 3e9, 5e8, 2.74e4, 2e4
SPITZER, QUIET, FLARE = 1e-6, 4e-4, 2e-2
# The corners of the fit of Klimchuk, Patsourakos and Cargill (2008), in K and erg cm³/s.
LOSSES = (
    [2.1e4, 10**4.97, 10**5.67, 10**6.18, 10**6.55, 10**6.9, 10**7.63, 1e8],
    [4.81e-23, 9.49e-22, 1.9e-22, 1.9e-22, 5.28e-23, 6.9e-23, 1.29e-23, 1.96e-23],
)


@functools.cache
def _static_loop() -> Any:
    """T, the conductive flux and p above the chromosphere, by shooting for no flux at the apex."""

    def slopes(height: float, unknowns: np.ndarray) -> list[float]:
        temperature, flux, pressure = abs(unknowns[0]), *unknowns[1:]
        loss = np.exp(np.interp(np.log(temperature), *np.log(LOSSES)))
        weight = KELVIN * GRAVITY * math.cos(math.pi * height / (2 * LENGTH))
        return [
            flux / (SPITZER * temperature**2.5),
            (pressure / (2 * BOLTZMANN * temperature)) ** 2 * loss - QUIET,
            -weight * pressure / temperature,
        ]

    def too_cool(_: float, unknowns: np.ndarray) -> float:
        return unknowns[0] - 0.95 * COOL

    too_cool.terminal = True  # type: ignore[attr-defined]

    def shot(pressure: float) -> Any:
        start = [COOL, 0, pressure]
        options = {"rtol": 1e-8, "dense_output": True, "events": too_cool}
        return solve_ivp(slopes, (DEPTH, LENGTH), start, method="LSODA", **options)

    return shot(brentq(lambda pressure: shot(pressure).y[1, -1], 0.1, 2, xtol=1e-7)).sol


def graded_mesh(finest: float) -> Any:
    """Its cells have this size wherever the transition region gets to, and grow to 100 km."""
    places = np.linspace(0, LENGTH, 300_001)
    beyond = np.maximum(np.abs(places - 4.2e8) - 1.1e8, 0)
    counts = cumulative_trapezoid(1 / np.minimum(finest + beyond / 30, 1e7), places, initial=0)
    mesh = fd.IntervalMesh(round(counts[-1]), counts[-1])
    mesh.coordinates.dat.data[:] = np.interp(mesh.coordinates.dat.data_ro, counts, places)
    return mesh


def flaring_loop(cells: Any, flare_time: float = 200, **conduction: Any) -> mhd.Problem:
    """A static loop, with a heating that rises for 30 s from `flare_time` and falls as long.

    `cells` is a number of equal cells, or a mesh. The keywords go to its Conduction.
    """
    mesh = fd.IntervalMesh(cells, LENGTH) if isinstance(cells, int) else cells
    (x,) = fd.SpatialCoordinate(mesh)
    density, pressure, places = (fd.Function(fd.FunctionSpace(mesh, "CG", 1)) for _ in range(3))
    heights = places.interpolate(x).dat.data_ro
    temperature, _, above = _static_loop()(np.maximum(heights, DEPTH))
    sines = np.sin(np.pi * np.array([np.maximum(heights, DEPTH), heights]) / (2 * LENGTH))
    scale_heights = GRAVITY * KELVIN / COOL * 2 * LENGTH / np.pi * (sines[0] - sines[1])
    pressure.dat.data[:] = above * np.exp(scale_heights)
    density.dat.data[:] = pressure.dat.data_ro * KELVIN / temperature

    def heating(s: Any) -> Any:
        pulse = fd.max_value(0, 1 - abs(s.time - flare_time - 30) / 30)
        return QUIET + fd.conditional(x > DEPTH, FLARE, 0) * pulse

    return mhd.Problem(
        mesh,
        initial=mhd.Primitive(
            density=density, velocity=(0, 0), pressure=pressure, magnetic_field=(50, 0)
        ),
        gas=GAS,
        permeability=1 / (4 * math.pi),
        gravity=(-GRAVITY * fd.cos(math.pi * x / (2 * LENGTH)), 0),
        boundaries=mhd.Wall(),
        terms=[
            mhd.Source(heating=heating, name="heating"),
            mhd.Cooling(LOSSES, temperature_unit=KELVIN, coefficient=PROTON**-2),
            mhd.Conduction(parallel=spitzer, **conduction),
        ],
    )


def spitzer(s: Any) -> Any:
    """The conductivity for T = p / ρ."""
    return SPITZER * KELVIN * (KELVIN * s.temperature) ** 2.5


def corona_of(problem: mhd.Problem, until: float = 600) -> np.ndarray:
    """Rows of the time, and of the mean temperature and number density in the upper half."""
    simulation = mhd.Simulation(problem)
    state, rows = simulation.state, []
    upper = fd.conditional(fd.SpatialCoordinate(problem.mesh)[0] > LENGTH / 2, 2 / LENGTH, 0)
    means = KELVIN * state.pressure / state.density, state.density / PROTON

    def look(_: Any) -> None:
        rows.append([simulation.time, *(fd.assemble(upper * q * fd.dx(degree=2)) for q in means)])

    simulation.run(until, outputs=[mhd.Callback(look, interval=10)])
    return np.array(rows)
