"""The rotation of the frame, and the turn that its Coriolis force gives the gas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from ufl.domain import extract_domains

from ..errors import SetupError
from ..model.calculus import lifted
from ..model.fields import Fields
from .boundary.nodes import BoundaryNodes
from .nodal import widened
from .pointwise import Pointwise, constant_values, expanded


class Frame:
    """The sum of some Rotations. Spins are signed for the plain cross product.

    Args:
        rotations: Each has a method `spin(s)`, with the UFL of its angular velocity.
        boundary: The walls and inflows, which hold the gas against the turn.
        s: Any fields.

    Attributes:
        is_staged: Whether the Euler step has taken on the Coriolis force.
    """

    def __init__(self, rotations: Sequence[Any], boundary: BoundaryNodes, s: Fields) -> None:
        self.rotations = list(rotations)
        self.is_staged = False
        self._boundary = boundary
        self._time = s.time
        self._vector: Any = sum((rotation.spin(s) for rotation in rotations), ufl.zero(3))
        self._spin = Pointwise([expanded(entry) for entry in self._vector])
        # On a wall, only the rotation about its normal turns the flow, and none does in a corner.
        free = widened(widened(boundary.wall_projections, 3).swapaxes(1, 2), 3)
        self._about_normals = np.cross(free[:, [1, 2, 0]], free[:, [2, 0, 1]])
        self.spin(0.0)

    def spin(self, time: float) -> np.ndarray:
        """The angular velocity at a time, with the Constants as they are now."""
        geometry = self._boundary.cells.geometry
        spin = np.array(self._spin(constant_values(self._spin.leaves) | {self._time: time}), float)
        if not np.isfinite(spin).all():
            raise SetupError(f"angular_velocity must be finite, but is {spin} at the time {time:g}")
        if geometry.is_axisymmetric and spin[::2].any():
            raise SetupError("an axisymmetric frame can only rotate about its axis: give a scalar")
        if self._boundary.components == 2 and spin[:2].any():
            raise SetupError("with two components the rotation must be about z: give vectors three")
        return geometry.handedness * spin

    def has_tides(self, gravity: Sequence[Any]) -> bool:
        """Whether some components of gravity have a part across the axis that is not uniform."""
        return any(extract_domains(expanded(e)) for e in ufl.cross(lifted(gravity), self._vector))

    def coriolis(self, velocity: np.ndarray, time: float) -> np.ndarray:
        """The acceleration of some rows."""
        return 2 * np.cross(widened(velocity, 3), self.spin(time))[:, : velocity.shape[1]]

    def turn(self, momentum: np.ndarray, time: float, durations: Any) -> None:
        """Turn the owned nodes' rows exactly and in place, for one duration or one each."""
        walls, inflows = self._boundary.wall_nodes, self._boundary.inflow_nodes
        on_walls, on_inflows, rate = momentum[walls], momentum[inflows], -2 * self.spin(time)
        if np.ndim(durations):
            momentum[:] = _turned(momentum, np.outer(durations, rate))
        else:
            momentum[:] = momentum @ _turned(np.eye(momentum.shape[1]), durations * rate[None])
        durations = np.broadcast_to(durations, len(momentum))[walls, None]
        momentum[walls] = _turned(on_walls, durations * (self._about_normals @ rate))
        momentum[inflows] = on_inflows


def _turned(rows: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Rodrigues' formula, for rows of an axis times an angle."""
    angles = np.linalg.norm(turns, axis=1, keepdims=True) / np.pi
    across = np.cross(turns, widened(rows, 3))
    change = np.sinc(angles) * across + np.sinc(angles / 2) ** 2 / 2 * np.cross(turns, across)
    return rows + change[:, : rows.shape[1]]
