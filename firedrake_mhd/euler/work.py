"""The work of a gravity that the gas itself makes.

The stages give each node its weight times its velocity. But the viscosity moves mass too, and would
lift it out of a collapsed core for nothing. So after a step, the work is made up to that of the
mass that each pair has carried, in the mean of the old and the new potential (Mullen, Hanawa and
Gammie 2021). The total energy with its gravitational part is then conserved.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..compiled.batches import zeros
from ..compiled.parloops import Program
from ..discrete.problem import DiscreteProblem
from ..state import State
from .balance import Balance
from .graph import Graph

_MOST_TAKEN = 0.5  # Of a node's energy. What it owes beyond that is not taken.


class FluxWork:
    """The stages call :meth:`add` in each half of a step, and the splitting :meth:`settle`."""

    def __init__(self, problem: DiscreteProblem, graph: Graph, balance: Balance) -> None:
        assert balance.gravity is not None
        self._gravity = balance.gravity
        self._gravity.settle_work = self.settle
        self._graph, self._balance, self._cells = graph, balance, problem.cells
        boundary, pairs = problem.boundary, len(graph.limited_batches) * graph.lanes
        self._held = np.concatenate([boundary.inflow_nodes, boundary.reservoir_nodes])
        nodes = len(graph.node_batches) * graph.lanes
        self._arrays = {
            "carried": zeros(pairs),
            "given_falls": zeros(pairs),
            "owed": zeros(graph.rows),
            "places": zeros(graph.rows, 2),
            "unknowns": zeros(nodes, problem.components + 2),
            "down": balance.arrays["free_gravity"],
        }
        self._arrays["unknowns"][:, [0, -1]] = self._arrays["places"][:, 1:] = 1
        program = Program(
            problem.cells.comm,
            [Path(__file__).parent / "kernels/work.c"],
            constants={"COMPONENTS": problem.components, "MOST_TAKEN": _MOST_TAKEN},
            arrays=self._arrays | {name: graph.arrays[name] for name in ("pairs", "inverse_mass")},
            numbers={},
        )
        self._pairs = program.loop("euler_work_pairs", graph.limited_batches)
        self._nodes = program.loop("euler_work_nodes", graph.node_batches)
        self._potential: np.ndarray | None = None
        self._falls: list[np.ndarray] = []

    def add(self, carried: np.ndarray) -> None:
        """Take the pairs' masses and the nodes' work. A new potential means a new attempt."""
        arrays = self._arrays
        if self._potential is not self._gravity.potential:
            self._potential, self._falls = self._gravity.potential, []
            arrays["carried"][:] = arrays["owed"][:] = 0
        arrays["carried"] += carried[: len(arrays["carried"])]
        for worked in (self._balance.arrays[name] for name in ("worked", "kick_work")):
            arrays["owed"][: len(worked)] -= worked
        self._falls.append(self._balance.given_falls)

    def settle(self, state: State, potential: np.ndarray) -> None:
        """Give the gas what it is owed, for the step's mean potential."""
        arrays, owned = self._arrays, len(potential)
        unknowns = state.conserved.dat.data
        first, last = self._falls[0], self._falls[-1]
        arrays["given_falls"][:] = first if first is last else (first + last) / 2
        arrays["places"][:owned, 0], arrays["places"][:owned, 1] = potential, unknowns[:, 0]
        self._graph.layout.update(arrays["places"])
        self._pairs()
        arrays["owed"][self._held] = 0
        arrays["unknowns"][:owned] = unknowns
        self._nodes()
        unknowns[:] = arrays["unknowns"][:owned]
        state.budgets["gravity_work"] += self._cells.lumped_mass @ arrays["owed"][:owned]
