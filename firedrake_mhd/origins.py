"""Where a simulation's first state and history come from."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from . import remeshing
from .discrete.nodal import nodal_function
from .discrete.nodal_data import DeclaredForces
from .discrete.problem import DiscreteProblem, Problem
from .discretisation import EQUILIBRIUM, Discretisation
from .errors import SetupError
from .magnetic.initial.potential import split_potential
from .model.primitive import field_expressions
from .output.checkpoint_file import Stored
from .output.journal import Journal
from .remeshing.released import migrate_section
from .stepping.clock import Clock


class Origin:
    """The problem's own initial state. The other origins replace that.

    Attributes:
        problem: What to discretise.
        needs_initial_field: Whether its H is wanted, which is dear to find.
    """

    needs_initial_field = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def start(self, new: Discretisation) -> Journal:
        """Set the state and the clock of a fresh discretisation, and return the history."""
        return self._new_journal([new.diagnostics()])

    def declared_earlier(self, new: DiscreteProblem) -> DeclaredForces | None:
        """Those that the equilibrium was declared under, if the run has changed them since."""
        return None

    def _new_journal(self, rows: list[dict[str, float]]) -> Journal:
        journal = Journal(rows)
        journal.identity = self.problem.mesh.comm.bcast(journal.identity)
        return journal


class Restart(Origin):
    """A checkpoint."""

    needs_initial_field = False

    def __init__(self, problem: Problem, stored: Stored) -> None:
        stored.check_problem(problem)
        super().__init__(problem)
        self._stored = stored

    def declared_earlier(self, new: DiscreteProblem) -> DeclaredForces | None:
        assert new.equilibrium_gas is not None
        stored, count = self._stored.memory.get(EQUILIBRIUM), new.components
        ends = np.cumsum([count + 2, count, count + 2, count])
        if stored is None or stored.ufl_shape != (ends[-1],):
            return None
        gas, pull, on_gas, on_field = np.hsplit(stored.dat.data_ro.copy(), ends[:-1])
        is_another = not _is_close(gas, new.equilibrium_gas)
        has_changed = not _is_close(pull, new.pull_on_equilibrium())
        is_another, has_changed = new.cells.comm.allreduce(np.array([is_another, has_changed], int))
        return DeclaredForces(pull, on_gas, on_field) if has_changed and not is_another else None

    def start(self, new: Discretisation) -> Journal:
        stored = self._stored
        stored.fill(new.state)
        clock = new.splitting.clock = Clock(**stored.description["clock"])
        stored_energy = migrate_section(stored.description, new.problem, new.state)
        present = new.diagnostics()
        if stored_energy is None:
            stored.check_totals(present)
        else:
            change = present["magnetic_energy"] - stored_energy
            energies = {n: present[n] - change for n in ("magnetic_energy", "total_energy")}
            stored.check_totals(present | energies)
            booked = new.state.budgets.get("remesh_energy", 0.0)
            new.state.budgets["remesh_energy"] = booked + change * (new.problem.mesh.comm.rank == 0)
            present = new.diagnostics()
        rows = _continued(stored.history, new, stored.in_stored_order(present))
        identity = stored.description["identity"]
        return Journal(rows, identity, restarted=True, served_step=clock.steps)


class Remeshing(Origin):
    """The same run on another mesh."""

    needs_initial_field = False

    def __init__(
        self, problem: Problem, old: Discretisation, history: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(problem)
        self._old = old
        self._history = history

    def declared_earlier(self, new: DiscreteProblem) -> DeclaredForces | None:
        old = self._old.problem
        if old.equilibrium is None:
            return None
        change = old.pull_on_equilibrium() - old.declared.pull
        if not old.cells.comm.allreduce(change.any()):
            return None

        def moved(rows: np.ndarray) -> np.ndarray:
            function = nodal_function(old.cells, rows.shape[1])
            function.dat.data_wo[:] = rows
            return remeshing.interpolated(function, new.mesh).dat.data_ro

        pull = new.pull_on_equilibrium() - moved(change)
        return DeclaredForces(pull, moved(old.declared.on_gas), moved(old.declared.on_field))

    def start(self, new: Discretisation) -> Journal:
        old = self._old
        if old.spin_up is not None:
            old.spin_up.follow(old.splitting.clock.time)
        old.state.view.refresh()
        before = old.diagnostics()
        known, again = self._known_field(new)
        new.magnetic.set_departure(
            again + remeshing.transfer(old.state, known, new.problem, new.state)
        )
        new.splitting.clock = dataclasses.replace(
            old.splitting.clock, change_limit=math.inf, balance_limit=math.inf
        )
        remeshing.book(old.state, before, new.state, new.diagnostics())
        present = new.diagnostics()
        return self._new_journal([*_continued(self._history, new, present)[:-1], present])

    def _known_field(self, new: Discretisation) -> tuple[Any, Any]:
        """The part of H that each mesh finds for itself, and what the new one has to be told of it.

        That is the equilibrium's field, since each mesh has a discrete balance of its own. Else it
        is any potential field of the start, so that the boundary keeps its flux.
        """
        old = self._old
        spaces, problem = old.state.spaces, old.problem
        nothing = ufl.zero(spaces.components)
        if new.problem.equilibrium is not None:
            if old.magnetic.equilibrium_field is None:
                raise SetupError(
                    "an equilibrium cannot be declared in remeshed, only kept or dropped"
                )
            return spaces.as_vector(old.magnetic.equilibrium_field), nothing
        initial = field_expressions(problem.initial, problem.permeability, spaces.cells.geometry)
        split = split_potential(initial, spaces)
        if split.discrete is None:
            return nothing, nothing
        known = spaces.as_vector([split.discrete, *map(fd.Function, spaces.parts[1:])])
        return known, remeshing.moved(
            ufl.as_vector(split.potential), problem.mesh, new.problem.mesh
        )


def _is_close(first: np.ndarray, second: np.ndarray) -> bool:
    """To the round-off of the size of each row."""
    sizes = np.linalg.norm(first, axis=1, keepdims=True)
    return bool(np.all(np.abs(first - second) <= 1e-9 * np.abs(first) + 1e-14 * sizes))


def _continued(
    history: Mapping[str, np.ndarray], new: Discretisation, present: Mapping[str, float]
) -> list[dict[str, float]]:
    """An earlier history's rows, with the present columns."""
    missing = np.full(len(history["time"]), np.nan)
    # What that run had no budget of did not act in it, but for the artificial heating.
    idle = new.state.budgets.keys() - {"artificial_heating"}
    known = dict.fromkeys(idle, np.zeros_like(missing)) | dict(history)
    columns = [known.get(name, missing).tolist() for name in present]
    return [dict(zip(present, row, strict=True)) for row in zip(*columns, strict=True)]
