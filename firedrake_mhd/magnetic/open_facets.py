"""The boundary terms of forms.py on inflows and outflows, as sparse products."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..boundary_nodes import BoundaryNodes, BoundaryState
from ..nodal import widened
from ..spaces import FieldSpaces
from .cell_loops import CellLoops
from .tables import field_basis


def facet_degree(spaces: FieldSpaces) -> int:
    """The degree of the quadrature on facets."""
    return 2 * max(spaces.degree, 1) + 1


class _Trace:
    """Takes the kernels' arrays to three components at the facets' points, and back."""

    def __init__(
        self, spaces: FieldSpaces, loops: CellLoops, boundary: BoundaryNodes, flags: np.ndarray
    ) -> None:
        cells, d = spaces.cells, spaces.cells.dimension
        points = self.points = boundary.facets.points(flags, facet_degree(spaces))
        self.weights = points.weights.reshape(-1, 1)
        self.normals = widened(points.normals, 3).reshape(-1, 3)
        self._nodes = cells.dofs(cells.nodal_space)[points.cells]
        basis = np.array([field_basis(spaces, on_side)[0] for on_side in points.reference_points])
        basis = basis[points.sides]
        if d > 1:
            basis[..., :d] = basis[..., :d] @ np.linalg.inv(points.jacobians)
        self.field = _Restriction(basis, loops.numbering.dofs[points.cells])
        count = spaces.components
        shapes = np.einsum("fqv,ck->fqvck", points.shapes, np.eye(count, 3))
        columns = cells.local_nodes[points.cells][..., None] * count + np.arange(count)
        width = len(cells.corners) * count
        self.nodal = _Restriction(
            shapes.reshape(*shapes.shape[:2], width, 3), columns.reshape(-1, width)
        )

    def given(self, state: BoundaryState) -> tuple[np.ndarray, ...]:
        """A boundary state's density, velocity, pressure and field at the points."""
        values = self.points.shapes @ state.function.dat.data_ro_with_halos[self._nodes]
        values = values.reshape(-1, values.shape[-1])
        count = values.shape[1] // 2 - 1
        density, velocity, pressure, field = np.hsplit(values, [1, count + 1, count + 2])
        return density, widened(velocity, 3), pressure, widened(field, 3)


class _Restriction:
    def __init__(self, basis: np.ndarray, columns: np.ndarray) -> None:
        from scipy import sparse  # Slow to import, and periodic problems do without.

        facet, point, dof, component = np.nonzero(basis)
        self._used, used = np.unique(columns[facet, dof], return_inverse=True)
        rows = (facet * basis.shape[1] + point) * 3 + component
        shape = (basis.shape[0] * basis.shape[1] * 3, len(self._used))
        self._matrix: Any = sparse.csr_array((basis[basis != 0], (rows, used)), shape=shape)
        self._transpose = self._matrix.T.tocsr()

    def values(self, array: np.ndarray) -> np.ndarray:
        return (self._matrix @ array.ravel()[self._used]).reshape(-1, 3)

    def add_tested(self, values: np.ndarray, array: np.ndarray) -> None:
        array.ravel()[self._used] += self._transpose @ values.ravel()


class InflowFacets:
    """The electric field that one inflow prescribes."""

    def __init__(
        self,
        spaces: FieldSpaces,
        loops: CellLoops,
        boundary: BoundaryNodes,
        flags: np.ndarray,
        state: BoundaryState,
    ) -> None:
        self._loops, self._state = loops, state
        self._trace = _Trace(spaces, loops, boundary, flags)

    def begin(self, middle: float) -> None:
        """Evaluate the inflow at the middle of the step."""
        self._state.move_to(middle)
        _, velocity, _, field = self._trace.given(self._state)
        self._electric = self._trace.weights * _turned(self._trace.normals, field, velocity)

    def add_force(self, derivative: bool) -> None:
        """An inflow exerts no force: its nodes are held."""

    def add_induction(self, derivative: bool) -> None:
        """Add the boundary term to the induction equation's residual."""
        if not derivative:
            self._trace.field.add_tested(
                self._loops.numbers.tau * self._electric, self._loops.result
            )

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return -np.vdot(self._electric, _midpoint(self._trace, self._loops)).item()


class OutflowFacets:
    """The outflows' terms. The residual's methods keep the values that the derivative's need."""

    _field: np.ndarray
    _jump: np.ndarray
    _velocity: np.ndarray

    def __init__(self, spaces: FieldSpaces, loops: CellLoops, boundary: BoundaryNodes) -> None:
        assert boundary.surroundings is not None
        self._loops, self._facets, self._count = loops, boundary.facets, spaces.components
        trace = self._trace = _Trace(spaces, loops, boundary, boundary.outflow_facets)
        density, _, pressure, self._far_field = trace.given(boundary.surroundings)
        sound = boundary.gas.sound_speed(density, pressure)
        alfven = self._far_field * np.sqrt(boundary.permeability / density)
        self._fast_speed = np.sqrt(sound**2 + _dot(alfven, alfven))
        self._impedance = density[..., None] * _field_impedance(sound, alfven, trace.normals)

    def begin(self, middle: float) -> None:
        """Freeze the switches, with the old velocity in the kernels' array."""
        leaving = _dot(self._trace.nodal.values(self._loops.velocity), self._trace.normals)
        self._entering = np.minimum(leaving, 0)
        self._subfast = np.clip(1 - leaving / self._fast_speed, 0, 1)

    def drag(self) -> np.ndarray:
        """The force per velocity, at the owned nodes, that absorbs the field's share of a wave."""
        points, count = self._trace.points, self._count
        tensors = (self._subfast[..., None] * self._impedance)[:, :count, :count]
        return self._facets.integrate_at_nodes(
            points, tensors.reshape(*points.weights.shape, count, count)
        )

    def add_force(self, derivative: bool) -> None:
        """Add the surface force over μ, or twice its derivative, as the cells' kernel does."""
        trace, normals = self._trace, self._trace.normals
        if derivative:
            change = trace.field.values(self._loops.increment)
            force = _sheet_force(normals, self._jump, change)
            force += _sheet_force(normals, change, self._field)
        else:
            self._field = _midpoint(trace, self._loops)
            self._jump = self._field - self._far_field
            force = _sheet_force(normals, self._jump, self._field)
        force *= self._subfast * trace.weights
        trace.nodal.add_tested(force, self._loops.force)
        if not derivative:
            self._force = force

    def add_induction(self, derivative: bool) -> None:
        """Add the boundary term to the induction equation's residual, or to its derivative."""
        trace, normals = self._trace, self._trace.normals
        velocity = trace.nodal.values(self._loops.velocity)
        electric = _turned(normals, self._field, velocity)
        jump = trace.field.values(self._loops.increment) / 2 if derivative else self._jump
        if derivative:
            electric += _turned(normals, jump, self._velocity)
        electric -= self._entering * (jump - _dot(jump, normals) * normals)
        electric *= trace.weights
        trace.field.add_tested(self._loops.numbers.tau * electric, self._loops.result)
        if not derivative:
            self._velocity, self._electric = velocity, electric

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return (np.vdot(self._force, self._velocity) - np.vdot(self._electric, self._field)).item()


def _field_impedance(sound: np.ndarray, alfven: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The square root of MHD's acoustic tensor, less the part that euler/outflow.py supplies."""
    through = _dot(alfven, normals)
    across = alfven - through * normals
    total = np.sqrt(sound**2 + _dot(alfven, alfven) + 2 * sound * np.abs(through))
    length = np.sqrt(_dot(across, across))
    along = np.divide(across, length, out=np.zeros_like(across), where=length > 0)

    def outer(vector: np.ndarray) -> np.ndarray:
        return vector[:, :, None] * vector[:, None, :]

    magnetosonic = outer(length * normals - through * along)
    magnetosonic += (sound * np.abs(through))[..., None] * outer(along)
    shear = np.eye(3) - outer(normals) - outer(along)
    return magnetosonic / total[..., None] + np.abs(through)[..., None] * shear


def _midpoint(trace: _Trace, loops: CellLoops) -> np.ndarray:
    return trace.field.values(loops.field) + trace.field.values(loops.increment) / 2


def _turned(normals: np.ndarray, field: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """n × (H × v)"""
    return _dot(velocity, normals) * field - _dot(field, normals) * velocity


def _sheet_force(normals: np.ndarray, jump: np.ndarray, field: np.ndarray) -> np.ndarray:
    """(jump × n) × H"""
    return _dot(field, jump) * normals - _dot(field, normals) * jump


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("na,na->n", first, second)[:, None]
