"""The growth of a heavy layer in a field, and its linear theory."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES


def layer_growth(cells: int, field: float) -> tuple[float, float]:
    """The rate of the Rayleigh-Taylor case's linear phase, and its growth by t = 1.5."""
    case = CASES["rayleigh-taylor"](cells=cells, field=field)
    mesh = case.mesh()
    simulation = mhd.Simulation(case.problem(mesh))
    x, y = fd.SpatialCoordinate(mesh)
    mode = simulation.state.velocity[1] * fd.cos(2 * math.pi * x) * fd.exp(-2 * math.pi * abs(y))
    first = fd.assemble(mode * fd.dx(degree=4))
    simulation.run(1.5)
    growth = abs(fd.assemble(mode * fd.dx(degree=4)) / first)
    # Started from a flat interface, the velocity is cosh(rate t).
    return math.acosh(max(growth, 1)) / 1.5, growth


def layer_rate(field: float, thickness: float = 0.02) -> float:
    """That layer's rate in linear incompressible theory, from the eigenvalue problem in y."""
    from scipy import linalg  # Or the memory benchmark counts it.

    y, spacing = np.linspace(-1, 1, 801, retstep=True)
    k, middle = 2 * math.pi, (y[1:] + y[:-1]) / 2
    slope = (np.eye(800, 799) - np.eye(800, 799, k=-1)) / spacing

    def kinetic(inner: Any, between: Any) -> np.ndarray:
        return slope.T @ (between[:, None] * slope) + np.diag(k**2 * inner)

    inertia = kinetic(2 + np.tanh(y[1:-1] / thickness), 2 + np.tanh(middle / thickness))
    buoyancy = np.diag(k**2 * np.diff(np.tanh(middle / thickness)) / spacing)
    tension = field**2 * k * kinetic(np.ones(799), np.ones(800))
    return math.sqrt(max(linalg.eigvalsh(buoyancy - tension, inertia)[-1], 0))
