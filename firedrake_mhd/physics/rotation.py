"""A rotating frame."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..discrete.frame import Frame
from ..discrete.geometry.overlaps import periodic_directions
from ..discrete.nodal import accelerate
from ..discrete.nodal_fields import NodalFields, NodalValues
from ..discrete.pointwise import Pointwise, constant_values, expanded
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, checked_number
from ..model.calculus import lifted, scalar, vector
from ..model.fields import Fields, at_fields, is_function
from ..model.geometry import Geometry
from ..model.names import checked_name
from ..model.terms import Process
from ..state import State

_LARGEST_TURN = 0.1  # In half a step. Split forces then balance to 0.3%.


@dataclass(frozen=True, eq=False)
class Rotation:
    """The Coriolis force, the centrifugal one, and Euler's force when the rotation changes.

    Args:
        angular_velocity: Three components, or a scalar for a rotation about z. Numbers,
            Constants, or a function of the :class:`Fields` that reads only their `time`.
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
        if not is_function(self.angular_velocity):
            for entry in _rigid_spin(self.angular_velocity, Geometry(None)):
                checked_number("angular_velocity", float(entry))
        if len(vector("centre", self.centre)) > 3:
            raise SetupError(f"centre must have at most three components, not {self.centre!r:.60}")

    def bind(self, problem: Problem, state: State) -> Process:
        return _Turn(self, discretised(problem), state)

    def rotating_frame(self) -> Rotation:
        """Itself, so that the problem finds it inside a wrapper too."""
        return self

    def spin(self, s: Fields) -> Any:
        """Ω."""
        if s.geometry.is_axisymmetric and vector("centre", self.centre)[0] != 0:
            raise SetupError("an axisymmetric frame can only rotate about its axis: give no centre")
        return _rigid_spin(at_fields("angular_velocity", self.angular_velocity, s), s.geometry)

    def frame_velocity(self, s: Fields) -> Any:
        """Ω × r. It is zero in a local patch, whose place on the body is not known."""
        if self._periodic_across(s):
            return ufl.zero(3)
        return s.cross(self.spin(s), lifted(s.x) - lifted(vector("centre", self.centre)))

    def frame_acceleration(self, s: Fields) -> list[Any] | None:
        """-Ω × (Ω × r)."""
        if self.centrifugal is not None and not self.centrifugal:
            return None
        if not (direction := self._periodic_across(s)):
            return list(-s.cross(self.spin(s), self.frame_velocity(s)))[: len(s.velocity)]
        if self.centrifugal:
            raise SetupError(f"a centrifugal force cannot be periodic in {direction}")
        return None

    def _periodic_across(self, s: Fields) -> str | None:
        """The name of a periodic direction that is not the axis."""
        spin = Pointwise([expanded(entry) for entry in self.spin(s)])
        axis = np.array(spin(constant_values(spin.leaves) | {s.time: math.nan}), float) != 0
        for k in periodic_directions(s.geometry.mesh):
            name = s.geometry.component_names[k]
            if np.delete(axis, k).any() or (name != "z" and not axis.any()):
                return name
        return None


def _rigid_spin(given: Any, geometry: Geometry) -> Any:
    if not isinstance(given, tuple | list | np.ndarray) and not getattr(given, "ufl_shape", ()):
        about_z = ufl.as_vector([int(name == "z") for name in geometry.component_names])
        spin = scalar("angular_velocity", given) * about_z
    elif len(components := vector("angular_velocity", given)) == 3:
        spin = ufl.as_vector(components)
    else:
        raise SetupError(f"angular_velocity needs three components, not {len(components)}")
    plain = fd.Constant | ufl.classes.ConstantValue | ufl.classes.MultiIndex
    if not all(isinstance(terminal, plain) for terminal in traverse_unique_terminals(spin)):
        raise SetupError(
            "a frame rotates rigidly: angular_velocity takes numbers, Constants and the time"
        )
    return spin


class _Turn:
    """Euler's force of a spin that is a function of the time, and any Coriolis force left to it."""

    def __init__(self, rotation: Rotation, problem: DiscreteProblem, state: State) -> None:
        self._rotation, self._problem = rotation, problem
        fields = NodalFields(problem.cells, state.view.magnetic_field)
        self._frame = Frame([rotation], problem.boundary, fields.s)
        velocity = [*rotation.frame_velocity(fields.s)][: problem.components]
        self._velocity = NodalValues("angular_velocity", fields, velocity)
        state.follow("angular_velocity", fields, [*rotation.spin(fields.s)])

    def max_step(self, state: State) -> float:
        rate = 2 * np.linalg.norm(self._frame.spin(state.time))
        return _LARGEST_TURN / rate if rate else math.inf

    def advance(self, state: State, time: float, dt: float) -> None:
        self._spin_up(state, time, time + dt / 2)
        whole = self._problem.frame
        if not (whole and whole.is_staged and self._rotation in whole.rotations):
            self._frame.turn(state.conserved.dat.data[:, 1:-1], time + dt / 2, dt)
        self._spin_up(state, time + dt / 2, time + dt)

    def _spin_up(self, state: State, start: float, end: float) -> None:
        if is_function(self._rotation.angular_velocity):
            old, new = (self._velocity.rows(state.view.columns, time) for time in (start, end))
            accelerate(state.conserved.dat.data, old - new)
