"""The potential that the gas itself makes, through the steps.

It is solved for once a step, at the end. The next step then has the gravity of its own middle, from
the potential's last rate of change, and balances that as it does any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from ..discrete.problem import DiscreteProblem
from ..errors import SetupError, on_all_ranks
from ..model.terms import Potential, has_method
from ..state import State

_SLIVER = 0.1  # A step that is shorter than this share of the last shows the solves' errors.


class Attraction:
    """Call it on all ranks.

    Attributes:
        name: That of its first term, for messages.
    """

    def __init__(self, problem: DiscreteProblem, state: State, terms: Mapping[str, Any]) -> None:
        assert problem.nodal_gravity is not None
        self._gravity, self._cells, self._state = problem.nodal_gravity, problem.cells, state
        self.name = next(iter(terms))
        with on_all_ranks(self._cells.comm):
            self._parts: list[Potential] = [term.bind_potential(problem) for term in terms.values()]
        for name, part in zip(terms, self._parts, strict=True):
            if not (has_method(part, "potential") and has_method(part, "max_step")):
                raise SetupError(
                    f"bind_potential of the term {name!r} must return an object with the methods "
                    f"potential and max_step, not {part!r:.60}"
                )
        self._potential = fd.Function(self._cells.nodal_space, name="gravitational_potential")
        state.add_field("gravitational_potential", self._potential)
        state.measures["gravitational_energy"] = self._energy
        self._density = np.full(self._cells.layout.owned, np.nan)
        self._span = 0.0
        if problem.equilibrium_gas is not None:
            self._gravity.attract_equilibrium(self._of(problem.equilibrium_gas[:, 0]))

    def max_step(self, state: State) -> float:
        """This rank's largest half step."""
        with on_all_ranks(self._cells.comm):
            return min(
                float(part.max_step(state.conserved.dat.data_ro[:, 0])) for part in self._parts
            )

    def begin(self, dt: float) -> None:
        """Set the gravity of an attempt at a step."""
        self._before = self._present().copy()
        self._gravity.attract(self._before + dt / 2 * self._rate.dat.data_ro.ravel())

    def accept(self, dt: float) -> None:
        """Follow the step's change of the density."""
        change = self._present() - self._before
        if self._gravity.settle_work is not None:
            self._gravity.settle_work(self._state, self._before + change / 2)
        if dt > _SLIVER * self._span:
            self._rate.dat.data_wo.ravel()[:] = change / dt
        self._span = max(dt, self._span / 2)

    @property
    def _rate(self) -> fd.Function:
        return self._state.remembered("rate_of_potential", 1)

    def _present(self) -> np.ndarray:
        density = self._state.conserved.dat.data_ro[:, 0]
        if self._cells.comm.allreduce(not np.array_equal(density, self._density)):
            self._density = density.copy()
            self._potential.dat.data_wo[:] = self._of(self._density)
        return self._potential.dat.data_ro

    def _of(self, density: np.ndarray) -> np.ndarray:
        with on_all_ranks(self._cells.comm):
            return np.sum([part.potential(density) for part in self._parts], axis=0)

    def _energy(self) -> float:
        potential = self._present()
        return self._cells.lumped_mass @ (self._density * potential) / 2
