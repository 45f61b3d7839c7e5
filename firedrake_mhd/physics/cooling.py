"""Optically thin radiative losses."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..discrete.nodal_fields import NodalFields, NodalValues, refuse_negative
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, StepRefused, checked_number
from ..model.calculus import scalar
from ..model.fields import at_fields
from ..model.gas import refuse_isothermal
from ..model.names import checked_name
from ..model.terms import Process, check_not_negative
from ..state import State
from .beside import ActsBeside, as_columns
from .cooling_curve import Curve, power_law
from .cooling_table import Table


@dataclass(frozen=True, eq=False)
class Cooling:
    """Takes ρ² Λ(T) from the internal energy, with T = p / ρ. It is exact for any step.

    Args:
        table: (T, Λ) as two arrays, or the path of a text file of those two columns. Λ is a power
            law between its rows, 0 below the first, and the last of those laws beyond the last.
            Or a published fit, in K and erg cm³/s: "klimchuk2008" for the corona, or "gent2013"
            for the interstellar gas.
        exponent: In place of a table, Λ is T to this power.
        coefficient: Multiplies Λ, and so converts its units.
        cutoff: A temperature below which Λ is 0.
        log10: Whether the table has the logarithms of both.
        temperature_unit: The table's temperature where p / ρ is 1.
        max_loss: Limits the step so that half of one radiates at most this share of any node's
            heat. By default there is no such limit.
        name: What its columns in the history start with.
    """

    table: Any = None
    _: KW_ONLY
    exponent: float | None = None
    coefficient: Any = 1.0
    cutoff: float | None = None
    log10: bool = False
    temperature_unit: float = 1.0
    max_loss: float | None = None
    name: str = "cooling"
    _curve: Curve = field(init=False, repr=False)
    _table: Table | None = field(init=False, repr=False, default=None)

    def __post_init__(self) -> None:
        checked_name("a Cooling", self.name)
        check_not_negative("a Cooling's coefficient", self.coefficient)
        if self.max_loss not in (None, math.inf):
            checked_number("max_loss", self.max_loss, above=0)
        if (self.table is None) == (self.exponent is None):
            raise SetupError("Cooling needs either a table or the exponent of a power law")
        if self.table is not None:
            unit = checked_number("temperature_unit", self.temperature_unit, above=0)
            table = Table(self.table, self.log10, unit)
            object.__setattr__(self, "_table", table)
            curve = table.curve
        elif self.log10 or self.temperature_unit != 1:
            raise SetupError("log10 and temperature_unit describe a table, and not a power law")
        else:
            curve = power_law(checked_number("exponent", self.exponent))
        if self.cutoff is not None:
            curve = curve.above(checked_number("cutoff", self.cutoff, above=0))
        object.__setattr__(self, "_curve", curve)

    def bind(self, problem: Problem, state: State) -> Process:
        refuse_isothermal(problem.gas, f"the term {self.name!r}")
        problem = discretised(problem)
        if self._table is not None:
            self._table.check_reach(*_temperatures_in_reach(problem))
        return _Radiation(self, self._curve, problem, state)


def _temperatures_in_reach(problem: DiscreteProblem) -> tuple[float, float, float]:
    """The least and the greatest that the gas starts or enters with, and that of its shocks."""
    fluid = np.vstack(
        [problem.initial_gas, *(state.fluid for _, state in problem.boundary.inflows)]
    )
    temperatures = fluid[:, -1] / fluid[:, 0]
    # No shock between two streams heats them beyond this.
    shocked = (problem.gas.gamma - 1) * 2 * (fluid[:, 1:-1] ** 2).sum(axis=1)
    own = [-temperatures.min(initial=np.inf), temperatures.max(initial=0), shocked.max(initial=0)]
    least, greatest, of_shocks = np.max(problem.cells.comm.allgather(own), axis=0)
    return -least, greatest, of_shocks


class _Radiation(ActsBeside):
    def __init__(
        self, cooling: Cooling, curve: Curve, problem: DiscreteProblem, state: State
    ) -> None:
        self._curve = curve
        self._cells = problem.cells
        self._gas = problem.gas
        self._name = f"the coefficient of {cooling.name!r}"
        fields = NodalFields(self._cells, state.view.magnetic_field, tracers=state.tracers)
        factor = scalar(self._name, at_fields(self._name, cooling.coefficient, fields.s))
        self._factor = NodalValues(self._name, fields, [factor])
        state.follow(self._name, fields, [factor])
        self._max_loss = cooling.max_loss or math.inf
        self._state = state
        self._speed(state.view.columns, 0.0)
        state.add_heating(self._heating)

    def max_step(self, state: State) -> float:
        if self._max_loss == math.inf:
            return math.inf
        gas = state.view.columns
        temperature = gas[-1] / gas[0]
        rates = self._speed(gas, state.time) * self._curve.rate(temperature)
        # Gas that is about to reach the cut-off cannot lose that much.
        can_lose = temperature * (1 - self._max_loss) > np.exp(self._curve.starts[0])
        fastest = rates.max(where=can_lose, initial=0)
        return self._max_loss / fastest if fastest > 0 else math.inf

    def advance(self, state: State, time: float, dt: float) -> None:
        gas = estimate = state.view.columns
        temperature = gas[-1] / gas[0]
        if self._factor.reads_gas:
            change = self._curve.log_ratio(temperature, dt / 2 * self._speed(gas, time + dt / 2))
            estimate = [*gas[:-1], gas[-1] * np.exp(change)]
        change = self._curve.log_ratio(temperature, dt * self._speed(estimate, time + dt / 2))
        internal = self._gas.internal_energy(gas[0], gas[-1])
        state.conserved.dat.data[:, -1] += internal * np.expm1(change)

    def change_beside(
        self, state: State, time: float, dt: float, drifted: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        gas, alone = state.view.columns, as_columns(self._gas, drifted)
        start, unchecked = gas[-1] / gas[0], alone[-1] / alone[0]
        middle = [(first + last) / 2 for first, last in zip(gas[:-1], alone, strict=False)]
        end = start
        for _ in range(1 + self._factor.reads_gas):
            speed = self._speed([*middle, middle[0] * (start + end) / 2], time + dt / 2)
            # The heat is lost at the mean density, and shared by the final one.
            end = self._curve.driven(start, dt * speed * middle[0] / alone[0], unchecked - start)
            if self._cells.comm.allreduce(not (end > 0).all()):
                raise StepRefused("it and the other terms leave no pressure")
        change = np.zeros_like(drifted)
        change[:, -1] = self._gas.internal_energy(alone[0], alone[0] * (end - unchecked))
        return change, 0.0

    def _heating(self, state: State) -> np.ndarray:
        density, *_, pressure = gas = state.view.columns
        factor = self._coefficient(gas, state.time)
        return -factor * density * pressure * self._curve.rate(pressure / density)

    def _speed(self, gas: list[np.ndarray], time: float) -> np.ndarray:
        """-dT/dt over the curve's Λ."""
        factor = self._coefficient(gas, time) / self._state.broadening
        return factor * self._gas.pressure(gas[0], gas[0])

    def _coefficient(self, gas: list[np.ndarray], time: float) -> Any:
        (factor,) = self._factor(gas, time)
        refuse_negative(self._cells, self._name, factor)
        return factor
