"""What viscosity and conduction share: their options, and coefficients that follow the gas."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from ..discrete.nodal_fields import NodalFields, NodalValues, refuse_negative
from ..discrete.problem import DiscreteProblem
from ..discrete.watch import variables
from ..errors import SetupError, StepRefused
from ..model.calculus import scalar
from ..model.fields import at_fields
from ..model.names import checked_name
from ..model.terms import check_not_negative
from ..state import State
from .beside import ActsBeside, as_columns
from .implicit import ImplicitSteps

_MOST_ESTIMATES = 20  # Each moves a front by one cell.
# Times the explicit limit. More would change nothing but the round-off, which the fluxes magnify.
_STIFFEST = 1e9
_SETTLED = 0.05  # The change of a coefficient up to which its estimate is good.


@dataclass(frozen=True, kw_only=True, eq=False)
class DiffusingTerm(ABC):
    """The keywords of an implicit term."""

    name: str
    solver_parameters: Mapping[str, Any] | None = None
    options_prefix: str | None = None

    def __post_init__(self) -> None:
        checked_name(type(self).__name__, self.name)
        for keyword, coefficient in self._coefficients().items():
            check_not_negative(f"the {keyword} of {self.name!r}", coefficient)
        if not isinstance(self.solver_parameters or {}, Mapping):
            raise SetupError(f"solver_parameters of {self.name!r} must be a dictionary")
        if not re.fullmatch(r"[A-Za-z]\S*", prefix := str(self.options_prefix or self.name)):
            raise SetupError(f"options_prefix must be a word with a letter first, not {prefix!r}")

    @abstractmethod
    def _coefficients(self) -> dict[str, Any]: ...


class Diffusion(ActsBeside):
    """Takes its coefficients from an estimate of the gas in the middle of the step.

    `free` is as for :class:`ImplicitSteps`.
    """

    def __init__(
        self, term: DiffusingTerm, problem: DiscreteProblem, state: State, free: np.ndarray
    ) -> None:
        cells = self._cells = problem.cells
        self._gas = problem.gas
        self._column = f"{term.name}_iterations"
        fields = self._fields = NodalFields(cells, state.view.magnetic_field, tracers=state.tracers)
        given = {f"the {key} of {term.name!r}": c for key, c in term._coefficients().items()}
        expressions = [scalar(name, at_fields(name, c, fields.s)) for name, c in given.items()]
        self._names = list(given)
        self._values = NodalValues(f"the term {term.name!r}", fields, expressions)
        state.follow(f"the term {term.name!r}", fields, expressions, range(len(expressions)))
        self._is_nonlinear = not {fields.s.velocity, fields.s.pressure}.isdisjoint(
            variables(expressions)
        )
        prefix = str(term.options_prefix or term.name).removesuffix("_") + "_"
        self._steps = ImplicitSteps(cells, term.name, term.solver_parameters or {}, prefix, free)
        self._assembled: list[Any] | None = None
        self._coefficients(state.view.columns, 0.0)
        state.add_budget(self._column)

    def max_step(self, state: State) -> float:
        return math.inf

    def advance(self, state: State, time: float, dt: float) -> None:
        gas = state.view.columns
        velocity, heat = self._solve(state, gas, (time, dt))
        unknowns = state.conserved.dat.data
        impulses, work = _impulses(gas, gas, velocity)
        for k, impulse in impulses.items():
            unknowns[:, k] += impulse
        unknowns[:, -1] += heat + work

    def change_beside(
        self, state: State, time: float, dt: float, drifted: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        end = as_columns(self._gas, drifted)
        change = np.zeros_like(drifted)
        velocity, change[:, -1] = self._solve(state, end, (time, dt))
        impulses, work = _impulses(state.view.columns, end, velocity)
        for k, impulse in impulses.items():
            change[:, k] = impulse
        return change, work

    def _solve(
        self, state: State, drifted: list[np.ndarray], span: tuple[float, float]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        gas, (time, dt) = state.view.columns, span
        middle = time + dt / 2
        before = self._steps.iterations
        explicit_limit = gas[0] * self._cells.planar_mass ** (2 / self._cells.dimension) / dt
        values = self._capped(self._effective(gas, middle), explicit_limit)
        if self._is_nonlinear:
            halfway = gas
            if drifted is not gas:
                halfway = [(first + last) / 2 for first, last in zip(gas, drifted, strict=True)]
            # Where a coefficient is far below the explicit limit, its changes do not matter.
            negligible = 0.1 * explicit_limit
            for _ in range(_MOST_ESTIMATES):
                self._set_coefficients(values, gas)
                velocity, heat = self._stepped(gas, halfway, (time, dt / 2), is_estimate=True)
                pressure = halfway[-1] + self._gas.pressure(halfway[0], heat)
                if not self._all([(pressure > 0).all()]):
                    raise StepRefused("it and the other terms leave no pressure")
                estimate = [halfway[0], *velocity, pressure]
                old = values
                values = self._capped(self._effective(estimate, middle), explicit_limit)
                pairs = zip(old, values, strict=True)
                if self._all(np.all(abs(b - a) <= _SETTLED * (b + negligible)) for a, b in pairs):
                    break
            else:
                raise StepRefused("its coefficient does not settle within the step")
        self._set_coefficients(values, gas)
        result = self._stepped(gas, drifted, span, is_estimate=False)
        if self._cells.comm.rank == 0:
            state.budgets[self._column] += self._steps.iterations - before
        return result

    def _set_coefficients(self, values: list[Any], gas: list[np.ndarray]) -> None:
        values = [*values, *self._directions(gas)]
        last = self._assembled
        if last is None or not self._all(map(np.array_equal, values, last)):
            self._steps.set_stiffness(self._stiffness(*values))
            self._assembled = values

    def _coefficients(self, gas: list[np.ndarray], time: float) -> list[Any]:
        values = self._values(gas, time)
        for name, each in zip(self._names, values, strict=True):
            refuse_negative(self._cells, name, each)
        return values

    def _effective(self, gas: list[np.ndarray], time: float) -> list[Any]:
        """The coefficients that act."""
        return self._coefficients(gas, time)

    def _capped(self, values: list[Any], explicit_limit: np.ndarray) -> list[Any]:
        most = _STIFFEST * explicit_limit
        return [np.minimum(each, most) if np.any(each > most) else each for each in values]

    def _all(self, conditions: Any) -> bool:
        return self._cells.comm.allreduce(all(conditions), op=MPI.LAND)

    def _directions(self, gas: list[np.ndarray]) -> list[Any]:
        """What else the matrix depends on."""
        return []

    @abstractmethod
    def _stiffness(self, *values: Any) -> Any:
        """K, for the coefficients and the directions at the nodes."""

    @abstractmethod
    def _stepped(
        self,
        gas: list[np.ndarray],
        drifted: list[np.ndarray],
        span: tuple[float, float],
        is_estimate: bool,
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The velocity's columns after a span (time, dt), and its own heat per volume.

        Without this term, the others would take the gas to `drifted` at a steady rate.
        """


def _impulses(
    gas: list[np.ndarray], drifted: list[np.ndarray], velocity: list[np.ndarray]
) -> tuple[dict[int, np.ndarray], Any]:
    """The momenta that have been added, by column, and their work."""
    impulses, work = {}, 0.0
    for k, last in enumerate(velocity, 1):
        if last is not drifted[k]:
            impulses[k] = drifted[0] * (last - drifted[k])
            work += impulses[k] * (gas[k] + last) / 2
    return impulses, work
