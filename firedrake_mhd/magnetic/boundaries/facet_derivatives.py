"""The variations of the terms on facets, in either precision."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.sparse import RowProducts, SparseProduct, vectors
from ..coupling.cell_loops import CellLoops
from .facet_terms import FacetTerms
from .moving_walls import MovingWallFacets
from .open_facets import OutflowFacets
from .weak_trace import WeakTrace


class FacetDerivatives:
    """Works on the arrays of a :class:`Linearisation`, in its units. Call it on all ranks."""

    def __init__(self, facets: FacetTerms, loops: CellLoops, dtype: Any, length: float) -> None:
        self._unknowns = facets.normal_unknowns(dtype, length)
        self._terms = [
            _Derivatives(
                term,
                WeakTrace(term.trace, facets.normal_field, loops.numbering, dtype, length),
                loops,
            )
            for term in facets.varying
        ]

    def update(self, per_force: float, per_electric: float, velocity_unit: float) -> None:
        """Move to the last residual, with factors for the force and for the electric field."""
        for term in self._terms:
            term.update(per_force, per_electric, velocity_unit)

    def read(self, increment: np.ndarray) -> None:
        """Take in a variation of the change of H."""
        unknowns = self._unknowns(increment)
        for term in self._terms:
            term.trace.read(increment, unknowns)

    def add_force(self, force: np.ndarray) -> None:
        """Add twice its variation."""
        for term in self._terms:
            term.add_force(force)

    def add_induction(self, velocity: np.ndarray, result: np.ndarray) -> None:
        """Add its variation, given that of the midpoint's velocity too."""
        for term in self._terms:
            term.add_induction(velocity, result)


class _Derivatives:
    """One term's. Each is a matrix at every point."""

    def __init__(
        self, term: MovingWallFacets | OutflowFacets, trace: WeakTrace, loops: CellLoops
    ) -> None:
        self._term, self.trace = term, trace
        comm, count, dtype = loops.cells.comm, term.trace.components, trace.field.dtype
        points = np.arange(len(trace.field))
        self._values = vectors(len(points), count, dtype)
        self._outflow = term if isinstance(term, OutflowFacets) else None
        self._by_field = RowProducts(comm, points, dtype, count, adds=bool(self._outflow))
        if self._outflow:
            self._force, self._by_velocity = (
                RowProducts(comm, points, dtype, count) for _ in range(2)
            )
            self._from_nodes = SparseProduct(comm, term.trace.shapes, dtype, count)
            self._to_nodes = SparseProduct(comm, term.trace.shapes.T, dtype, count, adds=True)

    def update(self, per_force: float, per_electric: float, velocity_unit: float) -> None:
        self._by_field.set(self._term.electric_by_field(), per_electric)
        if self._outflow:
            self._force.set(self._outflow.force_by_field(), per_force)
            self._by_velocity.set(
                self._outflow.electric_by_velocity(), per_electric * velocity_unit
            )

    def add_force(self, force: np.ndarray) -> None:
        if self._outflow:
            self._force(self.trace.field, self._values)
            self._to_nodes(self._values, force)

    def add_induction(self, velocity: np.ndarray, result: np.ndarray) -> None:
        if self._outflow:
            self._from_nodes(velocity, self._values)
            self._by_velocity(self._values, self._values)
        self._by_field(self.trace.field, self._values)
        self.trace.add_to_field(self._values, result)
