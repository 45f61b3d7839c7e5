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
from .implicit import ImplicitSteps

_MOST_ESTIMATES = 20  # Each moves a front by one cell.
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


class Diffusion(ABC):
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
        middle = time + dt / 2
        before = self._steps.iterations
        values = self._coefficients(gas, middle)
        if self._is_nonlinear:
            # Where a coefficient is far below the explicit limit, its changes do not matter.
            negligible = 0.1 * gas[0] * self._cells.planar_mass ** (2 / self._cells.dimension) / dt
            for _ in range(_MOST_ESTIMATES):
                self._set_coefficients(values, gas)
                velocity, heat = self._stepped(gas, (time, dt / 2), is_estimate=True)
                internal = self._gas.internal_energy(gas[0], gas[-1]) + heat
                estimate = [gas[0], *velocity, self._gas.pressure(gas[0], internal)]
                old, values = values, self._coefficients(estimate, middle)
                pairs = zip(old, values, strict=True)
                if self._all(np.all(abs(b - a) <= _SETTLED * (b + negligible)) for a, b in pairs):
                    break
            else:
                raise StepRefused("its coefficient does not settle within the step")
        self._set_coefficients(values, gas)
        velocity, gain = self._stepped(gas, (time, dt), is_estimate=False)
        unknowns = state.conserved.dat.data
        for k, (first, last) in enumerate(zip(gas[1:-1], velocity, strict=True), 1):
            if last is not first:
                impulse = gas[0] * (last - first)
                unknowns[:, k] += impulse
                gain += impulse * (first + last) / 2
        unknowns[:, -1] += gain
        if self._cells.comm.rank == 0:
            state.budgets[self._column] += self._steps.iterations - before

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
        self, gas: list[np.ndarray], span: tuple[float, float], is_estimate: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The velocity's columns after a span (time, dt), and the heat per volume."""
