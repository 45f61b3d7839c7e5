"""Where an inflow carries nothing in, and so is a wall that moves along itself."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..nodal import row_dots

_LARGEST_TILT = 0.1  # Beyond it, a node's facets make a corner and not a curve.


class Sliding:
    """Holding density and pressure at such nodes would draw gas through the boundary.

    Nodes at rest beside a nozzle, and an inflow with a velocity of plain zeros, are a reservoir,
    and are held whole.

    Args:
        comm: The ranks that share the inflow.
        normals: The mean of the inflow's unit normals around each of its nodes.
        closed_normals: The integral of phi_i n over all facets but those of outflows.
        enclosed: Which nodes are on no outflow.
        reservoir: Whether the velocity is given as zeros.

    Attributes:
        flags: Which of the nodes slide.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        normals: np.ndarray,
        closed_normals: np.ndarray,
        enclosed: np.ndarray,
        reservoir: bool,
    ) -> None:
        self._comm = comm
        self._able = enclosed & (not reservoir)
        self._normals = _unit(normals, 1e-12)
        self._tilt = tangent_doubt(normals)
        self._corner = _unit(_without(_unit(closed_normals, 0), self._normals), 1e-12)
        self.flags = np.zeros(len(normals), dtype=bool)

    def find(self, velocity: np.ndarray) -> None:
        """Set `flags` from the inflow's velocity at its nodes."""
        speed = np.sqrt(row_dots(velocity, velocity))
        along = np.abs(row_dots(velocity, self._normals)) <= self._tilt * speed
        has_nozzle = self._comm.allreduce(not along[self._able].all(), op=MPI.LOR)
        self.flags = self._able & along & ((speed > 0) | (not has_nozzle))
        self._velocity = self._allowed(velocity[self.flags])

    def dragged(self, rows: np.ndarray) -> np.ndarray:
        """The sliding nodes' conserved unknowns, at the inflow's velocity."""
        density, momentum = rows[:, :1], self._allowed(rows[:, 1:-1])
        # As at a wall, the energy of the motion that is stopped becomes heat.
        internal = rows[:, -1] - 0.5 * row_dots(momentum, momentum / density)
        momentum = density * self._velocity
        return np.column_stack(
            [density, momentum, internal + 0.5 * row_dots(momentum, self._velocity)]
        )

    def _allowed(self, vectors: np.ndarray) -> np.ndarray:
        return _without(_without(vectors, self._normals[self.flags]), self._corner[self.flags])


def tangent_doubt(mean_normals: np.ndarray) -> np.ndarray:
    """On a curve, the direction of the tangent is known only as well as the facets agree."""
    tilt = np.sqrt(np.maximum(1 - row_dots(mean_normals, mean_normals), 0))
    return np.clip(tilt, 1e-7, _LARGEST_TILT)


def _unit(vectors: np.ndarray, negligible: float) -> np.ndarray:
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.divide(vectors, length, out=np.zeros_like(vectors), where=length > negligible)


def _without(vectors: np.ndarray, units: np.ndarray) -> np.ndarray:
    return vectors - row_dots(vectors, units)[:, None] * units
