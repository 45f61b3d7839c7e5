"""Gravity, rotation and a declared equilibrium, as balance.h and forces.h take them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from enum import IntEnum

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import stabilisers
from ..compiled.batches import RECORD, in_batches, zeros
from ..discrete.coefficients import NodalGravity
from ..discrete.nodal import row_dots
from ..discrete.problem import DiscreteProblem
from ..model.primitive import field_expressions
from .falls import falls
from .graph import Graph, curvatures
from .layouts import Power, Pull


class Change(IntEnum):
    """How the forces have changed."""

    NONE = 0
    OWN = 1  # Only the gas's own gravity has, which is slow.
    GIVEN = 2


class Balance:
    """The body forces: gravity, that of Coriolis, and the support of the declared equilibrium.

    The share `staged` of them acts within the Runge-Kutta stages, where it cancels the pressure's
    gradient and the gas's inertia. The rest is an exact kick before and after those.

    Args:
        problem, graph: The nodes and their pairs.
        has_forces: Whether to apply the problem's. Else it balances only a swirl.
        active: The stabilisers that are on.

    Attributes:
        arrays: What the kernels need.
        gravity, frame, rest: The problem's gravity, frame and equilibrium, or None.
        has_flux_work: Whether work.py is to correct gravity's work.
        given_falls: Then the pairs' falls in the gravity that is not the gas's own.
    """

    def __init__(
        self, problem: DiscreteProblem, graph: Graph, has_forces: bool, active: frozenset[str]
    ) -> None:
        self._problem = problem
        self._graph = graph
        self.gravity = problem.nodal_gravity if has_forces else None
        self.frame = problem.orbital_frame if has_forces else None
        rest = self.rest = problem.equilibrium_gas if has_forces else None
        cells, count = problem.cells, problem.components
        nodes, pairs, lanes = len(graph.node_batches), len(graph.pair_batches), graph.lanes
        self.arrays = {
            "load": zeros(graph.rows, RECORD),
            "pull": zeros(graph.rows, RECORD),
            "slopes": zeros(graph.rows, RECORD),
            "jumps": zeros(pairs, 2 if rest is None else 3, lanes),
            "shears": zeros(pairs, count, lanes),
            "departure": zeros(pairs, count + 2, lanes),
            "gravity": zeros(nodes, count, lanes),
            "support": zeros(nodes, count + 2, lanes),
            "staged": zeros(nodes * lanes),
            "turning": zeros(nodes * lanes),
            "orbiting": zeros(nodes * lanes),
            "spin": zeros(3),
            "power": zeros(len(Power), lanes),
            "edges": graph.edges,
            **dict.fromkeys(("drift", "rest"), zeros(0)),
        }
        if cells.geometry.is_axisymmetric:
            inverse = curvatures(cells)
            radii = graph.at_ends(np.where(inverse > 0, cells.node_radii, 0)[:, None])[:, :, 0]
            self.arrays["radii"] = np.stack(list(radii), 1, zeros(radii.shape[1], 2, lanes))
        self._mass = cells.lumped_mass[:, None]
        # Per mass and per volume, and without what the boundary holds the nodes against.
        self.arrays |= {
            name: zeros(nodes * lanes, count) for name in ("free_gravity", "free_support")
        }
        self._free_gravity = self.arrays["free_gravity"][: len(self._mass)]
        self._free_support = self.arrays["free_support"][: len(self._mass)]
        # A declared flow is steady only with the work that it was declared with.
        self.has_flux_work = bool(
            self.gravity
            and self.gravity.has_own_part
            and "flux_work" in active
            and not problem.equilibrium_flows
        )
        self.arrays |= {
            name: zeros(nodes * lanes * self.has_flux_work) for name in ("worked", "kick_work")
        }
        self._revision = self._given_revision = -1
        self.move_to(0.0)
        if rest is not None:
            self._take_jumps(rest, "hyperviscosity" in active)

    def move_to(self, time: float) -> Change:
        """Read gravity and the frame's spin at a time."""
        self._time = time
        spin = self.arrays["spin"].copy()
        if self.frame is not None:
            self.arrays["spin"][:] = self.frame.spin(time)
        change = Change.GIVEN if (spin != self.arrays["spin"]).any() else Change.NONE
        if (gravity := self.gravity) is not None:
            gravity.move_to(time)
            if self._revision != gravity.revision:
                is_new = self._given_revision != gravity.given_revision
                change = max(change, Change.GIVEN if is_new else Change.OWN)
                self._take_gravity(gravity.values)
                self._revision, self._given_revision = gravity.revision, gravity.given_revision
        return change

    def find_support(self, rates: np.ndarray) -> None:
        """From what the fluxes alone do to the equilibrium's unknowns, at the owned nodes."""
        problem, rest = self._problem, self.rest
        assert rest is not None
        velocity = rest[:, 1:-1]
        mass = -rates[:, 0]
        force = -rates[:, 1:-1] - mass[:, None] * velocity
        heat = -rates[:, -1] - row_dots(velocity, force + mass[:, None] * velocity / 2)
        force -= self._mass * rest[:, :1] * problem.declared.pull
        support = np.column_stack([mass, force, heat]) + self._mass * problem.declared.on_gas
        self.arrays["support"][:] = in_batches(support, self._graph.lanes, 0)
        self._free_support[:] = support[:, 1:-1] / self._mass
        problem.boundary.constrain(self._free_support)

    @contextlib.contextmanager
    def as_declared(self) -> Iterator[None]:
        """Within the block, the pairs pull on the equilibrium as they did at its declaration."""
        problem = self._problem
        gravity = self.arrays["pull"][: len(self._mass), : problem.components].copy()
        now = problem.pull_on_equilibrium()
        at_rest = 0 if self.gravity is None else self.gravity.on_equilibrium
        self._set_pull(at_rest + problem.declared.pull - now)
        yield
        self._set_pull(gravity)

    def share_orbits(self) -> None:
        """Give the pairs what the kernels have noted at the nodes."""
        pull, owned = self.arrays["pull"], len(self._mass)
        pull[:owned, Pull.ORBITING] = self.arrays["orbiting"][:owned]
        self._graph.layout.update(pull, self.arrays["slopes"])

    def take_power(self) -> np.ndarray:
        """The rows of :class:`Power` since the last call."""
        power = self.arrays["power"].sum(axis=1)
        self.arrays["power"][:] = 0
        return power

    def turns(self) -> bool:
        """Whether the kernels have found any gas that turns."""
        return self._problem.cells.comm.allreduce(bool(self.arrays["turning"].any()), MPI.LOR)

    def has_kicks(self) -> bool:
        """Whether the stages leave out some of the force at an owned node."""
        has_any = self.gravity is not None or self.rest is not None
        return has_any and bool((self.arrays["staged"][: len(self._mass)] < 1).any())

    def turn(self, unknowns: np.ndarray, dt: float) -> None:
        """Give the nodes what they leave out of the Coriolis force, for a time."""
        if self.frame is not None:
            owned = len(self._mass)
            durations = dt * (1 - self.arrays["staged"][:owned])
            self.frame.turn(unknowns[:owned, 1:-1], self._time, durations)

    def _take_gravity(self, gravity: np.ndarray) -> None:
        graph = self._graph
        self.arrays["gravity"][:] = in_batches(self._mass * gravity, graph.lanes, 0)
        self._free_gravity[:] = gravity
        self._problem.boundary.constrain(self._free_gravity)
        self._set_pull(gravity)
        if self.gravity is not None and (self.rest is None or self.has_flux_work):
            self._take_falls(self.gravity)

    def _take_falls(self, gravity: NodalGravity) -> None:
        graph = self._graph
        batches, _, lanes = graph.edges.shape
        jumps = self.arrays["jumps"][:batches]
        if self._given_revision != gravity.given_revision:
            rules = falls(gravity, graph.rows_at_ends, graph.edge_rows())
            if self.rest is None:
                jumps[:] = rules.reshape(2, batches, lanes).swapaxes(0, 1)
            if gravity.has_own_part:
                self._plain_falls, self.given_falls = rules[0].reshape(-1, lanes), rules.sum(axis=0)
        if gravity.potential is not None and self.rest is None:
            potential = graph.layout.with_ghosts(gravity.potential)
            ends = potential.take(graph.arrays["pairs"][:batches])
            np.subtract(self._plain_falls + ends[:, 0], ends[:, 1], out=jumps[:, 0])

    def _set_pull(self, gravity: np.ndarray) -> None:
        """A declared flow spreads all of it over the pairs."""
        pull = self.arrays["pull"]
        pull[: len(gravity), : gravity.shape[1]] = gravity
        pull[:, Pull.ORBITING] = self.rest is not None
        self._graph.layout.update(pull)

    def _take_jumps(self, rest: np.ndarray, is_damped: bool) -> None:
        first, second = self._graph.at_ends(rest)
        jumps = self.arrays["jumps"][: len(first)]
        jumps[:] = (second - first)[:, [0, -1, -1]]
        # A strong field's hyperviscosity damps the modes of what it confines, unless that is steep.
        problem = self._problem
        weight = (rest[:, :1] * problem.declared.pull)[:, : problem.cells.dimension]
        ends = self._graph.at_ends(np.column_stack([is_damped * _strong_share(problem), weight]))
        weights = (ends[:, :, 1:].mean(axis=0) * self._graph.edges).sum(axis=1)
        gentle = np.minimum(first[:, -1], second[:, -1]) / np.maximum(first[:, -1], second[:, -1])
        jumps[:, 2] += gentle * ends[:, :, 0].min(axis=0) * (weights - jumps[:, 2])
        if self._problem.equilibrium_flows:
            self.arrays["shears"][: len(first)] = (second - first)[:, 1:-1]
            mean = (first + second)[:, 1 : 1 + self._problem.cells.dimension] / 2
            self.arrays["drift"] = zeros(*mean.shape)
            self.arrays["drift"][:] = mean
            self.arrays["rest"] = in_batches(rest[:, [0, -1]], self._graph.lanes, 1)


def _strong_share(problem: DiscreteProblem) -> np.ndarray:
    """How far the equilibrium's field is strong at each node, as the magnetic step judges it."""
    cells, rest = problem.cells, problem.equilibrium_gas
    assert problem.equilibrium is not None and rest is not None
    field = field_expressions(problem.equilibrium, problem.permeability, cells.geometry)
    squared = sum(component**2 for component in field[: cells.dimension])
    if cells.dimension == 1 or squared == 0:
        return np.zeros(len(rest))
    integrals = fd.assemble(squared * fd.TestFunction(cells.nodal_space) * cells.geometry.dx(2))
    alfven = np.sqrt(
        problem.permeability * integrals.dat.data_ro / (cells.lumped_mass * rest[:, 0])
    )
    signal = problem.gas.sound_speed(rest[:, 0], rest[:, -1]) + np.linalg.norm(
        rest[:, 1:-1], axis=1
    )
    return np.clip(alfven / (stabilisers.NUMBERS["STRONG_FIELD"] * signal) - 1, 0, 1)
