"""Values at evenly spaced points of each cell, which keep the jumps between cells."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import SetupError
from .geometry import reference
from .geometry.cells import Cells


def check_has_point_values(name: str, function: fd.Function) -> None:
    """Refuse a field that cannot be evaluated throughout its cells."""
    family = function.ufl_element().family()
    if family in ("Quadrature", "Boundary Quadrature", "HDiv Trace"):
        raise SetupError(
            f"frames cannot hold the field {name!r}, whose {family} elements have values at some "
            "points only: give it discontinuous Lagrange elements"
        )


def shaped(space: Any, shape: tuple[int, ...]) -> Any:
    """The space of arrays whose entries are in a scalar one."""
    mesh, element = space.mesh(), space.ufl_element()
    if len(shape) == 1:
        return fd.VectorFunctionSpace(mesh, element, dim=shape[0])
    return fd.TensorFunctionSpace(mesh, element, shape=shape) if shape else space


class Lattice:
    """The nodes of discontinuous elements with evenly spaced points. Degree 1 has the corners.

    Attributes:
        space: The scalar space.
        points: The nodes on the reference cell.
        rows: The rows of a function's data, (owned cell, node).
    """

    def __init__(self, cells: Cells, degree: int) -> None:
        family = "DG" if cells.simplex else "DQ"
        element = fd.FiniteElement(family, cells.mesh.ufl_cell(), degree, variant="equispaced")
        self.space = fd.FunctionSpace(cells.mesh, element)
        steps = np.array(list(itertools.product(range(degree + 1), repeat=cells.dimension)))
        points = (steps[steps.sum(axis=1) <= degree] if cells.simplex else steps) / degree
        self.points = points[reference.tabulate(self.space, points)[0][..., 0].argmax(axis=0)]
        self.rows = cells.dofs(self.space)

    def function(self, shape: tuple[int, ...], name: str | None = None) -> fd.Function:
        """A function with an array of that shape at each node."""
        return fd.Function(shaped(self.space, shape), name=name)

    def vectors(self, width: int) -> fd.Function:
        """A function with `width` values a node."""
        return self.function((width,))

    def evaluate(self, expressions: Sequence[Any]) -> np.ndarray:
        """The values of scalar expressions, (owned cell, node, expression)."""
        function = self.vectors(len(expressions)).interpolate(fd.as_vector(expressions))
        return function.dat.data_ro.reshape(-1, len(expressions))[self.rows]
