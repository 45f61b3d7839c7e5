"""The terms of boundary_forms.py on inflows and outflows, as sparse products."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.sparse import SparseProduct
from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.matrices import local_block_diagonal
from ..coupling.cell_loops import CellLoops
from .far_field import FarField
from .inflow_flux import InflowFlux
from .normal_field import NormalField
from .weak_trace import WeakTrace


class InflowFacets:
    """The electric field that one inflow prescribes. It exerts no force on the inflow's nodes."""

    def __init__(self, loops: CellLoops, inflow: InflowFlux) -> None:
        self._loops, self._inflow = loops, inflow

    def add_induction(self) -> None:
        """Add the boundary term to the induction equation's residual."""
        loops, inflow = self._loops, self._inflow
        inflow.trace.field.add_tested(loops.numbers.tau * inflow.electric, loops.result)

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return self._inflow.trace.power(self._inflow.electric, self._loops)


class OutflowFacets:
    """The outflows' terms. The residual's methods keep the values that the derivatives need.

    Vectors at the points are columns here, and matrices (row, column, point), for NumPy's speed.
    """

    _field: np.ndarray
    _jump: np.ndarray
    _velocity: np.ndarray

    def __init__(
        self,
        loops: CellLoops,
        boundary: BoundaryNodes,
        far_field: FarField,
        normal_field: NormalField | None,
    ) -> None:
        self._loops, self._boundary, self._far = loops, boundary, far_field
        trace = self.trace = far_field.trace
        count = self._count = trace.components
        self._weak = WeakTrace(trace, normal_field, loops.numbering)
        self._normals, self._weights = trace.normals.T[:count].copy(), trace.weights[:, 0]
        self._identity = np.eye(count)[..., None]
        self._from_nodes = SparseProduct(loops.cells.comm, trace.shapes, float, count)
        self._to_nodes = SparseProduct(loops.cells.comm, trace.shapes.T, float, count, adds=True)

    def begin(self, middle: float, unknowns: np.ndarray) -> None:
        """Freeze the switches at the kernels' old state, whose normal field is `unknowns`."""
        boundary, count = self._boundary, self._count
        assert boundary.surroundings is not None
        density, _, pressure, field = self.trace.given(boundary.surroundings.function)
        self._far_field = self._far.values(field).T[:count].copy()
        density = density[:, 0]
        sound = boundary.gas.sound_speed(density, pressure[:, 0])
        alfven = field.T[:count].copy() * np.sqrt(boundary.permeability / density)
        self._old_field = self._weak.read(self._loops.field, unknowns).T.copy()
        leaving = _dot(self._velocities(), self._normals)
        self._entering = np.minimum(leaving, 0)
        subfast = np.clip(1 - leaving / np.sqrt(sound**2 + _dot(alfven, alfven)), 0, 1)
        self._pushed = subfast * self._weights
        self._drag = field_impedances(sound, alfven, self._normals) * (density * self._pushed)

    def also_upwind(self) -> None:
        """Upwind where the velocity now in the kernels' array enters, too."""
        self._entering = np.minimum(self._entering, _dot(self._velocities(), self._normals))

    def drag(self, nodes: np.ndarray) -> np.ndarray:
        """The force per velocity, at some owned nodes, that absorbs the field's share of a wave."""
        sums = self.trace.shapes.T @ self._drag.reshape(self._count**2, -1).T
        self._loops.cells.layout.accumulate(sums)
        return sums[nodes].reshape(-1, self._count, self._count)

    def move_to(self, unknowns: np.ndarray) -> None:
        """Take in the kernels' change of H, with its normal field's unknowns."""
        change = self._weak.read(self._loops.increment, unknowns)
        self._field = self._old_field + change.T.copy() / 2
        self._jump = self._field - self._far_field
        self._through = _dot(self._field, self._normals)

    def add_force(self) -> None:
        """Add the surface force over μ, which is (jump × n) × H."""
        force = _dot(self._field, self._jump) * self._normals - self._through * self._jump
        self._force = self._pushed * force
        self._to_nodes(self._force.T.copy(), self._loops.force)

    def add_induction(self) -> None:
        """Add n × (H × v), upwinded, to the induction equation's residual."""
        normals, jump = self._normals, self._jump
        velocity = self._velocity = self._velocities()
        upwinding = self._entering * (jump - _dot(jump, normals) * normals)
        electric = _dot(velocity, normals) * self._field - self._through * velocity - upwinding
        self._electric = self._weights * electric
        rows = (self._loops.numbers.tau * self._electric).T.copy()
        self._weak.add_to_field(rows, self._loops.result)

    def force_by_field(self) -> np.ndarray:
        """Twice the derivative of the weighted force by the change of H."""
        normals = self._pushed * self._normals
        matrices = _outer(normals, self._jump + self._field) - _outer(self._jump, normals)
        return matrices - self._identity * (self._pushed * self._through)

    def current_force(self) -> Any:
        """SciPy's matrix from a change of H to its surface current's force, in the old field."""
        from scipy import sparse  # Slow to import.

        normals, field, count = self._normals, self._old_field, self._count
        blocks = _outer(normals, field) - self._identity * _dot(field, normals)
        at_points = local_block_diagonal((self._pushed * blocks).transpose(2, 0, 1))
        to_nodes = sparse.kron(self.trace.shapes.T, sparse.eye_array(count), format="csr")
        return to_nodes @ at_points @ self.trace.field.matrix(count)

    def electric_by_field(self) -> np.ndarray:
        """The derivative of the weighted n × E by the change of H."""
        normals = self._weights / 2 * self._normals
        diagonal = _dot(self._velocity, normals) - self._weights / 2 * self._entering
        matrices = _outer(self._entering * self._normals - self._velocity, normals)
        return matrices + self._identity * diagonal

    def electric_by_velocity(self) -> np.ndarray:
        """That by the midpoint's velocity."""
        matrices = _outer(self._weights * self._field, self._normals)
        return matrices - self._identity * (self._weights * self._through)

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return (np.vdot(self._force, self._velocity) - np.vdot(self._electric, self._field)).item()

    def _velocities(self) -> np.ndarray:
        rows = np.empty(self._normals.shape[::-1])
        self._from_nodes(self._loops.velocity, rows)
        return rows.T.copy()


def field_impedances(sound: np.ndarray, alfven: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The square root of MHD's acoustic tensor, less the part that euler/outflow.py supplies."""
    through = _dot(alfven, normals)
    across = alfven - through * normals
    total = np.sqrt(sound**2 + _dot(alfven, alfven) + 2 * sound * np.abs(through))
    length = np.sqrt(_dot(across, across))
    along = np.divide(across, length, out=np.zeros_like(across), where=length > 0)

    fast = length * normals - through * along
    of_along = np.abs(through) * (sound / total - 1)
    shear = np.eye(len(normals))[..., None] - _outer(normals, normals)
    return _outer(fast / total, fast) + _outer(of_along * along, along) + np.abs(through) * shear


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("an,an->n", first, second)


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, None] * second
