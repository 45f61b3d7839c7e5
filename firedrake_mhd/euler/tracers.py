"""Carrying the tracers with the mass that the Euler step's pairs have moved."""

from __future__ import annotations

from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import stabilisers
from ..compiled.batches import zeros
from ..compiled.parloops import Program
from ..discrete.boundary.patches import Patch
from ..discrete.nodal_fields import NodalFields, NodalValues
from ..discrete.problem import DiscreteProblem
from ..errors import SetupError, StepRefused, refuse_if_any
from ..model.calculus import scalar
from ..model.fields import at_fields, at_time
from ..model.primitive import tracer_expressions
from ..state import State
from .boundary import FluidBoundary
from .graph import Graph
from .ties import tied

_PAIR_KERNELS = ("mass", "upwind", "correction", "common", "limited")
_NODE_KERNELS = ("begin", "upwind", "room", "finish")
_MOST_PASSES = 200
_ROUND_OFF = 1e-12


class Gas(IntEnum):
    """A node's mass that came and went, and its mass and density afterwards."""

    IN = 0
    OUT = 1
    MASS = 2  # It is -1 at an inflow.
    DENSITY = 3


class Tracer(IntEnum):
    """What the kernels keep of one tracer at a node."""

    VALUE = 0
    LEAVING = 1  # The fraction in the mass that went.
    GAIN = 2  # The upwind sum, and later the upwind result.
    CENTRAL = 3  # The central sum, and later an estimate of the change.
    LOWEST = 4
    HIGHEST = 5
    RISE = 6  # The sums of the corrections, and later the shares of them that fit the bounds.
    FALL = 7


class TracerTransport:
    """One update for all three Runge-Kutta stages, which keeps each fraction in local bounds.

    `carried` is the mass that the Euler kernels have moved along each pair.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        graph: Graph,
        boundary: FluidBoundary,
        active: frozenset[str],
        carried: np.ndarray,
    ) -> None:
        self._cells = problem.cells
        self._layout = graph.layout
        self._boundary = problem.boundary
        pairs, rows = len(graph.pair_batches) * graph.lanes, graph.rows
        self._gas, self._tracer = zeros(rows, len(Gas)), zeros(rows, len(Tracer))
        self._gas[:, Gas.MASS] = 1
        self._values = zeros(rows)
        self._leaving = zeros(rows)
        self._common = zeros(pairs)
        program = Program(
            problem.cells.comm,
            [Path(__file__).parent / "kernels/tracers.c"],
            constants=stabilisers.macros("tracer_dissipation"),
            arrays={
                **{name: graph.arrays[name] for name in ("pairs", "pair_mass")},
                "carried": carried,
                "corrections": zeros(pairs),
                "common": self._common,
                "gas": self._gas,
                "tracer": self._tracer,
                "values": self._values,
                "leaving": self._leaving,
            },
            numbers={"is_tied": 0.0, "round_off": 0.0}
            | stabilisers.switches(active, "tracer_dissipation"),
            records=[Gas, Tracer],
        )
        self._numbers = program.numbers
        self._pairs = {
            n: program.loop(f"tracer_{n}_pairs", graph.limited_batches) for n in _PAIR_KERNELS
        }
        self._nodes = {
            n: program.loop(f"tracer_{n}_nodes", graph.node_batches) for n in _NODE_KERNELS
        }
        self._edge = boundary.exchanging_nodes
        self._open_nodes = boundary.open_nodes
        self._inflows = [
            (inflow, self._given(patch.name, patch.gas.state, inflow.nodes))
            for patch, inflow in problem.boundary.inflows
        ]
        self._reservoirs = [self._reservoir(p) for p in problem.boundary.patches if p.gas.porous]

    @PETSc.Log.EventDecorator("MHDTracers")
    def advance(self, state: State, density: np.ndarray, start: float, end: float) -> None:
        """Follow the gas from the state's density to this one, which it has at `end`."""
        cells = self._cells
        edge = self._edge
        gas = self._gas[: len(density)]
        gas[:, Gas.IN] = gas[:, Gas.OUT] = 0
        self._pairs["mass"]()
        gas[:, Gas.DENSITY] = density
        np.multiply(cells.lumped_mass, density, out=gas[:, Gas.MASS])
        old = cells.lumped_mass[edge] * state.conserved.dat.data_ro[edge, 0]
        new, net = gas[edge, Gas.MASS], gas[edge, Gas.IN] - gas[edge, Gas.OUT]
        # What crosses the boundary is mixed in before the transport, or taken out after it.
        entered, left = np.maximum(new - old - net, 0), np.maximum(old + net - new, 0)
        held, is_given, given = self._outside(end, (start + end) / 2)
        gas[edge, Gas.MASS] = np.where(held, -1, new + left)
        self._layout.update(self._gas)
        passing = np.flatnonzero(gas[:, Gas.IN] > gas[:, Gas.MASS])
        passing = passing[gas[passing, Gas.MASS] > 0]

        values = self._values[: len(density)]
        fixed = edge[held]

        def prepare(number: int, function: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """All but the limiting of the corrections."""
            values[:] = function.dat.data_ro
            before = values[edge]
            outside = np.where(is_given, given[number], before)
            values[edge] += ~held * entered / (old + entered) * (outside - before)
            self._upwind(passing)
            received = self._tracer[fixed, Tracer.GAIN] + net[held] * before[held]
            self._tracer[fixed, Tracer.CENTRAL] = given[number, held] - before[held]
            self._find_room()
            return before, outside, received

        functions = list(state.tracers.values())
        ties = tied(cells.comm, [function.dat.data_ro for function in functions])
        if ties:
            self._common[:] = 1
        for number, size in ties.items():
            prepare(number, functions[number])
            self._numbers.round_off = _ROUND_OFF * size
            self._pairs["common"]()
        for number, (name, function) in enumerate(state.tracers.items()):
            before, outside, received = prepare(number, function)
            self._numbers.is_tied = float(number in ties)
            self._pairs["limited"]()
            self._nodes["finish"]()
            received += self._tracer[fixed, Tracer.CENTRAL]
            values[fixed] = given[number, held]
            function.dat.data_wo[:] = values
            added = entered * outside - left * values[edge]
            added[held] = (new * values[edge] - old * before)[held] - received
            state.budgets[f"{name}_added"] += added.sum()

    def _upwind(self, passing: np.ndarray) -> None:
        """More mass passes through some nodes than they had, and has some of what they receive."""
        comm = self._cells.comm
        gas = self._gas[passing]
        shares = (
            (gas[:, Gas.IN] - gas[:, Gas.MASS])
            / gas[:, Gas.IN]
            / np.maximum(gas[:, Gas.OUT], 1e-300)
        )
        self._leaving[:] = self._values
        for _ in range(_MOST_PASSES):
            self._nodes["begin"]()
            self._layout.update(self._tracer)
            self._pairs["upwind"]()
            own, mixed = self._values[passing], shares * self._tracer[passing, Tracer.GAIN]
            round_off = 1e-15 * (np.abs(own) + np.abs(mixed))
            settled = np.all(np.abs(own + mixed - self._leaving[passing]) <= round_off)
            if comm.allreduce(bool(settled), op=MPI.LAND):
                self._nodes["upwind"]()
                return
            self._leaving[passing] = own + mixed
        raise StepRefused("the tracers pass through too many nodes in one step")

    def _find_room(self) -> None:
        self._layout.update(self._tracer)
        self._pairs["correction"]()
        self._nodes["room"]()
        self._layout.update(self._tracer)

    def _outside(self, end: float, middle: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edge's nodes that are overwritten, those that have tracers outside, and these."""
        held, is_given = np.zeros((2, len(self._edge)), dtype=bool)
        given = np.zeros((len(self._boundary.tracers), len(self._edge)))
        if (far := self._boundary.surroundings) is not None:
            rows = self._edge.searchsorted(self._open_nodes)
            is_given[rows] = True
            given[:, rows] = far.tracers[far.nodes.searchsorted(self._open_nodes)].T
        for inflow, values in self._inflows:
            for flags, time in ((inflow.fed, middle), (inflow.overwritten, end)):
                rows = self._edge.searchsorted(inflow.nodes[flags])
                is_given[rows] = True
                given[:, rows] = self._at(values, time, inflow.nodes)[:, flags]
            held[rows] = True
        for nodes, values in self._reservoirs:
            rows = self._edge.searchsorted(nodes)
            is_given[rows] = True
            given[:, rows] = self._at(values, middle, nodes)
        return held, is_given, given

    def _given(self, name: str, state: Any, nodes: np.ndarray) -> NodalValues:
        fields = NodalFields(self._cells, ufl.zero(self._boundary.components), nodes)
        declared = self._boundary.tracers
        given = tracer_expressions(name, at_time(name, state, fields.s.time), declared)
        return NodalValues(
            f"a tracer of {name}", fields, [given.get(n, ufl.zero()) for n in declared]
        )

    def _reservoir(self, patch: Patch) -> tuple[np.ndarray, NodalValues]:
        nodes, name = self._boundary.nodes_won_by(patch), f"a tracer of {patch.name}"
        fields = NodalFields(self._cells, ufl.zero(self._boundary.components), nodes)
        given = [(patch.gas.tracers or {}).get(tracer, 0) for tracer in self._boundary.tracers]
        values = NodalValues(
            name, fields, [scalar(name, at_fields(name, g, fields.s)) for g in given]
        )
        if values.reads_gas:
            raise SetupError(f"{name} can depend on the position and the time, but not on the gas")
        return nodes, values

    def _at(self, values: NodalValues, time: float, nodes: np.ndarray) -> np.ndarray:
        unread = [np.zeros(len(nodes))] * (self._boundary.components + 2)
        found = np.array([np.broadcast_to(v, len(nodes)) for v in values(unread, time)])
        bad = nodes[~np.isfinite(found).all(axis=0)]
        place = self._cells.locate_node(bad[0]) if len(bad) else None
        refuse_if_any(self._cells.comm, place and f"a tracer that enters is not finite at {place}")
        return found
