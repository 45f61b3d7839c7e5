"""The terms of boundary_forms.py on inflows and outflows, as sparse products."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.boundary.states import BoundaryState
from ...discrete.geometry import reference
from ...discrete.nodal import row_dots, row_outers, widened
from ...discrete.spaces import FieldSpaces
from ..coupling.cell_loops import CellLoops
from .normal_field import NormalField
from .traces import Trace


class InflowFacets:
    """The electric field that one inflow prescribes. It exerts no force on the inflow's nodes."""

    def __init__(
        self,
        spaces: FieldSpaces,
        loops: CellLoops,
        boundary: BoundaryNodes,
        flags: np.ndarray,
        state: BoundaryState,
    ) -> None:
        self._loops, self._state = loops, state
        self.trace = Trace(spaces, loops, boundary, flags)
        self._excess = state.excess() if spaces.cells.dimension > 1 else None
        self._evaluated: np.ndarray | None = None
        if self._excess is not None:
            space = self._excess.function.function_space()
            points = self.trace.points
            scalars = fd.FunctionSpace(spaces.cells.mesh, "CG", 2)
            shapes = [reference.tabulate(scalars, p)[0][..., 0] for p in points.reference_points]
            self._shapes = np.array(shapes)[points.sides]
            self._nodes = spaces.cells.dofs(space)[points.cells]

    def begin(self, middle: float) -> None:
        """Evaluate the inflow at the middle of the step."""
        self._state.move_to(middle)
        if self._evaluated is self._state.field:
            return
        self._evaluated = self._state.field
        _, velocity, _, field = self.trace.given(self._state)
        if self._excess is not None:
            self._excess.update()
            excess = self._shapes @ self._excess.function.dat.data_ro_with_halos[self._nodes]
            field = field + widened(excess, 3).reshape(-1, 3)
        self._electric = self.trace.weights * _normal_cross_electric(
            self.trace.normals, field, velocity
        )

    def add_induction(self) -> None:
        """Add the boundary term to the induction equation's residual."""
        self.trace.field.add_tested(self._loops.numbers.tau * self._electric, self._loops.result)

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return self.trace.power(self._electric, self._loops)


class OutflowFacets:
    """The outflows' terms. The residual's methods keep the values that the derivative's need."""

    _field: np.ndarray
    _jump: np.ndarray
    _velocity: np.ndarray

    def __init__(self, spaces: FieldSpaces, loops: CellLoops, boundary: BoundaryNodes) -> None:
        assert boundary.surroundings is not None
        self._loops = loops
        self._facets = boundary.facets
        self._count = spaces.components
        trace = self.trace = Trace(spaces, loops, boundary, boundary.outflow_facets)
        density, _, pressure, self._far_field = trace.given(boundary.surroundings)
        sound = boundary.gas.sound_speed(density, pressure)
        alfven = self._far_field * np.sqrt(boundary.permeability / density)
        self._fast_speed = np.sqrt(sound**2 + _dot(alfven, alfven))
        self._impedance = density[..., None] * field_impedances(sound, alfven, trace.normals)
        self._normal_field = None
        if spaces.cells.dimension > 1:
            self._normal_field = NormalField(spaces, loops.numbering, boundary, trace.points)

    def field_values(self, array: np.ndarray) -> np.ndarray:
        """H at the points, with the weak normal component. Call it on all ranks."""
        values = self.trace.field.values(array)
        normals = self.trace.normals
        if self._normal_field is not None:
            values += (self._normal_field(array)[:, None] - _dot(values, normals)) * normals
        return values

    def begin(self, middle: float) -> None:
        """Freeze the switches, with the old velocity and field in the kernels' arrays."""
        self._old_field = self.field_values(self._loops.field)
        leaving = _dot(self.trace.nodal.values(self._loops.velocity), self.trace.normals)
        self._entering = np.minimum(leaving, 0)
        self._subfast = np.clip(1 - leaving / self._fast_speed, 0, 1)

    def also_upwind(self) -> None:
        """Upwind where the velocity now in the kernels' array enters, too."""
        leaving = _dot(self.trace.nodal.values(self._loops.velocity), self.trace.normals)
        self._entering = np.minimum(self._entering, leaving)

    def drag(self) -> np.ndarray:
        """The force per velocity, at the owned nodes, that absorbs the field's share of a wave."""
        points = self.trace.points
        count = self._count
        tensors = (self._subfast[..., None] * self._impedance)[:, :count, :count]
        return self._facets.integrate_at_nodes(
            points, tensors.reshape(*points.weights.shape, count, count)
        )

    def add_force(self) -> None:
        """Add the surface force over μ."""
        self._field = self._old_field + self.field_values(self._loops.increment) / 2
        self._jump = self._field - self._far_field
        self._force = self._sheet_force(self._jump, self._field)
        self.trace.nodal.add_tested(self._force, self._loops.force)

    def add_induction(self) -> None:
        """Add the boundary term to the induction equation's residual."""
        self._velocity = self.trace.nodal.values(self._loops.velocity)
        self._electric = self._electric_field(self._velocity, self._jump)
        self.trace.field.add_tested(self._loops.numbers.tau * self._electric, self._loops.result)

    def force_action(self, change: np.ndarray) -> np.ndarray:
        """Twice the force's variation at the points, for one of the change of H there."""
        return self._sheet_force(self._jump, change) + self._sheet_force(change, self._field)

    def induction_action(self, change: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """The boundary term's variation over dt, for those of the change of H and of v."""
        carried = self.trace.weights * _normal_cross_electric(
            self.trace.normals, change / 2, self._velocity
        )
        return carried + self._electric_field(velocity, change / 2)

    def power(self) -> float:
        """The energy that enters per time, over μ."""
        return (np.vdot(self._force, self._velocity) - np.vdot(self._electric, self._field)).item()

    def _sheet_force(self, jump: np.ndarray, field: np.ndarray) -> np.ndarray:
        """(jump × n) × H, weighted."""
        normals = self.trace.normals
        force = _dot(field, jump) * normals - _dot(field, normals) * jump
        return self._subfast * self.trace.weights * force

    def _electric_field(self, velocity: np.ndarray, jump: np.ndarray) -> np.ndarray:
        """n × E, weighted."""
        normals = self.trace.normals
        upwinding = self._entering * (jump - _dot(jump, normals) * normals)
        return self.trace.weights * (
            _normal_cross_electric(normals, self._field, velocity) - upwinding
        )


def field_impedances(sound: np.ndarray, alfven: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The square root of MHD's acoustic tensor, less the part that euler/outflow.py supplies."""
    through = _dot(alfven, normals)
    across = alfven - through * normals
    total = np.sqrt(sound**2 + _dot(alfven, alfven) + 2 * sound * np.abs(through))
    length = np.sqrt(_dot(across, across))
    along = np.divide(across, length, out=np.zeros_like(across), where=length > 0)

    magnetosonic = row_outers(length * normals - through * along)
    magnetosonic += (sound * np.abs(through))[..., None] * row_outers(along)
    shear = np.eye(3) - row_outers(normals) - row_outers(along)
    return magnetosonic / total[..., None] + np.abs(through)[..., None] * shear


def _normal_cross_electric(
    normals: np.ndarray, field: np.ndarray, velocity: np.ndarray
) -> np.ndarray:
    """n × (H × v)"""
    return _dot(velocity, normals) * field - _dot(field, normals) * velocity


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return row_dots(first, second)[:, None]
