"""A rotating frame."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..discrete.geometry.overlaps import periodic_directions
from ..discrete.nodal import row_products, widened
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, checked_number
from ..model.calculus import lifted, scalar, vector
from ..model.fields import Fields
from ..model.geometry import Geometry
from ..model.names import checked_name
from ..model.terms import Process
from ..state import State

_LARGEST_TURN = 0.1  # In half a step. The split forces then balance to 0.3%.


@dataclass(frozen=True, eq=False)
class Rotation:
    """The Coriolis force, as an exact turn, and the centrifugal one, as part of gravity.

    Args:
        angular_velocity: Three components, or a scalar for a rotation about z. Numbers or
            Constants.
        centre: A point on the axis.
        centrifugal: Whether to have that force. By default it is left out only if the mesh is
            periodic across the axis, as a local patch of a rotating body is.
        name: For the history and for messages. The centrifugal work is in `gravity_work`.
    """

    angular_velocity: Any
    _: KW_ONLY
    centre: Any = (0, 0, 0)
    centrifugal: bool | None = None
    name: str = "rotation"

    def __post_init__(self) -> None:
        checked_name("a Rotation", self.name)
        self._numbers(Geometry(None))
        if len(vector("centre", self.centre)) > 3:
            raise SetupError(f"centre must have at most three components, not {self.centre!r:.60}")

    def bind(self, problem: Problem, state: State) -> Process:
        return _Turn(self, discretised(problem))

    def frame_acceleration(self, s: Fields) -> list[Any] | None:
        """-Ω × (Ω × r)."""
        if self.centrifugal is not None and not self.centrifugal:
            return None
        axis = self._numbers(s.geometry)
        for k in periodic_directions(s.geometry.mesh):
            if np.delete(axis, k).any() or (
                s.geometry.component_names[k] != "z" and not axis.any()
            ):
                if self.centrifugal:
                    raise SetupError(
                        f"a centrifugal force cannot be periodic in {s.geometry.component_names[k]}"
                    )
                return None
        spin = self._vector(s.geometry)
        arm = lifted(s.x) - lifted(vector("centre", self.centre))
        return list(-ufl.cross(spin, ufl.cross(spin, arm)))[: len(s.velocity)]

    def _vector(self, geometry: Geometry) -> Any:
        given = self.angular_velocity
        if not isinstance(given, tuple | list | np.ndarray) and not getattr(given, "ufl_shape", ()):
            about_z = ufl.as_vector([int(name == "z") for name in geometry.component_names])
            return scalar("angular_velocity", given) * about_z
        if len(components := vector("angular_velocity", given)) != 3:
            raise SetupError(f"angular_velocity needs three components, not {len(components)}")
        return ufl.as_vector(components)

    def _numbers(self, geometry: Geometry) -> np.ndarray:
        spin = self._vector(geometry)
        plain = fd.Constant | ufl.classes.ConstantValue | ufl.classes.MultiIndex
        if not all(isinstance(terminal, plain) for terminal in traverse_unique_terminals(spin)):
            raise SetupError("a frame rotates rigidly: angular_velocity takes numbers or Constants")
        return np.array([checked_number("angular_velocity", float(entry)) for entry in spin])


class _Turn:
    def __init__(self, rotation: Rotation, problem: DiscreteProblem) -> None:
        self._rotation = rotation
        self._boundary = problem.boundary
        self._count = problem.components
        # On a wall, only the rotation about its normal turns the flow, and none does in a corner.
        free = widened(self._boundary.wall_projections, 3).swapaxes(1, 2)
        free = widened(free, 3)
        self._about_normals = np.cross(free[:, [1, 2, 0]], free[:, [2, 0, 1]])
        self._spin()

    def max_step(self, state: State) -> float:
        rate = 2 * np.linalg.norm(self._spin())
        return _LARGEST_TURN / rate if rate else math.inf

    def advance(self, state: State, time: float, dt: float) -> None:
        momentum = state.conserved.dat.data[:, 1:-1]
        walls = self._boundary.wall_nodes
        turn = -2 * dt * self._spin()
        count = self._count
        on_walls = _matrices(self._about_normals @ turn)[:, :count, :count]
        on_walls = row_products(on_walls, momentum[walls])
        momentum[:] = momentum @ _matrices(turn[None])[0, :count, :count].T
        momentum[walls] = on_walls

    def _spin(self) -> np.ndarray:
        geometry = self._boundary.cells.geometry
        spin = self._rotation._numbers(geometry)
        is_off_axis = spin[::2].any() or vector("centre", self._rotation.centre)[0] != 0
        if geometry.is_axisymmetric and is_off_axis:
            raise SetupError("an axisymmetric frame can only rotate about its axis: give a scalar")
        if self._count == 2 and spin[:2].any():
            raise SetupError("with two components the rotation must be about z: give vectors three")
        return geometry.handedness * spin


def _matrices(turns: np.ndarray) -> np.ndarray:
    """Rodrigues' formula, for rows of an axis times an angle."""
    angles = np.linalg.norm(turns, axis=1)[:, None, None] / np.pi
    crossing = np.cross(np.eye(3), turns[:, None])
    return (
        np.eye(3) + np.sinc(angles) * crossing + np.sinc(angles / 2) ** 2 / 2 * crossing @ crossing
    )
