"""States that are given on the boundary."""

from __future__ import annotations

import functools
from typing import Any, Protocol

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from ...errors import SetupError, refuse_if_any
from ...model.calculus import check_mesh
from ...model.fields import Time
from ...model.gas import Gas
from ...model.primitive import Primitive, component_count, field_expressions, fluid_expressions
from ..drivers import Driver
from ..geometry.cells import Cells
from ..nodal import (
    accelerate,
    check_fluid,
    conserved_values,
    interpolation,
    nodal_function,
    row_dots,
    unit_rows,
)
from ..watch import Watch, variables
from .inflow_field import FieldExcess
from .sliding import Sliding


class Surface(Protocol):
    """What the states need of the boundary."""

    cells: Cells
    gas: Gas
    permeability: float
    components: int
    tracers: list[str]
    outflow_facets: np.ndarray
    inflow_nodes: np.ndarray

    def areas(self, flags: np.ndarray) -> np.ndarray: ...

    def normals(self, flags: np.ndarray) -> np.ndarray: ...


class BoundaryState:
    """A state given on the nodes of some facets, which follows the time and the user's Constants.

    Attributes:
        nodes: The owned nodes of the facets.
        excess: Gives the :class:`FieldExcess` of H, which is built when first asked for.
        function: Density, velocity, pressure and H. It is meaningful at those facets only.
        steady: Whether it is given without the time.
        drivers: One if it is a function of the time, and else none.
        field_expressions: Those of H.
        states_field: Whether it has a field at all, if only of zeros.
    """

    def __init__(self, boundary: Surface, name: str, state: Any, flags: np.ndarray) -> None:
        cells = self._cells = boundary.cells
        self._gas = boundary.gas
        self._name = name
        self._components = boundary.components
        self._time = Time(0.0)
        self.comm = cells.comm
        self.permeability = boundary.permeability
        self.steady = isinstance(state, Primitive)
        state = state if self.steady else state(self._time)
        if not isinstance(state, Primitive):
            raise SetupError(f"the {name} function must return a Primitive, not {state!r:.60}")
        if component_count(state) != self._components:
            raise SetupError(
                f"the {name} vectors have {component_count(state)} components, "
                f"but the initial ones have {self._components}"
            )
        field = field_expressions(state, boundary.permeability, cells.geometry, is_live=True)
        self.field_expressions = field
        given = state.magnetic_field, state.magnetic_flux_density, state.vector_potential
        self.states_field = any(each is not None for each in given)
        expressions = fluid_expressions(state) + field
        check_mesh(f"the {name} state", expressions, cells.mesh)
        self.nodes = np.flatnonzero(boundary.areas(flags))
        self.function = nodal_function(cells, len(expressions))
        self.excess = functools.cache(
            functools.partial(FieldExcess, cells, self.nodes, field, self.function)
        )
        touching = np.flatnonzero(np.isin(cells.local_nodes, self.nodes).any(axis=1))
        subset = cells.mesh.cell_set(np.unique(touching // cells.layers))
        self._interpolate = interpolation(fd.as_vector(expressions), self.function, subset)
        self._evaluated_at: float | None = None
        self._watch = Watch(self.comm, (v for v in variables(expressions) if v is not self._time))
        starts = [0, 1, self._components + 1, self._components + 2]
        self.drivers = []
        if not self.steady:
            self.drivers.append(Driver(self.comm, expressions, self._time, self.sample, starts))
        self._prepare(boundary, expressions, flags)
        self.move_to(0.0)

    def _prepare(self, boundary: Surface, expressions: list[Any], flags: np.ndarray) -> None:
        """Set up what a subclass needs for its first evaluation."""

    def sample(self, time: float) -> np.ndarray:
        """The rows of `function` at the nodes at a time, unchecked."""
        self._evaluated_at = None
        self._time.assign(time)
        self._interpolate()
        return self.function.dat.data_ro[self.nodes]

    def move_to(self, time: float) -> None:
        """Evaluate and check the state at a time. Sets `fluid`, `field` and `conserved`."""
        if self._evaluated_at is None or not (self.steady or time == self._evaluated_at):
            self._evaluate(time)
            self._evaluated_at = time

    def _evaluate(self, time: float) -> None:
        self.fluid, self.field = np.hsplit(self.sample(time), [self._components + 2])
        name = f"the {self._name}" if self.steady else f"at time {time:g}, the {self._name}"
        check_fluid(self._cells, self._gas, name, self.fluid, self.nodes)
        bad = self.nodes[~np.isfinite(self.field).all(axis=1)]
        place = self._cells.locate_node(bad[0]) if len(bad) else None
        refuse_if_any(self._cells.comm, place and f"{name} field is not finite at {place}")
        self.conserved = conserved_values(self._gas, self.fluid)

    def refresh(self) -> None:
        """Have the next :meth:`move_to` evaluate the state again, if the user has changed it."""
        if self._watch.changed():
            self._evaluated_at = None
            self._watch.accept()


class InflowState(BoundaryState):
    """An inflow's state. The attributes are as of the last :meth:`move_to`.

    Attributes:
        overwritten: The flags of the nodes at which it holds all of the gas.
        fed: Those of the nodes at which it holds the velocity, and feeds gas of its density.
        mach: The Mach number at which the gas enters, or 0.
    """

    def _prepare(self, boundary: Surface, expressions: list[Any], flags: np.ndarray) -> None:
        velocity = expressions[1 : boundary.components + 1]
        nodes = self.nodes
        open_facets = boundary.outflow_facets
        self._held = np.isin(nodes, boundary.inflow_nodes)
        self._is_reservoir = all(isinstance(v, ufl.classes.Zero) for v in velocity)
        self._enclosed = boundary.areas(open_facets)[nodes] == 0
        self._normals = boundary.normals(flags)[nodes]
        # At a corner, its gas can cross an outflow too.
        self._units = unit_rows(np.array([self._normals, boundary.normals(open_facets)[nodes]]))
        self._sliding = Sliding(
            self._normals / boundary.areas(flags)[nodes, None],
            boundary.normals(~open_facets)[nodes],
            self._enclosed,
        )

    def _evaluate(self, time: float) -> None:
        super()._evaluate(time)
        self._velocity = self._sliding.allowed(self.fluid[:, 1:-1])
        sound = self._gas.sound_speed(self.fluid[:, 0], self.fluid[:, -1])
        self.mach = np.maximum(-row_dots(self._velocity, self._units[0]), 0) / sound
        fast = self._is_fast(sound)
        has_jet = self.comm.allreduce(bool((fast & self._enclosed).any()), op=MPI.LOR)
        at_rest = ~self.fluid[:, 1:-1].any(axis=1)
        self.overwritten = self._held & (fast | (at_rest & (has_jet or self._is_reservoir)))
        self.fed = self._held & ~self.overwritten

    def _is_fast(self, sound: np.ndarray) -> np.ndarray:
        """Where no wave that changes the gas's pressure can reach the boundary from inside."""
        alfven = self.field * np.sqrt(self.permeability / self.fluid[:, :1])
        speed, through = (np.abs((self._units * v).sum(axis=-1)) for v in (self._velocity, alfven))
        squared = sound**2 + row_dots(alfven, alfven)
        fast = (squared + np.sqrt(np.abs(squared**2 - (2 * sound * through) ** 2))) / 2
        return ((speed**2 >= fast) | ((sound <= speed) & (speed <= through))).any(axis=0)

    def shortfall(self, unknowns: np.ndarray) -> np.ndarray:
        """The mass per time by which the fed nodes' own density misses the state's mass flux."""
        entering = np.maximum(-row_dots(self._normals, self._velocity), 0)
        return (entering * (self.fluid[:, 0] - unknowns[self.nodes, 0]))[self.fed]

    def impose(self, unknowns: np.ndarray) -> None:
        """Set the nodes' rows of conserved unknowns."""
        unknowns[self.nodes[self.overwritten]] = self.conserved[self.overwritten]
        nodes, velocity = self.nodes[self.fed], self._velocity[self.fed]
        rows = unknowns[nodes]
        density, slip = rows[:, :1], velocity - rows[:, 1:-1] / rows[:, :1]
        # As at a wall, the energy of the motion towards it that is stopped becomes heat.
        stopped = row_dots(slip, self._units[0, self.fed])
        accelerate(rows, slip)
        rows[:, -1] += density[:, 0] * stopped**2 / 2
        unknowns[nodes] = rows
