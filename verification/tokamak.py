"""The 2/1 tearing mode of a straight tokamak whose current is sustained, against linear theory."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from verification.gas import GAS
from verification.measures import print_table

RESISTIVITY, M, K = 1e-3, 2, -1 / 3


def profiles(squared: Any) -> tuple[Any, Any, Any]:
    """H_θ / r, H_z and p at some r². The safety factor rises from 1.3 to 3.5, and β is 1%."""
    twist = 1 / (3.9 + 6.5 * squared)
    axial = (1 + 0.009 * squared - twist**2 * squared * (2 + squared / 0.6)) ** 0.5
    return twist, axial, 0.005 * (1 - 0.9 * squared)


def linear_rate() -> float:
    """The largest on which two resolutions agree. Each has a false mode of its own."""
    coarse, fine = _rates(40), _rates(60)
    return fine[np.abs(fine[:, None] - coarse).min(axis=1) < 1e-6].real.max()


def _rates(count: int) -> np.ndarray:
    """Those of exp(i m θ + i k z), by Chebyshev collocation across the diameter."""
    x = np.cos(np.pi * np.arange(2 * count) / (2 * count - 1))
    signs = np.r_[2, np.ones(len(x) - 2), 2] * (-1.0) ** np.arange(len(x))
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(len(x)))
    slope -= np.diag(slope.sum(axis=1))
    even, odd = (slope[:count, :count] + s * slope[:count, : count - 1 : -1] for s in (1, -1))
    r = x[:count, None]
    twist, axial, pressure = profiles(r**2)
    field = np.array([0 * r, twist * r, axial])
    current = np.array([0 * r, -even @ axial, even @ (twist * r**2) / r])

    def curl(a: np.ndarray) -> np.ndarray:
        last = (even @ (r * a[1]) - 1j * M * a[0]) / r
        return np.array([1j * M / r * a[2] - 1j * K * a[1], 1j * K * a[0] - even @ a[2], last])

    def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.cross(a, b, axis=0)

    # Each of the seven unknowns as a matrix that picks it. The wall is the first point.
    picks = np.eye(7 * count).reshape(7, count, -1)
    v, b, p = picks[:3].copy(), picks[3:6], picks[6]
    v[0, 0] = 0
    electric = cross(field, v) + RESISTIVITY * curl(b)
    electric[1:, 0] = 0
    push = np.array([even @ p, 1j * M / r * p, 1j * K * p])
    force = cross(curl(b), field) + cross(current, b) - push
    divergence = odd @ v[0] + (v[0] + 1j * M * v[1]) / r + 1j * K * v[2]
    heating = -(even @ pressure) * v[0] - GAS.gamma * pressure * divergence
    return np.linalg.eigvals(np.vstack([*force, *-curl(electric), heating]))


def sustained_pinch(cells: int, layers: int, amplitude: float = 1e-4) -> mhd.Problem:
    """One period of the mode, with a seed in the velocity."""
    mesh = mhd.cylinder_mesh((cells, layers), radius=1, length=2 * math.pi / -K, periodic=True)
    x, y, z = fd.SpatialCoordinate(mesh)
    twist, axial, pressure = profiles(x**2 + y**2)
    field = (-y * twist, x * twist, axial)
    pinch = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=pressure, magnetic_field=field)
    helix = (x**2 - y**2) * fd.cos(K * z) - 2 * x * y * fd.sin(K * z)
    stream = fd.Constant(amplitude) * (1 - x**2 - y**2) ** 2 * helix
    return mhd.Problem(
        mesh,
        initial=pinch.replace(velocity=(stream.dx(1), -stream.dx(0), 0)),
        equilibrium=pinch,
        gas=GAS,
        boundaries=mhd.Wall(),
        resistivity=RESISTIVITY,
        sustained=True,
    )


def tearing_rate(cells: int, layers: int) -> float:
    """The growth of the field's departure between t = 200 and 300."""
    simulation = mhd.Simulation(sustained_pinch(cells, layers))
    field = simulation.state.magnetic_field
    start, sizes = field.copy(), []
    for time in (200, 300):
        simulation.run(time)
        sizes.append(fd.norm(field - start))
    return math.log(sizes[1] / sizes[0]) / 100


def tokamaks() -> None:
    """The rate on two meshes."""
    theory = linear_rate()
    rows = [[n, m, f"{tearing_rate(n, m):.5f}", f"{theory:.5f}"] for n, m in ((24, 12), (32, 16))]
    print_table("A tearing mode", ["cells across", "along", "rate", "theory"], rows)
