"""Resistivity and gravity on the mesh, kept up with the Constants and Functions in them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from ufl.classes import ScalarValue, Zero

from ..errors import as_point, checked_number, refuse_if_any
from ..model.calculus import check_mesh
from .geometry.cells import Cells
from .nodal import interpolation, nodal_function, widened
from .nodal_gradient import NodalGradient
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
    """An acceleration that is given, plus that of any potential of the gas's own.

    Attributes:
        expressions: Its components, where the gas is the equilibrium.
        given: The first part at the owned nodes, as of the last :meth:`move_to`.
        potential: The gas's own there, or None.
        values: The whole acceleration there.
        revision, given_revision: How often the whole and its first part have changed.
        is_balanced: Whether the built-in Euler solver applies it.
        settle_work: What that solver wants called after a step, with the state and the step's mean
            potential.
    """

    def __init__(
        self, cells: Cells, expressions: list[Any], time: fd.Constant, has_own_part: bool
    ) -> None:
        check_mesh("gravity", expressions, cells.mesh)
        self._cells, self._time = cells, time
        self.expressions = expressions
        self._position = list(fd.SpatialCoordinate(cells.mesh))
        self._function = nodal_function(cells, len(expressions))
        self._interpolate = interpolation(fd.as_vector(expressions), self._function)
        self.values = self.given = self._evaluated()
        self.potential: np.ndarray | None = None
        self._own: Any = 0.0
        self._own_on_equilibrium: Any = 0.0
        self.revision = self.given_revision = 0
        self.has_own_part, self.is_balanced = has_own_part, False
        self.settle_work: Callable[[Any, np.ndarray], None] | None = None
        self._formula = expressions
        self._watch = Watch(cells.comm, variables(expressions))

    def move_to(self, time: float) -> None:
        """Take a time, and any changes of the user's."""
        self._time.dat.data_wo[:] = time
        self.refresh()

    def refresh(self) -> None:
        """Evaluate and check it again if anything in it has changed."""
        if self._watch.changed():
            self.given = self._evaluated()
            self.values = self.given + self._own
            self.revision += 1
            self.given_revision += 1
            self._watch.accept()

    def attract(self, potential: np.ndarray) -> None:
        """Take the gas's own potential."""
        self.given_revision += self.potential is None  # The first is no small change.
        self.potential = potential
        self._own = widened(self._gradient(-potential), self.given.shape[1])
        self.values = self.given + self._own
        self.revision += 1

    def attract_equilibrium(self, potential: np.ndarray) -> None:
        """Take that of the declared equilibrium."""
        self.attract(potential)
        own = nodal_function(self._cells, len(self.expressions))
        own.dat.data_wo[:] = self._own_on_equilibrium = self._own
        self.expressions = [given + own[k] for k, given in enumerate(self._formula)]

    @property
    def on_equilibrium(self) -> np.ndarray:
        """What `values` would be if the gas were the equilibrium."""
        return self.given + self._own_on_equilibrium

    @functools.cached_property
    def _gradient(self) -> NodalGradient:
        return NodalGradient(self._cells)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The owned nodes' coordinates."""
        return places_of(self._cells.nodal_space)

    @functools.cached_property
    def is_formula(self) -> bool:
        """Whether `given` depends on the position, and else on numbers alone."""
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
        return [expanded(part) for part in self._formula[: self._cells.dimension]]

    def _evaluated(self) -> np.ndarray:
        cells = self._cells
        self._interpolate()
        values = self._function.dat.data_ro.copy()
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
        place = cells.locate_node(bad[0]) if len(bad) else None
        refuse_if_any(cells.comm, place and f"gravity is not finite at {place}")
        return values
