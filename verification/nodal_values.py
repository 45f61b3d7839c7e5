"""Nodal values of a run, to hold against exact ones that NumPy computes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

import firedrake_mhd as mhd


def at_nodes(mesh: Any, expression: Any) -> np.ndarray:
    """A scalar's values at the owned nodes."""
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(expression).dat.data_ro


def along_x(mesh: Any, profile: Callable[[np.ndarray], np.ndarray]) -> fd.Function:
    """A function of the first coordinate."""
    function = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    function.dat.data_wo[:] = profile(at_nodes(mesh, fd.SpatialCoordinate(mesh)[0]))
    return function


def temperature(simulation: mhd.Simulation) -> np.ndarray:
    """p / ρ at the owned nodes."""
    return simulation.state.pressure.dat.data_ro / simulation.state.density.dat.data_ro


def extremes(mesh: Any, values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest of all ranks' values."""
    least = mesh.comm.allreduce(values.min(initial=np.inf), op=MPI.MIN)
    return least, mesh.comm.allreduce(values.max(initial=-np.inf), op=MPI.MAX)


def worst_error(mesh: Any, found: np.ndarray, exact: np.ndarray) -> float:
    """The largest difference over the largest exact value."""
    return extremes(mesh, abs(found - exact))[1] / extremes(mesh, abs(exact))[1]


def mean_error(mesh: Any, found: np.ndarray, exact: np.ndarray) -> float:
    """The mean difference over the mean size of the exact values."""
    return mesh.comm.allreduce(abs(found - exact).sum()) / mesh.comm.allreduce(abs(exact).sum())
