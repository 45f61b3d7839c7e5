"""The tearing mode of a Harris sheet in a guide field, and its linear theory.

The sheet is H_x = tanh y between conducting walls, with a density of 1. The guide field keeps the
flow incompressible. With the flux ψ(y) cos kx and the stream function φ(y) sin kx,

    γ ψ = k H_x φ + η Δψ,    γ Δφ = k (H_x'' ψ - H_x Δψ).
"""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from verification.gas import GAS
from verification.measures import print_table

WAVENUMBER, WALL = 0.5, 5.0


def _graded(position: Any) -> Any:
    """Maps [-1, 1] onto the channel, with cells that are ten times as fine in the sheet."""
    return WALL * np.sinh(3 * position) / math.sinh(3)


def eigenmode(
    resistivity: float, time: float = 0.0, points: int = 301
) -> tuple[float, CubicSpline, CubicSpline]:
    """The fastest rate, and its ψ and φ, by finite differences. The sheet diffuses with time."""
    y = _graded(np.linspace(-1, 1, points))
    slope = np.diff(np.eye(points), axis=0) / np.diff(y)[:, None]
    second = np.diff(slope, axis=0)[:, 1:-1] / ((y[2:] - y[:-2]) / 2)[:, None]
    laplacian = second - WAVENUMBER**2 * np.eye(points - 2)
    shifts, weights = np.polynomial.hermite_e.hermegauss(40)
    sheets = np.tanh(y[1:-1, None] + math.sqrt(2 * resistivity * time) * shifts)
    field, bend = (f @ weights / weights.sum() for f in (sheets, -2 * sheets * (1 - sheets**2)))
    torque = np.diag(bend) - field[:, None] * laplacian
    rates, modes = linalg.eig(
        np.block(
            [
                [resistivity * laplacian, WAVENUMBER * np.diag(field)],
                [WAVENUMBER * linalg.solve(laplacian, torque), 0 * laplacian],
            ]
        )
    )
    fastest = rates.real.argmax()
    mode = (modes[:, fastest] / modes[points // 2 - 1, fastest]).real
    flux, stream = (CubicSpline(y, np.pad(half, 1)) for half in np.split(mode, 2))
    return rates[fastest].real, flux, stream


def linear_rate(resistivity: float, until: float) -> float:
    """The theory's mean rate over the times that :func:`growth_rate` takes."""
    times = until * (0.625 + 0.375 * np.array([-1, 1]) / math.sqrt(3))
    return float(np.mean([eigenmode(resistivity, time)[0] for time in times]))


def growth_rate(
    shape: str, cells: int, resistivity: float, until: float, guide: float = 10.0
) -> float:
    """The rate at which that mode grows in the last three quarters of a run."""
    mesh = box([(0, 2 * math.pi / WAVENUMBER, cells // 2), (-1, 1, cells)], shape, "x")
    mesh.coordinates.dat.data[:, 1] = _graded(mesh.coordinates.dat.data_ro[:, 1])
    x, y = fd.SpatialCoordinate(mesh)
    space = fd.FunctionSpace(mesh, "CG", 2)
    heights = fd.Function(space).interpolate(y).dat.data_ro_with_halos

    def seed(profile: Any) -> fd.Function:
        return fd.Function(space, val=1e-5 * profile(heights))

    _, flux, stream = eigenmode(resistivity)
    cos, sin = fd.cos(WAVENUMBER * x), fd.sin(WAVENUMBER * x)
    initial = mhd.Primitive(
        density=1,
        velocity=(seed(stream.derivative()) * sin, -WAVENUMBER * seed(stream) * cos, 0),
        pressure=0.1,
        magnetic_field=(fd.tanh(y), 0, fd.sqrt(fd.Constant(guide) ** 2 + 1 / fd.cosh(y) ** 2)),
        vector_potential=seed(flux) * cos,
    )
    problem = mhd.Problem(
        mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), resistivity=resistivity
    )
    simulation = mhd.Simulation(problem)
    reconnected = simulation.state.magnetic_field[1] * sin * fd.exp(-(y**2)) * fd.dx(degree=4)
    simulation.run(until / 4)
    early = fd.assemble(reconnected)
    simulation.run(until)
    return math.log(fd.assemble(reconnected) / early) / (0.75 * until)


def tearing_modes() -> None:
    """The rates beside the theory."""
    rows = []
    for resistivity, until in ((3e-3, 40), (1e-3, 80)):
        rates = [linear_rate(resistivity, until)]
        rates += [growth_rate(s, 64, resistivity, until) for s in ("triangle", "quadrilateral")]
        rows.append([resistivity, until, *(f"{rate:.5f}" for rate in rates)])
    header = ["η", "until", "theory", "triangles", "quadrilaterals"]
    print_table("Tearing in a guide field of 10, at 32 × 64", header, rows)
