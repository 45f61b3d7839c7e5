"""Resistivity and gravity on the mesh, kept up with the Constants and Functions in them."""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
from ufl.classes import ScalarValue, Zero

from ..errors import as_point, checked_number, refuse_if_any
from ..model.calculus import check_mesh
from .geometry.cells import Cells
from .nodal import interpolation, nodal_function
from .points import places_of
from .pointwise import Pointwise, constant_values, expanded, is_constant
from .watch import Watch, variables


class CellResistivity:
    """A scalar expression at the owned cells' centres, which may not be negative."""

    def __init__(self, cells: Cells, name: str, expression: Any) -> None:
        self._cells = cells
        self._name = name
        self._watch = Watch(cells.comm, variables([expression]))
        self._values: np.ndarray | None = None
        if isinstance(expression, ScalarValue | Zero):
            number = checked_number(name, float(expression), at_least=0)
            self._values = np.broadcast_to(number, cells.count)
            return
        check_mesh(name, [expression], cells.mesh)
        space = fd.FunctionSpace(cells.mesh, "DG", 0)
        self._function = fd.Function(space)
        self._rows = cells.dofs(space)[:, 0]
        self._interpolate = interpolation(expression, self._function)

    def values(self) -> np.ndarray:
        """Evaluated and checked again if anything in it has changed. Call it on all ranks."""
        if self._watch.changed() or self._values is None:
            self._interpolate()
            values = self._function.dat.data_ro[self._rows]
            complaint = None
            for cell in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
                found = f"{values[cell]:g} at {as_point(self._cells.vertices[cell].mean(axis=0))}"
                complaint = f"{self._name} must be finite and at least 0, but is {found}"
            refuse_if_any(self._cells.comm, complaint)
            self._values = values
            self._watch.accept()
        return self._values


class NodalGravity:
    """An acceleration that does not depend on the solution.

    Attributes:
        expressions: Its components.
        values: Those at the owned nodes. :meth:`move_to` changes them in place.
        revision: How often it has done so.
    """

    def __init__(self, cells: Cells, expressions: list[Any], time: fd.Constant) -> None:
        check_mesh("gravity", expressions, cells.mesh)
        self._cells, self._time = cells, time
        self.expressions = expressions
        self._position = list(fd.SpatialCoordinate(cells.mesh))
        self._function = nodal_function(cells, len(expressions))
        self._interpolate = interpolation(fd.as_vector(expressions), self._function)
        self.values = self._evaluated()
        self.revision = 0
        self._watch = Watch(cells.comm, variables(expressions))

    def move_to(self, time: float) -> None:
        """Take a time, and any changes of the user's."""
        self._time.dat.data_wo[:] = time
        self.refresh()

    def refresh(self) -> None:
        """Evaluate and check it again if anything in it has changed."""
        if self._watch.changed():
            self.values[:] = self._evaluated()
            self.revision += 1
            self._watch.accept()

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The owned nodes' coordinates."""
        return places_of(self._cells.nodal_space)

    @functools.cached_property
    def is_formula(self) -> bool:
        """Whether it depends on the position, and else on numbers alone."""
        varying = {leaf for leaf in Pointwise(self._plain).leaves if not is_constant(leaf)}
        return bool(varying) and varying <= {*self._position}

    def at(self, places: np.ndarray) -> np.ndarray:
        """A formula's components along the mesh, at rows of coordinates."""
        formula = Pointwise(self._plain)
        given = constant_values(filter(is_constant, formula.leaves))
        given.update(zip(self._position, places.T, strict=True))
        return np.column_stack([np.broadcast_to(part, len(places)) for part in formula(given)])

    @functools.cached_property
    def _plain(self) -> list[Any]:
        return [expanded(part) for part in self.expressions[: self._cells.dimension]]

    def _evaluated(self) -> np.ndarray:
        cells = self._cells
        self._interpolate()
        values = self._function.dat.data_ro.copy()
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
        place = cells.locate_node(bad[0]) if len(bad) else None
        refuse_if_any(cells.comm, place and f"gravity is not finite at {place}")
        return values
