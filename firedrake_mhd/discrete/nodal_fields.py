"""Coefficients that are functions of the fields, at the nodes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl.algorithms import extract_type
from ufl.classes import Grad

from ..errors import SetupError, refuse_if_any
from ..model.calculus import check_mesh
from ..model.fields import Fields, Time
from .drivers import Driver
from .geometry.cells import Cells
from .nodal import nodal_function, vertex_measure
from .pointwise import Pointwise, constant_values, expanded, is_constant, terminal_and_index
from .watch import Watch, variables


class NodalFields:
    """The fields `s` at the owned nodes, or at some of them.

    The gas has its nodal values. Whatever can jump between cells, such as H and any derivative,
    has its mean over the cells around the node.

    Args:
        cells: The mesh.
        field: The UFL of H.
        rows: The nodes.
        tracers: The Functions of the mass fractions.

    Attributes:
        s: The symbols.
    """

    def __init__(
        self,
        cells: Cells,
        field: Any,
        rows: Any = slice(None),
        tracers: Mapping[str, fd.Function] | None = None,
    ) -> None:
        self.cells = cells
        self.rows = rows
        density, pressure = (fd.Function(cells.nodal_space) for _ in range(2))
        velocity = nodal_function(cells, len(field))
        self.s = Fields(cells.geometry, Time(0.0), (density, velocity, pressure), field, tracers)
        self.gas = [density, *(velocity[k] for k in range(len(field))), pressure]

    @functools.cached_property
    def coordinates(self) -> dict[Any, np.ndarray]:
        """The values of the position's components."""
        x = self.s.x
        values = nodal_function(self.cells, len(x)).interpolate(x).dat.data_ro.reshape(-1, len(x))
        return {x[k]: values[self.rows, k].copy() for k in range(len(x))}

    def show(self, gas: Sequence[np.ndarray]) -> None:
        """Write the gas into the Functions of `s`, for forms to read."""
        self.s.density.dat.data_wo[:], self.s.pressure.dat.data_wo[:] = gas[0], gas[-1]
        self.s.velocity.dat.data_wo[:] = np.column_stack(gas[1:-1])


class NodalValues:
    """Scalar expressions of some :class:`NodalFields`. Build and call it on all ranks.

    Attributes:
        reads_gas: Whether they depend on density, velocity or pressure.
    """

    def __init__(self, name: str, fields: NodalFields, expressions: Sequence[Any]) -> None:
        self._fields = fields
        s = fields.s
        check_mesh(name, list(expressions), fields.cells.mesh)
        plain = [expanded(expression) for expression in expressions]
        self._pointwise = Pointwise(plain)
        self._constants = [leaf for leaf in self._pointwise.leaves if is_constant(leaf)]
        known = {*fields.gas, *(s.x[k] for k in range(len(s.x))), *self._constants}
        self._nodal: dict[Any, Any] = {
            leaf: None
            for leaf in self._pointwise.leaves
            if leaf not in known and _is_nodal(leaf, fields.cells)
        }
        known.update(self._nodal)
        others = [leaf for leaf in self._pointwise.leaves if leaf not in known]
        gas = {s.density, s.velocity, s.pressure}
        self.reads_gas = not gas.isdisjoint(variables(plain))
        self._differentiates_gas = not gas.isdisjoint(variables(others))
        if self._differentiates_gas and not isinstance(fields.rows, slice):
            raise SetupError(f"{name} cannot have derivatives of the gas")
        solution = gas.union(variables([s.magnetic_field]))
        for gradient in (g for leaf in others for g in extract_type(leaf, Grad)):
            if isinstance(gradient.ufl_operands[0], Grad) and solution & {*variables([gradient])}:
                raise SetupError(
                    f"{name} has a second derivative of the solution, which the elements do not "
                    "represent"
                )
        self._means = _Means(fields, others) if others else None

    def __call__(self, gas: Sequence[np.ndarray], time: float) -> list[Any]:
        """A number or an array for each, given the columns density, velocity and pressure."""
        fields = self._fields
        given = {**constant_values(self._constants), fields.s.time: time, **fields.coordinates}
        given.update(zip(fields.gas, gas, strict=True))
        for leaf, last in self._nodal.items():
            function, index = terminal_and_index(leaf)
            values = function.dat.data_ro.reshape(-1, *function.ufl_shape)[fields.rows, *index]
            given[leaf] = self._nodal[leaf] = (
                last if np.array_equal(values, last) else values.copy()
            )
        if self._differentiates_gas:
            fields.show(gas)
        if self._means is not None:
            given.update(self._means.values())
        return self._pointwise(given)

    def rows(self, gas: Sequence[np.ndarray], time: float) -> np.ndarray:
        """The same as one array, (node, expression)."""
        return np.array(np.broadcast_arrays(gas[0], *self(gas, time))[1:]).T


def drivers_of(
    name: str,
    fields: NodalFields,
    expressions: Sequence[Any],
    gas: Callable[[], Sequence[np.ndarray]],
    starts: Sequence[int] = (0,),
) -> list[Driver]:
    """One for expressions that depend on the time, and else none. `gas` gives its columns."""
    time = fields.s.time
    if not any(variable is time for variable in variables(expressions)):
        return []
    values = functools.cache(lambda: NodalValues(name, fields, expressions))

    def sample(moment: float) -> np.ndarray:
        return values().rows([column[fields.rows] for column in gas()], moment)

    return [Driver(fields.cells.comm, expressions, time, sample, starts)]


def refuse_negative(cells: Cells, name: str, values: Any) -> None:
    """Check a coefficient's number, or its values at the owned nodes. Call it on all ranks."""
    values, complaint = np.broadcast_to(values, cells.layout.owned), None
    if not 0 <= values.min(initial=0) <= values.max(initial=0) < np.inf:
        node = int(np.argmin(np.isfinite(values) & (values >= 0)))
        found = f"{values[node]:g} at {cells.locate_node(node)}"
        complaint = f"{name} must be finite and at least 0, but is {found}"
    refuse_if_any(cells.comm, complaint)


class _Means:
    """Means around the nodes, assembled again when a Function in them has changed."""

    def __init__(self, fields: NodalFields, leaves: list[Any]) -> None:
        cells = fields.cells
        self._leaves = leaves
        self._rows = fields.rows
        space = cells.nodal_vectors(len(leaves))
        lumped = vertex_measure(cells.mesh)
        self._weights = fd.assemble(fd.TestFunction(cells.nodal_space) * lumped).dat.data_ro
        form = fd.inner(fd.as_vector(leaves), fd.TestFunction(space)) * lumped
        self._assemble = get_assembler(form).assemble
        self._sums = fd.Cofunction(space.dual())
        self._watch = Watch(cells.comm, variables(leaves))
        self._values: dict[Any, np.ndarray] = {}

    def values(self) -> dict[Any, np.ndarray]:
        if self._watch.changed() or not self._values:
            self._watch.accept()
            sums = self._assemble(tensor=self._sums).dat.data_ro.reshape(-1, len(self._leaves))
            columns = ((column / self._weights)[self._rows] for column in sums.T)
            self._values = dict(zip(self._leaves, columns, strict=True))
        return self._values


def _is_nodal(leaf: Any, cells: Cells) -> bool:
    function, _ = terminal_and_index(leaf)
    if not isinstance(function, fd.Function) or len(function.subfunctions) > 1:
        return False
    element = function.ufl_element()
    is_blocked = isinstance(element, fd.VectorElement)
    return (element.sub_elements[0] if is_blocked else element) == cells.nodal_space.ufl_element()
