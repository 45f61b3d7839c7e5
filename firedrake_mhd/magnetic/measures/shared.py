"""What the forms and the kernels both measure, and the part of that which they share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from ...compiled.batches import copy_columns
from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.geometry import reference
from ...discrete.geometry.layout import Layout, first_numbers, global_numbers
from ...discrete.nodal import row_dots
from ...discrete.spaces import FieldSpaces
from ...model.gas import Gas
from ...state import State
from ..numbering import on_facets
from ..records import WaveRates


@dataclass(frozen=True)
class NodalGas:
    """At the owned nodes, until the state changes. `sound` and `speed` are c and |v|."""

    density: np.ndarray
    velocity: np.ndarray
    sound: np.ndarray
    speed: np.ndarray


def nodal_gas(law: Gas, state: State) -> NodalGas:
    """That of the present state."""
    unknowns = state.conserved.dat.data_ro
    density = unknowns[:, 0]
    velocity = np.empty_like(unknowns[:, 1:-1])
    copy_columns(unknowns[:, 1:-1], velocity, 1 / density)
    speed_squared = row_dots(velocity, velocity)
    pressure = law.pressure(density, unknowns[:, -1] - 0.5 * density * speed_squared)
    return NodalGas(density, velocity, law.sound_speed(density, pressure), np.sqrt(speed_squared))


class Measures(ABC):
    """Measures a field, and keeps the moments of it that the artificial resistivity needs.

    Attributes:
        field_squared: This rank's share of the integral of |H|², for the field last measured.
        divergence: Its largest |(H, grad w)| / (the integral of |grad w|), over the basis
            functions w of the potential that vanish on the boundary.
    """

    def __init__(self, spaces: FieldSpaces, boundary: BoundaryNodes) -> None:
        cells, owned = spaces.cells, spaces.potential.node_set.size
        first = first_numbers(cells.comm, owned)[cells.comm.rank]
        numbers = global_numbers(spaces.potential, first)[cells.dofs(spaces.potential)]
        layout = self._potential_layout = Layout(cells.comm, owned, numbers)
        self._potentials = layout.local(numbers)
        norms = np.bincount(self._potentials.ravel(), _slope_norms(spaces).ravel(), layout.size)
        layout.accumulate(norms := norms.astype(float))
        interior = 1 - on_facets(
            spaces.potential, boundary.facets, np.ones_like(boundary.outflow_facets)
        )
        self._weights = interior / norms[:owned]
        self._measured: list[tuple[int, int]] = []
        self.field_squared = self.divergence = 0.0

    def measure(self, parts: Sequence[fd.Function]) -> None:
        """Measure a field, unless it is the last one and unchanged."""
        versions = [(part.count(), part.dat.dat_version) for part in parts]
        if versions != self._measured:
            self._measured = versions
            self.field_squared, divergences = self._moments(parts)
            self.divergence = np.abs(divergences * self._weights).max(initial=0)

    @abstractmethod
    def waves(self, gas: NodalGas, stated: np.ndarray, dt: float) -> tuple[WaveRates, np.ndarray]:
        """The rates in the field last measured, and what acts of each cell's stated resistivity."""

    @abstractmethod
    def nodal_currents(self) -> np.ndarray:
        """The mean around each owned node of that field's current, less the equilibrium's."""

    @abstractmethod
    def _moments(self, parts: Sequence[fd.Function]) -> tuple[float, np.ndarray]:
        """`field_squared`, and (H, grad w) for each owned basis function of the potential."""


def _slope_norms(spaces: FieldSpaces) -> np.ndarray:
    """The integrals of |grad w|, as (cell, basis function)."""
    cells = spaces.cells
    points, weights = reference.quadrature(cells.dimension, cells.simplex, spaces.quadrature_degree)
    slopes = reference.tabulate(spaces.potential, points)[1][:, :, 0]
    products = np.einsum("qnr,qns->qrsn", slopes, slopes).reshape(len(points), -1, slopes.shape[1])
    norms = np.empty((cells.count, slopes.shape[1]))
    for chunk in cells.chunks():
        jacobians = cells.jacobians(points[: 1 if cells.affine else None], chunk)
        inverses = np.linalg.inv(jacobians)
        metrics = (inverses @ inverses.swapaxes(2, 3)).reshape(*inverses.shape[:2], -1)
        squares = np.maximum(metrics.swapaxes(0, 1) @ products, 0)
        dx = weights * np.abs(np.linalg.det(jacobians)) * cells.rings(points, chunk)
        norms[chunk] = np.einsum("cq,qcn->cn", dx, np.sqrt(squares))
    return norms
