"""The unknowns: as the steppers change them, and as the user sees them."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NoReturn

import firedrake as fd
import numpy as np

from .discrete.drivers import Driver
from .discrete.nodal import at_nodes, conserved_values, nodal_function, primitive_columns
from .discrete.nodal_fields import NodalFields, drivers_of
from .discrete.problem import DiscreteProblem
from .discrete.spaces import FieldSpaces
from .errors import SetupError, refuse_if_any
from .model.names import built_in_quantities, checked_name
from .model.primitive import tracer_expressions

# The budgets of every problem. A new one goes last, as its column of the history will.
BUDGETS = (
    "boundary_mass",
    "boundary_energy",
    "gravity_work",
    "equilibrium_work",
    "artificial_heating",
)


class _ReadOnlyFunction(fd.Function):
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(f"{self.name()} is a read-only view: change a copy(deepcopy=True) of it")

    assign = interpolate = project = zero = _refuse
    __iadd__ = __isub__ = __imul__ = __itruediv__ = _refuse

    def copy(self, deepcopy: bool = True) -> fd.Function:
        return fd.Function(self.function_space(), val=self.dat.data_ro_with_halos.copy())


class State:
    """The unknowns that an Euler stepper and a term are given.

    Attributes:
        conserved: A continuous vector function of degree 1, with the columns density, momentum,
            and internal plus kinetic energy. A stepper changes it in place.
        tracers: The Functions of the mass fractions, by name. A term can change their `dat.data`.
        time: The time at the start of the step.
        view: The :class:`~firedrake_mhd.state.StateView`. It is up to date when a term is called.
        broadening: The factor by which this step broadens a transition region: 1, or an array for
            the owned nodes. A term that has called :meth:`add_heating` divides its rate by it.
    """

    def __init__(self, problem: DiscreteProblem, spaces: FieldSpaces) -> None:
        fluid = problem.initial_gas.copy()
        boundary = problem.boundary
        fluid[boundary.wall_nodes, 1:-1] = boundary.along_walls(fluid[boundary.wall_nodes, 1:-1])
        self.conserved = nodal_function(problem.cells, problem.components + 2, "conserved")
        self.conserved.dat.data_wo[:] = conserved_values(problem.gas, fluid)
        for _, inflow in boundary.inflows:
            inflow.move_to(0.0)
            inflow.impose(self.conserved.dat.data)
        self.spaces = spaces
        self.time = 0.0
        self.field_parts = [
            _ReadOnlyFunction(space, name=f"magnetic_field_{k}")
            for k, space in enumerate(spaces.parts)
        ]
        self.added_fields: dict[str, fd.Function] = {}
        # This rank's share of what has added up since time 0, by its name in the history.
        self.budgets = dict.fromkeys(BUDGETS, 0.0)
        # What gives this rank's share of a further column, from the present state.
        self.measures: dict[str, Callable[[], float]] = {}
        self.tracers: dict[str, fd.Function] = {}
        self.drivers: list[Driver] = []
        # What the steps keep for later ones. Checkpoints have it, and frames do not.
        self.memory: dict[str, fd.Function] = {}
        self.broadening: Any = 1.0
        self.heatings: list[Callable[[State], Any]] = []
        self.broadeners: list[Callable[[], Any]] = []
        self.view = StateView(problem, spaces, self)
        initial = problem.initial
        for name, value in tracer_expressions("initial", initial, initial.tracers).items():
            self._add_tracer(name, value)

    def _add_tracer(self, name: str, expression: Any) -> None:
        cells = self.spaces.cells
        values = at_nodes(cells, f"the tracer {name!r}", [expression]).dat.data_ro.ravel()
        bad = np.flatnonzero(~np.isfinite(values))
        place = cells.locate_node(bad[0]) if len(bad) else None
        refuse_if_any(cells.comm, place and f"the tracer {name!r} is not finite at {place}")
        function = self.tracers[name] = _ReadOnlyFunction(cells.nodal_space, name=name)
        function.dat.data_wo[:] = values
        self.add_field(name, function)
        self.budgets[f"{name}_added"] = 0.0

    def tracer_totals(self) -> dict[str, float]:
        """This rank's share of each tracer's mass."""
        lumped = self.spaces.cells.lumped_mass
        density = self.conserved.dat.data_ro[:, 0]
        return {name: lumped @ (density * f.dat.data_ro) for name, f in self.tracers.items()}

    @property
    def fields(self) -> dict[str, fd.Function]:
        """All unknowns by name: what a retry restores, and what a checkpoint stores."""
        built_in = {function.name(): function for function in [self.conserved, *self.field_parts]}
        return built_in | self.added_fields

    def add_field(self, name: str, function: fd.Function) -> None:
        """Make a term's own Function an unknown, which retries, checkpoints and frames then have.

        Call it in the term's `bind`. Its name becomes that of a quantity.
        """
        if checked_name("a field", name) in built_in_quantities(self.spaces.cells.geometry):
            raise SetupError(
                f"{name!r} is a built-in quantity already: call the tracer or the field "
                f"'own_{name}', which is also its name in a file of an earlier release"
            )
        if name in self.fields or hasattr(self.view, name):
            raise SetupError(f"there is a field {name!r} already: choose another name")
        mesh = self.spaces.cells.mesh
        plain = isinstance(function, fd.Function) and len(function.subfunctions) == 1
        if not plain or function.function_space().mesh() is not mesh:
            raise SetupError(f"the field {name!r} must be one Function on the problem's mesh")
        self.added_fields[name] = function

    def add_heating(self, rate: Callable[[State], Any]) -> None:
        """Tell an adaptive `broadening` of a term that heats or cools. Call it in its `bind`.

        `rate(state)` is the heat per volume and time at the owned nodes, before it is divided by
        :attr:`broadening`. Cooling is negative.
        """
        if not callable(rate):
            raise SetupError(f"add_heating takes a function of the state, not {rate!r:.60}")
        self.heatings.append(rate)

    def broaden(self) -> None:
        # Once a step, so that conduction, cooling and heating all have the same factor.
        factors = (broadener() for broadener in self.broadeners)
        self.broadening = functools.reduce(np.maximum, factors, 1.0)

    def add_budget(self, column: str) -> None:
        """Start a term's own column of the history."""
        if column in (*self.budgets, "newton_iterations", "krylov_iterations"):
            raise SetupError(f"the history has {column!r} already: give the term another `name`")
        self.budgets[column] = 0.0

    def remembered(self, name: str, width: int) -> fd.Function:
        """The nodal Function of that name in `memory`. It starts at zero."""
        if name not in self.memory or self.memory[name].ufl_shape != (width,):
            self.memory[name] = nodal_function(self.spaces.cells, width)
        return self.memory[name]

    def follow(
        self,
        name: str,
        fields: NodalFields,
        expressions: Sequence[Any],
        starts: Sequence[int] = (0,),
    ) -> None:
        """Have the steps resolve a coefficient's components, if they depend on the time."""
        view = self.view
        self.drivers += drivers_of(name, fields, expressions, lambda: view.columns, starts)

    @contextlib.contextmanager
    def restoring(self) -> Iterator[None]:
        """Undo what the block does."""
        snapshot = Snapshot(self)
        try:
            yield
        finally:
            snapshot.restore()
            self.view.refresh()

    def record_inflow(self, *, mass: float = 0.0, energy: float = 0.0) -> None:
        """Add what entered through this rank's part of the boundary to the history's budgets."""
        self.budgets["boundary_mass"] += mass
        self.budgets["boundary_energy"] += energy


class Snapshot:
    """A copy of a state's fields and budgets, to go back to."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._copies = {name: f.dat.data_ro.copy() for name, f in state.fields.items()}
        self._budgets = dict(state.budgets)

    def take(self) -> None:
        """Copy the state as it is now."""
        for name, function in self._state.fields.items():
            if name not in self._copies:
                raise SetupError(f"the field {name!r} was added too late: add it in `bind`")
            self._copies[name][:] = function.dat.data_ro
        self._budgets = dict(self._state.budgets)

    def restore(self) -> None:
        """Put the state back."""
        for name, copy in self._copies.items():
            self._state.fields[name].dat.data_wo[:] = copy
        self._state.budgets.update(self._budgets)


class StateView:
    """The solution, live and read-only. Each entry can be used in any UFL form."""

    def __init__(self, problem: DiscreteProblem, spaces: FieldSpaces, state: State) -> None:
        cells = spaces.cells
        self.spaces = spaces
        self._conserved = state.conserved
        self._gas = problem.gas
        vectors = cells.nodal_vectors(spaces.components)
        self._density = _ReadOnlyFunction(cells.nodal_space, name="density")
        self._velocity = _ReadOnlyFunction(vectors, name="velocity")
        self._pressure = _ReadOnlyFunction(cells.nodal_space, name="pressure")
        self._field = spaces.as_vector(state.field_parts)
        self._artificial_resistivity = _ReadOnlyFunction(
            fd.FunctionSpace(cells.mesh, "DG", 0), name="artificial_resistivity"
        )
        self._added_fields = MappingProxyType(state.added_fields)
        self._tracers = MappingProxyType(state.tracers)
        self._permeability = problem.permeability
        self._versions: list[int] = []
        self._overwritten: str | None = None
        self.columns: list[np.ndarray] = []
        self.refresh()

    @property
    def density(self) -> fd.Function:
        """The density, continuous and of degree 1."""
        return self._density

    @property
    def velocity(self) -> fd.Function:
        """The velocity, continuous and of degree 1."""
        return self._velocity

    @property
    def pressure(self) -> fd.Function:
        """The pressure of the gas, continuous and of degree 1."""
        return self._pressure

    @property
    def magnetic_field(self) -> Any:
        """The discrete H itself, as one vector."""
        return self._field

    @property
    def magnetic_flux_density(self) -> Any:
        """B = μH."""
        return self._permeability * self._field

    @property
    def current_density(self) -> Any:
        """curl H, always with three components."""
        return self.spaces.cells.geometry.curl(self._field)

    @property
    def artificial_resistivity(self) -> fd.Function:
        """The diffusivity that the last step added in each cell. Zero before a step is taken."""
        return self._artificial_resistivity

    @property
    def tracers(self) -> Mapping[str, fd.Function]:
        """The tracers' mass fractions by name, continuous and of degree 1."""
        return self._tracers

    @property
    def added_fields(self) -> Mapping[str, fd.Function]:
        """The tracers and the fields that terms have added, by name."""
        return self._added_fields

    def refresh(self) -> None:
        """Follow the conserved unknowns. `columns` gets new arrays of ρ, v and p at the nodes."""
        self._note_writes(thoroughly=False)
        self.columns = primitive_columns(self._gas, self._conserved.dat.data_ro)
        self._show()

    def refuse_writes(self, thoroughly: bool = False) -> None:
        """Refuse once, and undo, a write into the view, which the steps would ignore."""
        self._note_writes(thoroughly)
        name, self._overwritten = self._overwritten, None
        complaint = (
            f"state.{name} has been written to, but it only shows the solution, which is "
            "unchanged. To go on from other values, give copies as a new Problem's `initial`"
        )
        try:
            refuse_if_any(self.spaces.cells.comm, name and complaint)
        except SetupError:
            self._show()
            raise

    def _shown(self) -> list[tuple[fd.Function, list[np.ndarray]]]:
        density, *velocity, pressure = self.columns
        return [
            (self._density, [density]),
            (self._velocity, velocity),
            (self._pressure, [pressure]),
        ]

    def _show(self) -> None:
        for function, columns in self._shown():
            rows = function.dat.data_wo.reshape(-1, len(columns))
            for k, column in enumerate(columns):
                rows[:, k] = column
        self._versions = [function.dat.dat_version for function, _ in self._shown()]

    def _note_writes(self, thoroughly: bool) -> None:
        """Reading `dat.data` changes the version too, so the values decide."""
        if not self._versions:
            return
        for (function, columns), version in zip(self._shown(), self._versions, strict=True):
            if thoroughly or function.dat.dat_version != version:
                rows = function.dat.data_ro.reshape(-1, len(columns))
                if not np.array_equal(rows.T, columns, equal_nan=True):
                    self._overwritten = function.name()
