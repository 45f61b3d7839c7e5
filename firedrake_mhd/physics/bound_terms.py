"""What the package does around each term: the boundary, positivity and the budgets."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from ..discrete.nodal import accelerate, row_dots
from ..discrete.problem import DiscreteProblem
from ..errors import SetupError, StepRefused, on_all_ranks
from ..model.terms import Term, has_method
from ..state import State
from .beside import ActsBeside

# The least share of the energy that is internal. Below it the Euler solver would fail instead.
_RESOLVED = 1e-14


class BoundTerm:
    """A term's process with the same methods. Call them on all ranks.

    Args:
        name: For messages.
        term, problem, state: What to bind.
        budgets: The columns of the history that get its mass and its energy.

    Attributes:
        takes_drift: Whether it has :meth:`change_beside`.
    """

    def __init__(
        self, name: str, term: Term, problem: DiscreteProblem, state: State, budgets: dict[int, str]
    ) -> None:
        self.name = name
        self._budgets = budgets
        self.energy_budget = budgets[-1]
        self._cells = problem.cells
        self._boundary = problem.boundary
        self._gas = problem.gas
        boundary = problem.boundary
        held = boundary.wall_nodes, boundary.inflow_nodes, boundary.reservoir_nodes
        self._held = np.unique(np.concatenate(held))
        with on_all_ranks(self._cells.comm):
            self._process = term.bind(problem, state)
        for method in ("max_step", "advance"):
            if not has_method(self._process, method):
                raise SetupError(
                    f"bind of the term {name!r} must return an object with a method {method}, "
                    f"not {self._process!r:.60}"
                )
        self.takes_drift = isinstance(self._process, ActsBeside) and self._process.takes_drift
        for column in budgets.values():
            state.budgets.setdefault(column, 0.0)

    def max_step(self, state: State) -> float:
        """This rank's largest step."""
        with on_all_ranks(self._cells.comm):
            return float(self._process.max_step(state))

    def advance(self, state: State, time: float, dt: float) -> None:
        """Advance a state whose view is up to date, and leave it so, or raise StepRefused."""
        unknowns = state.conserved.dat.data_ro
        before = {column: unknowns[:, column].copy() for column in self._budgets}
        tracers = state.tracer_totals()
        held = unknowns[self._held]
        old = state.view.columns
        with on_all_ranks(self._cells.comm):
            with self._naming_refusals():
                accepted = self._process.advance(state, time, dt) is not False
            if not accepted:
                raise StepRefused(f"the term {self.name!r} refused the step")
            unknowns = state.conserved.dat.data
            with np.errstate(all="ignore"):
                self._hold_boundary(unknowns, held)
            state.view.refresh()
            self._check(unknowns, old, state.view.columns)
        for column, name in self._budgets.items():
            state.budgets[name] += self._cells.lumped_mass @ (unknowns[:, column] - before[column])
        for name, total in state.tracer_totals().items():
            state.budgets[f"{name}_added"] += total - tracers[name]

    def change_beside(self, state: State, time: float, dt: float, drifted: np.ndarray) -> Any:
        """The change of :meth:`ActsBeside.change_beside`, whose energy is booked."""
        with on_all_ranks(self._cells.comm), self._naming_refusals():
            change, work = cast(ActsBeside, self._process).change_beside(state, time, dt, drifted)
        change[self._overwritten] = change[self._boundary.reservoir_nodes] = 0
        state.budgets[self.energy_budget] += self._cells.lumped_mass @ (change[:, -1] + work)
        return change

    @property
    def _overwritten(self) -> np.ndarray:
        """The nodes at which an inflow holds all of the gas."""
        nodes = [inflow.nodes[inflow.overwritten] for _, inflow in self._boundary.inflows]
        return np.concatenate([np.zeros(0, dtype=int), *nodes])

    @contextlib.contextmanager
    def _naming_refusals(self) -> Iterator[None]:
        try:
            yield
        except StepRefused as refusal:
            raise StepRefused(f"the term {self.name!r}: {refusal}", refusal.shrink) from None

    def _hold_boundary(self, unknowns: np.ndarray, before: np.ndarray) -> None:
        """Undo what the boundaries forbid, and make no heat of it."""
        if not len(self._held):
            return
        boundary = self._boundary
        rows = unknowns[self._held]
        velocity, old = rows[:, 1:-1] / rows[:, :1], before[:, 1:-1] / before[:, :1]
        allowed = old.copy()
        walls = np.searchsorted(self._held, boundary.wall_nodes)
        fed = np.searchsorted(self._held, boundary.reservoir_nodes)
        allowed[fed] = velocity[fed]
        allowed[walls] = old[walls] + boundary.along_walls((velocity - old)[walls])
        rows[:, -1] += rows[:, 0] * row_dots(allowed - velocity, allowed + velocity) / 2
        rows[:, 1:-1] += rows[:, :1] * (allowed - velocity)
        whole = np.searchsorted(self._held, self._overwritten)
        rows[whole] = before[whole]
        at_base = before[fed]
        accelerate(at_base, (allowed - old)[fed])
        rows[fed] = at_base
        unknowns[self._held] = rows

    def _check(self, unknowns: np.ndarray, old: list[np.ndarray], new: list[np.ndarray]) -> None:
        internal = self._gas.internal_energy(new[0], new[-1])
        for name, before, after, fine in (
            ("density", old[0], new[0], (new[0] > 0) & (self._gas.covolume * new[0] < 1)),
            ("pressure", old[-1], new[-1], internal > np.abs(_RESOLVED * unknowns[:, -1])),
        ):
            if not fine.all():
                faults = np.flatnonzero(~fine)
                with np.errstate(all="ignore"):
                    shares = np.nan_to_num(before[faults] / (before - after)[faults], nan=1)
                node, share = faults[shares.argmin()], shares.min()
                raise StepRefused(
                    f"the term {self.name!r} takes the {name} from {before[node]:.3g} to "
                    f"{after[node]:.3g} at {self._cells.locate_node(node)}",
                    float(np.clip(share / 2, 0.05, 0.5)),
                )
