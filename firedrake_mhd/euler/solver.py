"""Graph viscosity with convex limiting, advanced by a strong-stability-preserving method."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Literal

from mpi4py import MPI

from .. import stabilisers
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, checked_number
from ..state import State
from .boundary import FluidBoundary
from .layouts import Scheme
from .protocol import EulerStepper
from .stages import Stages

_SCHEMES = {
    "first-order": Scheme.FIRST_ORDER,
    "entropy": Scheme.ENTROPY_VISCOSITY,
    "commutator": Scheme.COMMUTATOR,
}
VISCOSITIES = tuple(_SCHEMES)


@dataclass(frozen=True, kw_only=True)
class GraphViscosity:
    """The built-in Euler solver. It keeps density and pressure positive without floors.

    Args:
        viscosity: "commutator", the paper's "entropy" viscosity, or "first-order".
        relaxation: The largest relative amount by which a stage may exceed the limiter's local
            bounds, to spare smooth extrema. 0 enforces them to round-off, at a loss of accuracy.
    """

    viscosity: Literal["commutator", "entropy", "first-order"] = "commutator"
    relaxation: float = 0.1

    def __post_init__(self) -> None:
        if self.viscosity not in VISCOSITIES:
            raise SetupError(f"viscosity must be one of {VISCOSITIES}, not {self.viscosity!r}")
        if checked_number("relaxation", self.relaxation, at_least=0) >= 1:
            raise SetupError(f"relaxation must be below 1, not {self.relaxation:g}")

    def bind(self, problem: Problem) -> EulerStepper:
        """The stepper for a problem. It leaves gravity alone until `take_forces` is called."""
        return _Stepper(self, discretised(problem))


class _Stepper:
    carries_tracers = knows_axisymmetry = True

    def __init__(self, settings: GraphViscosity, problem: DiscreteProblem) -> None:
        scheme = _SCHEMES[settings.viscosity]
        boundary = FluidBoundary(problem.boundary)
        self._problem = problem
        self._build = functools.partial(
            Stages, problem, boundary, scheme, settings.relaxation, stabilisers.active()
        )
        self._has_forces = self._swirls = False
        self._is_section = problem.cells.geometry.is_axisymmetric
        # Else it is not yet known which kernels are wanted.
        is_plain = not problem.has_body_forces and not self._is_section
        self._stages = self._build(has_forces=False, swirls=False) if is_plain else None

    def take_forces(self) -> None:
        problem = self._problem
        self._has_forces, self._stages = True, None
        if problem.nodal_gravity is not None:
            problem.nodal_gravity.is_balanced = True
        if problem.orbital_frame is not None:
            problem.orbital_frame.is_staged = True
            self._swirls = self._is_section
        if not self._is_section:
            self._stages = self._build(has_forces=True, swirls=False)

    def max_step(self, state: State) -> float:
        return self._stages_for(state).max_step(state)

    def advance(self, state: State, time: float, dt: float) -> None:
        self._stages_for(state).advance(state, time, dt)

    def _stages_for(self, state: State) -> Stages:
        """A section pays for a swirl only once it has one."""
        if self._is_section and not self._swirls:
            swirls = bool(state.conserved.dat.data_ro[:, 3].any())
            if self._problem.cells.comm.allreduce(swirls, MPI.LOR):
                self._swirls, self._stages = True, None
        self._stages = self._stages or self._build(has_forces=self._has_forces, swirls=self._swirls)
        return self._stages
