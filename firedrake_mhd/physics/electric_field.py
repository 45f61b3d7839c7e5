"""An electric field that is applied from outside."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ..discrete.drivers import QUIET
from ..discrete.nodal_fields import NodalFields, NodalValues
from ..discrete.problem import DiscreteProblem
from ..discrete.watch import variables
from ..model.calculus import vector
from ..model.fields import Fields, at_fields
from ..model.names import checked_name
from ..model.terms import OhmTerm
from ..state import State


@dataclass(frozen=True, eq=False)
class ElectricField:
    """Adds -curl E to the rate of H. Its energy comes from outside, and not from the gas.

    Args:
        field: E over μ, a coefficient with three components. -η j₀ sustains a current j₀.
        name: Its column in the history is `NAME_work`.
    """

    field: Any
    _: KW_ONLY
    name: str = "electric_field"
    is_applied: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checked_name("an ElectricField", self.name)

    def electric_field(self, s: Fields) -> Any:
        return at_fields("field", self.field, s)


class AppliedField:
    """An applied term's E at the nodes and in the present state, for the steps to follow."""

    def __init__(self, name: str, term: OhmTerm, problem: DiscreteProblem, state: State) -> None:
        cells, name = problem.cells, f"the electric field of {name!r}"
        self._view = state.view
        self._permeability = problem.permeability
        fields = NodalFields(cells, state.view.magnetic_field, tracers=state.tracers)
        components = vector(name, at_fields(name, term.electric_field, fields.s))
        self.comm = cells.comm
        self.starts = [0]
        self.steady = not any(variable is fields.s.time for variable in variables(components))
        if not self.steady:
            self._values = NodalValues(name, fields, components)

    def sample(self, time: float) -> np.ndarray:
        gas = self._view.columns
        with np.errstate(all="ignore"):
            values = self._values(gas, time)
        return np.column_stack([np.broadcast_to(value, len(gas[0])) for value in values])

    def quiet_sums(self, values: np.ndarray) -> np.ndarray:
        density, *_, pressure = self._view.columns
        return QUIET * np.sum(pressure / np.sqrt(density * self._permeability), keepdims=True)
