"""Steps short enough to follow what drives a run from outside: an inflow, or an applied field."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from mpi4py import MPI

_SAMPLES = 256  # They are at most this fraction of the time so far apart, and four to a step.
_BEND = 0.1  # How far the data may leave their tangent, relatively: 14 steps to a sine's period.
QUIET = 1e-6  # Velocities and fields below this fraction of the thermal ones count as none.


class Driver(Protocol):
    """Given data at some owned nodes.

    Attributes:
        steady: Whether they are given without the time.
        starts: The first column of each quantity.
    """

    comm: MPI.Comm
    steady: bool
    starts: list[int]

    def sample(self, time: float) -> np.ndarray:
        """The values, (node, column)."""

    def quiet_sums(self, values: np.ndarray) -> np.ndarray:
        """For each quantity, the sum over the nodes of what counts as none of it."""


def resolving_step(driver: Driver, time: float, dt: float) -> float:
    """The longest step, up to `dt`, over which the data are nearly linear in time."""
    if driver.steady or not time < time + dt < math.inf:
        return dt
    shortest = max(dt / _SAMPLES, 1e-9 * time)
    while dt > shortest:
        count = max(4, math.ceil(_SAMPLES * dt / (time + dt)))
        straight = _straight_samples(driver, time, dt / count, count)
        if straight == count:
            break
        dt *= straight / count
        if straight > 1:
            break
    return dt


def _straight_samples(driver: Driver, time: float, spacing: float, count: int) -> int:
    """For how many spacings the data stay near the line through their first two samples."""
    first = driver.sample(time)
    second = driver.sample(time + spacing)
    starts = driver.starts
    # Sums over the nodes, so that an edge that moves from node to node is not a jump each time.
    with np.errstate(all="ignore"):
        sizes = np.add.reduceat(np.abs(first).sum(axis=0), starts) + driver.quiet_sums(first)
        for number in range(2, count + 1):
            values = driver.sample(time + number * spacing)
            excess = np.abs(values - first - number * (second - first)) - _BEND * np.abs(values) / 2
            excess = np.add.reduceat(excess.sum(axis=0), starts) - _BEND * sizes / 2
            driver.comm.Allreduce(MPI.IN_PLACE, excess)
            if (excess > 0).any():
                return number - 1
    return count
