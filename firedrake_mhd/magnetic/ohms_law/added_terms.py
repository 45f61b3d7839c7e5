"""The assembled electric fields of Ohm's law, to add to the kernels' results."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives

from ...model.calculus import lifted
from ...state import State
from .electric_fields import OhmsLaw


class AddedTerms:
    """Rates of the induction equation at the owned rows of H. Nothing here is scaled.

    Attributes:
        derivative: The bilinear form of :meth:`action` without `turning`, which may be empty.
        turning: The terms that are taken at the nodes, or None.
    """

    def __init__(self, state: State, law: OhmsLaw) -> None:
        spaces = state.spaces
        space = spaces.whole
        self._law = law
        self.turning = law.turning
        self._change, self._variation = fd.Function(space), fd.Function(space)
        self._result = fd.Cofunction(space.dual())
        self._rows = sum(part.node_set.size for part in spaces.parts)
        change, test = (
            spaces.as_vector(fd.split(f)) for f in (self._change, fd.TestFunction(space))
        )
        form = law.induction(spaces.as_vector(state.field_parts) + change / 2, lifted(test))
        action = form
        if not form.empty():
            action = expand_derivatives(fd.derivative(form, self._change, self._variation))
        self._residual, self._action = (
            None if each.empty() else get_assembler(each).assemble for each in (form, action)
        )
        self.derivative = action if action.empty() else fd.derivative(form, self._change)

    def begin(self) -> None:
        """Take the derivative at the old field."""
        self._change.dat.zero()
        if self.turning is not None:
            self._law.turning_at(np.zeros(self._rows))

    def residual(self, change: np.ndarray) -> Any:
        """At the midpoint of a change of H."""
        rate = self._assembled(self._residual, self._change, change)
        return rate if self.turning is None else rate + self._law.turning_at(change).rate()

    def action(self, variation: np.ndarray) -> Any:
        """The last residual's derivative, for a variation of that change."""
        rate = self._assembled(self._action, self._variation, variation)
        return rate if self.turning is None else rate + self.turning.action(variation / 2)

    def _assembled(self, assemble: Any, function: fd.Function, values: np.ndarray) -> Any:
        if assemble is None:
            return 0.0
        with function.dat.vec_wo as vector:
            vector.array[:] = values
        with assemble(tensor=self._result).dat.vec_ro as vector:
            return vector.array_r.copy()
