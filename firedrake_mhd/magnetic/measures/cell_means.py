"""Means over each cell, as coefficients for further UFL."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler

from ...discrete.spaces import FieldSpaces


class CellMeans:
    """`means[name]` is the UFL of an expression's mean, as of the last :meth:`update`.

    The means are over the cell's volume or, with `on_reference`, over the reference cell.
    """

    def __init__(
        self, spaces: FieldSpaces, expressions: Mapping[str, Any], on_reference: bool = False
    ) -> None:
        mesh = spaces.cells.mesh
        places = [(n, i) for n, e in expressions.items() for i in np.ndindex(e.ufl_shape)]
        entries = [expressions[name][index] for name, index in places]
        self._means = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=1 + len(entries)))
        self._rows = spaces.cells.dofs(self._means.function_space())[:, 0]
        self._shapes = {name: expression.ufl_shape for name, expression in expressions.items()}
        self._columns = {
            name: [k for k, place in enumerate(places, 1) if place[0] == name]
            for name in expressions
        }
        integrand = ufl.inner(
            ufl.as_vector([1, *entries]), fd.TestFunction(self._means.function_space())
        )
        form = integrand * spaces.dx
        if on_reference:
            volume = abs(ufl.JacobianDeterminant(mesh))
            form = integrand / volume * ufl.dx(mesh, degree=spaces.quadrature_degree)
        self._assemble = get_assembler(form).assemble

    def update(self) -> None:
        """Follow the expressions' coefficients."""
        integrals = self._assemble().dat.data_ro
        self._means.dat.data_wo[:] = integrals / integrals[:, :1]

    def __getitem__(self, name: str) -> Any:
        entries = np.empty(len(self._columns[name]), dtype=object)
        for k, column in enumerate(self._columns[name]):
            entries[k] = self._means[column]
        shape = self._shapes[name]
        return ufl.as_tensor(entries.reshape(shape).tolist()) if shape else entries[0]

    def values(self, name: str) -> np.ndarray:
        """A scalar's means in the owned cells."""
        return self._means.dat.data_ro[self._rows, self._columns[name][0]]
