"""Sources of mass, momentum and heat."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from ..discrete.nodal import row_dots
from ..discrete.nodal_fields import NodalFields, NodalValues
from ..discrete.pointwise import expanded
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, StepRefused
from ..model.calculus import scalar, vector
from ..model.fields import Fields, at_fields
from ..model.gas import refuse_isothermal
from ..model.names import checked_name
from ..model.terms import Process
from ..state import State
from .beside import ActsBeside, as_columns

# The largest product of a step and the rate at which the source feeds back on itself. A rotation
# then gains less than 0.1% of its speed in a turn.
_FEEDBACK = 0.1
_JUMP = 0.02  # The most that the midpoint rule may differ from Euler's, relative to the gas.


@dataclass(frozen=True, kw_only=True, eq=False)
class Source:
    """Rates per volume, each a number, UFL, or a function of the :class:`Fields`.

    Args:
        mass: Added to the density. It has the gas's velocity, and brings no heat.
        force: Added to the momentum, with as many components. Its work is kinetic energy.
        heating: Added to the internal energy. Cooling is negative. It follows the
            `broadening` of a :class:`Conduction`.
        name: What its columns in the history, `NAME_mass` and `NAME_energy`, start with.
    """

    mass: Any = None
    force: Any = None
    heating: Any = None
    name: str = "source"

    def __post_init__(self) -> None:
        checked_name("a Source", self.name)
        if self.mass is None and self.force is None and self.heating is None:
            raise SetupError("Source needs a mass, a force or a heating")

    def bind(self, problem: Problem, state: State) -> Process:
        if self.heating is not None:
            refuse_isothermal(problem.gas, f"the heating of {self.name!r}")
        return _Midpoint(self, discretised(problem), state)


class _Midpoint(ActsBeside):
    """The midpoint rule for density, velocity and internal energy, node by node."""

    def __init__(self, source: Source, problem: DiscreteProblem, state: State) -> None:
        self._gas = problem.gas
        self._boundary = problem.boundary
        fields = NodalFields(problem.cells, state.view.magnetic_field, tracers=state.tracers)
        rates = _rates(source, fields.s)
        name = f"the term {source.name!r}"
        self._changes = [not isinstance(expanded(rate), ufl.classes.Zero) for rate in rates]
        self.takes_drift = not self._changes[0]
        self._rates = NodalValues(name, fields, rates)
        state.follow(name, fields, rates, (0, 1, len(rates) - 1))
        self._state = state
        if self._changes[-1]:
            state.add_heating(lambda state: self._rates(state.view.columns, state.time)[-1])
        self._feedback = None
        if bounds := _feedback(rates, fields.s, self._gas.pressure(fields.s.density, 1)):
            self._feedback = NodalValues(name, fields, bounds)

    def max_step(self, state: State) -> float:
        if self._feedback is None:
            return math.inf
        bounds = self._feedback(state.view.columns, state.time)
        # A square root has no derivative at 0, but does not feed back for long.
        fastest = max(np.max(b, where=np.isfinite(b), initial=0) for b in bounds)
        return _FEEDBACK / fastest if fastest > 0 else math.inf

    def advance(self, state: State, time: float, dt: float) -> None:
        gas, middle = state.view.columns, time + dt / 2
        with np.errstate(all="ignore"):
            rates = self._broadened(gas, middle)
            if self._rates.reads_gas:
                early = rates
                rates = self._broadened(self._moved(gas, early, dt / 2), middle)
                self._refuse_jumps(gas, early, rates, dt)
            self._store(state.conserved.dat.data, gas, self._moved(gas, rates, dt), dt * rates[-1])

    def change_beside(
        self, state: State, time: float, dt: float, drifted: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        gas, middle = state.view.columns, time + dt / 2
        halfway = [(a + b) / 2 for a, b in zip(gas, as_columns(self._gas, drifted), strict=True)]
        with np.errstate(all="ignore"):
            rates = self._broadened(gas, middle)
            if self._rates.reads_gas:
                early, estimate = rates, self._moved(halfway, rates, dt / 2)
                rates = self._broadened(estimate, middle)
                if not (estimate[-1] > 0).all():
                    raise StepRefused("it and the other terms leave no pressure")
                self._refuse_jumps(gas, early, rates, dt)
            before = np.column_stack(halfway[1:-1])
            after = np.column_stack(self._moved(halfway, rates, dt)[1:-1])
        change = np.zeros_like(drifted)
        change[:, 1:-1], change[:, -1] = halfway[0][:, None] * (after - before), dt * rates[-1]
        return change, row_dots(change[:, 1:-1], before + after) / 2

    def _broadened(self, gas: list[np.ndarray], time: float) -> list[Any]:
        *others, heating = self._rates(gas, time)
        factor = self._state.broadening
        return [*others, heating / factor if self._changes[-1] and np.ndim(factor) else heating]

    def _refuse_jumps(
        self, gas: list[np.ndarray], early: list[Any], late: list[Any], dt: float
    ) -> None:
        """A switch, such as a cooling's cut-off, has no derivative for `max_step` to see."""
        density, *velocity, pressure = gas
        for k, (first, second) in enumerate(zip(early, late, strict=True)):
            if first is second:
                continue
            if k == 0:
                name, size = "density", density
            elif k <= len(velocity):
                name, size = "velocity", np.sqrt(pressure / density + sum(v * v for v in velocity))
            else:
                name, size = "pressure", self._gas.internal_energy(density, pressure)
            errors = np.abs(second - first) / size
            if (worst := dt / _JUMP * errors.max(initial=0)) > 1:
                place = self._boundary.cells.locate_node(int(errors.argmax()))
                message = f"its rate of the {name} jumps within the step at {place}"
                raise StepRefused(message, max(0.1, min(0.5, 1 / worst)))

    def _moved(self, gas: list[np.ndarray], rates: list[Any], dt: float) -> list[np.ndarray]:
        density, *velocity, pressure = gas
        if self._changes[0]:
            density = density + dt * rates[0]
        if any(self._changes[1:-1]):
            gains = np.empty((len(velocity), len(density)))
            for gain, rate in zip(gains, rates[1:-1], strict=True):
                np.multiply(rate, dt, out=gain)
            self._boundary.constrain(gains.T)
            velocity = [np.add(v, gain, out=gain) for v, gain in zip(velocity, gains, strict=True)]
        if self._changes[0] or self._changes[-1]:
            internal = self._gas.internal_energy(gas[0], pressure) + dt * rates[-1]
            pressure = self._gas.pressure(density, internal)
        return [density, *velocity, pressure]

    def _store(
        self, unknowns: np.ndarray, old: list[np.ndarray], new: list[np.ndarray], heat: Any
    ) -> None:
        """As changes, so that a small source on a fast flow is not lost in round-off."""
        gain = heat
        added = new[0] - old[0]
        if self._changes[0]:
            unknowns[:, 0] = new[0]
        for k, (before, after) in enumerate(zip(old[1:-1], new[1:-1], strict=True), 1):
            if any(self._changes[1:-1]):
                impulse = new[0] * (after - before)
                unknowns[:, k] += impulse
                gain = gain + impulse * (0.5 * (before + after))
            if self._changes[0]:
                unknowns[:, k] += added * before
                gain = gain + 0.5 * added * before**2
        unknowns[:, -1] += gain


def _rates(source: Source, s: Fields) -> list[Any]:
    """Those of the density, the velocity and the internal energy."""

    def given(keyword: str, default: Any) -> tuple[str, Any]:
        name = f"the {keyword} of {source.name!r}"
        coefficient = getattr(source, keyword)
        return name, default if coefficient is None else at_fields(name, coefficient, s)

    count = len(s.velocity)
    force = vector(*given("force", [0] * count), count)
    return [
        scalar(*given("mass", 0)),
        *(f / s.density for f in force),
        scalar(*given("heating", 0)),
    ]


def _feedback(rates: list[Any], s: Fields, pressure_per_heat: Any) -> list[Any]:
    """Estimates of the Jacobian's eigenvalues: its diagonal blocks, and loops through two."""
    variables = [s.density, s.velocity, s.pressure]
    blocks = [rates[:1], rates[1:-1], [pressure_per_heat * rates[-1]]]

    def size(row: int, column: int) -> Any:
        slopes = [ufl.diff(rate, variables[column]) for rate in blocks[row]]
        entries = [[expanded(d[k]) for k in np.ndindex(d.ufl_shape)] for d in slopes]
        sums = [total for row in entries if (total := sum(map(abs, row))) != 0]
        return functools.reduce(ufl.max_value, sums) if sums else ufl.zero()

    bounds = [size(k, k) for k in range(3)]
    bounds += [ufl.sqrt(size(a, b) * size(b, a)) for a, b in itertools.combinations(range(3), 2)]
    return [bound for bound in bounds if bound != 0]
