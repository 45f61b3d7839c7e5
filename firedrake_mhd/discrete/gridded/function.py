"""A table's values as a Function, which goes back to the table where its nodes would not do."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...errors import SetupError
from ...model.deferred import Deferred
from ..geometry import reference
from ..geometry.cells import Cells
from ..geometry.facets import BoundaryFacets
from ..geometry.overlaps import periodic_directions
from ..lattice import Lattice, shaped
from ..points import places_of
from .axes import COLUMNS, SLACK, Axis
from .table import Table

# Points of quadrature in each direction: for each value of the grid, and at the most.
_PER_VALUE, _MOST_ON_FACETS, _MOST_IN_CELLS = 3, 64, 6
_AT_ONCE = 2**18


class Gridded(Deferred):
    """The table's values at the nodes. Call its methods on all ranks."""

    source: Table
    _found: np.ndarray | None = None
    _factor = 1.0

    @classmethod
    def of(cls, mesh: Any, table: Table, factor: float = 1.0) -> Gridded:
        """Of a table's values times a factor."""
        function = cls(shaped(fd.FunctionSpace(mesh, "CG", 1 + table.smooth), table.shape))
        function.source, function._factor = table, factor
        return function

    def factor(self) -> float | None:
        """On the table's values, or None if the user has changed them otherwise than by one."""
        if self._found is None:
            return self._factor
        found, present = self._found.ravel(), self.dat.data_ro.ravel()
        product, squared = self.comm.allreduce(np.array([found @ present, found @ found]))
        ratio = product / squared if squared else 1.0
        differs = not np.allclose(present, ratio * found, rtol=1e-12, atol=0)
        return None if self.comm.allreduce(differs) else ratio * self._factor

    def on(self, mesh: Any, moved: Callable[[Any], Any]) -> fd.Function | None:
        factor = self.factor()
        return None if factor is None else self.of(mesh, self.source, factor)

    def in_field(self, is_potential: bool) -> Any:
        """Cubic if the data allow, since a linear field has a false current, and with no bounds.

        A potential also keeps the jump across a seam that a net flux makes.
        """
        table, mesh = self.source, self.function_space().mesh()
        seams = [axis for axis in self._seams() if not (is_potential and table.jumps(axis))]
        smooth = table.smooth or table.is_resolved()
        space = fd.FunctionSpace(mesh, "CG", 1 + smooth)
        joined = result = fd.Function(shaped(space, table.shape))
        if is_potential and periodic_directions(mesh):
            result = Lattice(Cells(mesh), 1 + smooth).function(table.shape)
        interpolant = table.interpolant(seams, bounded=False, smooth=smooth)
        result.dat.data_wo[:] = interpolant(places_of(result.function_space()))
        if (factor := self.factor()) is not None:
            result.dat.data[:] *= factor
            return result
        if result is not joined and fd.norm(result - joined.interpolate(result)) > SLACK * fd.norm(
            result
        ):
            raise SetupError(
                "the vector_potential has been changed in place since from_grid made it, so its "
                "net flux is not known: change the array, or write the change as an expression"
            )
        return self

    def on_facets(self, facets: BoundaryFacets, flags: np.ndarray, space: Any, ds: Any) -> Any:
        """What has the table's integrals against a space's basis on some facets.

        Samples of data that are finer than the mesh would alias. `ds` integrates over the facets.
        """
        factor = self.factor()
        if factor is None:
            return self
        mass = fd.assemble(fd.TrialFunction(space) * fd.TestFunction(space) * ds).petscmat
        diagonal = mass.getDiagonal()
        elsewhere = diagonal.array_r < 1e-20 * diagonal.max()[1]
        diagonal.array[elsewhere] = diagonal.max()[1]
        mass.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        mass.setDiagonal(diagonal)
        solver = PETSc.KSP().create(mass.comm)
        solver.setOperators(mass)
        solver.setType("cg")
        solver.pc.setType("jacobi")
        solver.setTolerances(rtol=1e-14, atol=0)
        result = fd.Function(shaped(space, self.source.shape))
        solution, load = mass.createVecs()
        load.setLGMap(space.dof_dset.lgmap)
        parts = list(self._facet_moments(facets, flags, space))
        for index in np.ndindex(self.source.shape):
            load.zeroEntries()
            for rows, moments in parts:
                load.setValuesLocal(rows, moments[..., *index].ravel(), addv=True)
            load.assemble()
            solver.solve(load, solution)
            result.dat.data[:, *index] = factor * solution.array_r
        for finished in (solver, mass):
            finished.destroy()
        return result

    def _facet_moments(
        self, facets: BoundaryFacets, flags: np.ndarray, space: Any
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        cells, interpolant = facets.of_cells, self.source.interpolant(self._seams())
        count = self._points_across(cells.vertices[facets.cells[flags]], _MOST_ON_FACETS)
        dofs, chosen = cells.dofs(space), np.flatnonzero(flags)
        size = max(_AT_ONCE // count ** (cells.dimension - 1), 1)
        for start in range(0, len(chosen), size):
            some = np.isin(np.arange(len(flags)), chosen[start : start + size])
            points = facets.points(some, 2 * count - 1)
            places = points.shapes @ cells.vertices[points.cells]
            values = interpolant(places.reshape(-1, cells.dimension))
            values = values.reshape(*points.weights.shape, *self.source.shape)
            for side in np.unique(points.sides):
                here = points.sides == side
                basis = reference.tabulate(space, points.reference_points[side])[0][..., 0]
                moments = np.einsum(
                    "fq,qn,fq...->fn...", points.weights[here], basis, values[here], optimize=True
                )
                yield dofs[points.cells[here]].ravel().astype(PETSc.IntType), moments

    def _points_across(self, corners: np.ndarray, most: int) -> int:
        spans = self.source.spans(corners)
        total, count = self.comm.allreduce(np.array([spans.sum(), len(spans)]))
        return min(3 + math.ceil(_PER_VALUE * total / count), most)

    def _seams(self) -> list[Axis]:
        """The axes whose cells fill a period of the mesh."""
        mesh = self.function_space().mesh()
        if not (periodic := periodic_directions(mesh)):
            return []
        lower, upper = Cells(mesh).bounding_box()
        return [
            axis
            for axis in self.source.axes
            if (k := COLUMNS[len(lower)].get(axis.name)) in periodic
            and max(abs(lower[k] - axis.low), abs(upper[k] - axis.high)) <= axis.slack
            and axis.points[0] > axis.low + axis.slack
        ]

    def _values(self) -> np.ndarray:
        self._found = self._factor * self._unscaled()
        return self._found

    def _unscaled(self) -> np.ndarray:
        return self.source.interpolant(self._seams())(places_of(self.function_space()))


class Averaged(Gridded):
    """A scalar table's means around the nodes, weighted by their basis functions."""

    def _unscaled(self) -> np.ndarray:
        cells = Cells(self.function_space().mesh())
        interpolant = self.source.interpolant(self._seams())
        count = self._points_across(cells.vertices, _MOST_IN_CELLS)
        points, weights = reference.quadrature(cells.dimension, cells.simplex, 2 * count - 1)
        basis = reference.tabulate(cells.nodal_space, points)[0][..., 0]
        parts = np.empty((*cells.local_nodes.shape, 2))
        size = _AT_ONCE // len(weights)
        for chunk in (slice(start, start + size) for start in range(0, cells.count, size)):
            volumes = weights * np.abs(np.linalg.det(cells.jacobians(points, chunk)))
            values = interpolant((basis @ cells.vertices[chunk]).reshape(-1, cells.dimension))
            parts[chunk, :, 0] = (volumes * values.reshape(volumes.shape)) @ basis
            parts[chunk, :, 1] = volumes @ basis
        return np.divide(*cells.sum_at_nodes(parts).T)
