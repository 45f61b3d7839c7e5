"""The electric field on an inflow, and the flux through it.

E = -v × B changes the normal field by its curl along the boundary, which need not be what the
state says of that field. So n × E loses the gradient of a potential φ along the inflow, which
makes the two agree. φ vanishes on the inflow's rim.
"""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.boundary.patches import Patch
from ...discrete.boundary.states import InflowState
from ...discrete.geometry import reference
from ...discrete.geometry.layout import first_numbers
from ...discrete.matrices import Operator, as_operator, product, scale_matrix, sparse_matrix
from ...discrete.nodal import row_dots, widened
from ...discrete.spaces import FieldSpaces
from ...errors import SetupError
from ..numbering import FieldNumbering, on_facets
from .facet_rules import patch_measure
from .traces import Trace

_MISMATCH = 0.02  # The share of a state's field by which the flux through it may differ.
_SHIFT = 1e-8  # Makes the equation of φ regular where the inflow has no rim.


class InflowFlux:
    """One inflow whose state has a field. Call its methods on all ranks.

    Attributes:
        trace: Its points.
        electric: n × E there, weighted, for the step that has begun.
        potential: φ.
        altered: The size of its gradient, over that of |v| |H|.
    """

    def __init__(
        self,
        spaces: FieldSpaces,
        numbering: FieldNumbering,
        boundary: BoundaryNodes,
        patch: Patch,
        state: InflowState,
    ) -> None:
        cells = spaces.cells
        self._spaces, self._boundary, self._comm = spaces, boundary, cells.comm
        self.patch, self.state = patch, state
        self.trace = Trace(spaces, numbering, boundary, patch.facets)
        self.potential = fd.Function(spaces.potential)
        here, elsewhere = (
            on_facets(spaces.potential, boundary.facets, flags)
            for flags in (patch.facets, ~patch.facets)
        )
        self._inner = np.flatnonzero(here > elsewhere)
        self._values, self._slopes = self._potentials_at_points()
        self._shift = _SHIFT / cells.extent**2
        self._excess = state.excess() if cells.dimension > 1 else None
        if self._excess is not None:
            points = self.trace.points
            scalars = fd.FunctionSpace(cells.mesh, "CG", 2)
            shapes = [reference.tabulate(scalars, p)[0][..., 0] for p in points.reference_points]
            self._shapes = np.array(shapes)[points.sides]
            self._nodes = cells.dofs(self._excess.function.function_space())[points.cells]
        self._settled: np.ndarray | None = None
        self._unmet = self._largest = 0.0

    def start(self, time: float, field: fd.Function) -> str | None:
        """What is wrong, if the part of H along the mesh does not have the state's flux."""
        spaces, cells = self._spaces, self._spaces.cells
        self._reached, size = self._flux(time)
        test, normal = fd.TestFunction(spaces.potential), fd.FacetNormal(cells.mesh)
        along = field if cells.dimension > 1 else fd.as_vector([field])
        form = fd.inner(along, fd.grad(test)) * spaces.dx
        if size:
            given = fd.as_vector(self.state.field_expressions[: cells.dimension])
            ds = patch_measure(spaces, self._boundary, self.patch, degree=9)
            form -= fd.dot(given, normal) * test * ds
        fluxes = fd.assemble(form).dat.data_ro[self._inner]
        missing, area = self._sums(fluxes, self.trace.weights)
        # The cleaning of the divergence leaves a little of the field inside on the boundary.
        typical = (fd.assemble(fd.inner(along, along) * spaces.dx) / cells.volume) ** 0.5
        if missing <= _MISMATCH * (size + _MISMATCH * typical * area):
            return None
        return (
            f"the field through {self.patch.name} differs from its state's by "
            f"{missing / area:.3g} on average, and a flow cannot carry a normal field in"
        )

    def begin(self, time: float, dt: float) -> None:
        """Set the attributes for a step."""
        state, trace = self.state, self.trace
        if state.steady:
            state.move_to(time)
            if self._settled is state.field:
                return
        self._target, size = self._flux(time + dt)
        gained = self._target - self._reached
        self._settled = None if self._comm.allreduce(gained.any()) else state.field
        potential = self._set_electric(time + dt / 2, gained / dt, 1e-13 * size / dt)
        shifted = self._shift * trace.weights[:, 0] @ product(self._values, potential)
        self._unmet_after = self._unmet + dt * self._comm.allreduce(shifted)
        if abs(self._unmet_after) > _MISMATCH * self._largest:
            raise SetupError(
                f"by the time {time + dt:.6g} the state of {self.patch.name} has changed the net "
                "flux through it, which is impossible on an inflow without a rim"
            )

    def hold(self) -> None:
        """Set the attributes as if the state stayed that of the time 0."""
        self._set_electric(0.0, np.zeros(len(self.trace.weights)), 0.0)

    def accept(self) -> None:
        """The step has been taken."""
        self._reached, self._unmet = self._target, self._unmet_after

    def _set_electric(self, time: float, gaining: np.ndarray, negligible: float) -> np.ndarray:
        """For a rate of the weighted flux at the points. Returns φ at the inner nodes."""
        trace = self.trace
        velocity, field = self._at_points(time)
        stated = row_dots(velocity, trace.normals)[:, None] * field
        stated -= row_dots(field, trace.normals)[:, None] * velocity
        stated *= trace.weights

        load = product(self._slopes, stated.ravel(), transposed=True)
        load += product(self._values, gaining, transposed=True)
        potential = np.zeros_like(load)
        if self._sums(load)[0] > negligible:
            self._solve(load, potential)
        self.potential.dat.data[self._inner] = potential
        correction = trace.weights * product(self._slopes, potential).reshape(-1, 3)
        self.electric = stated - correction
        products = np.linalg.norm(velocity, axis=1) * np.linalg.norm(field, axis=1)
        altered, whole = self._sums(correction, trace.weights[:, 0] * products)
        self.altered = altered / whole if whole else 0.0
        return potential

    def _at_points(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The state's velocity and field."""
        self.state.move_to(time)
        _, velocity, _, field = self.trace.given(self.state.function)
        if self._excess is not None:
            self._excess.update()
            excess = self._shapes @ self._excess.function.dat.data_ro_with_halos[self._nodes]
            field = field + widened(excess, 3).reshape(-1, 3)
        return velocity, field

    def _flux(self, time: float) -> tuple[np.ndarray, float]:
        """The state's normal field at the points, weighted, and the integral of its whole field."""
        field = self.trace.weights * self._at_points(time)[1]
        (size,) = self._sums(np.linalg.norm(field[:, : self._spaces.cells.dimension], axis=1))
        self._largest = max(size, self._largest)
        return row_dots(field, self.trace.normals), size

    def _sums(self, *arrays: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(np.array([np.abs(array).sum() for array in arrays]))

    def _potentials_at_points(self) -> tuple[Any, Any]:
        """The matrices from the inner potentials to their values, and their slopes along it."""
        spaces, cells, points = self._spaces, self._spaces.cells, self.trace.points
        numbers = fd.Function(spaces.potential).assign(-1)
        count = len(self._inner)
        first = first_numbers(self._comm, count)[self._comm.rank]
        numbers.dat.data[self._inner] = first + np.arange(count)
        columns = numbers.dat.data_ro_with_halos[cells.dofs(spaces.potential)[points.cells]]
        order = np.argsort(columns, axis=1)
        tables = [reference.tabulate(spaces.potential, p) for p in points.reference_points]
        values = np.array([table[0][..., 0] for table in tables])[points.sides]
        slopes = np.array([table[1][:, :, 0] for table in tables])[points.sides]
        slopes = widened(slopes @ np.linalg.inv(points.jacobians), 3)
        normals = widened(points.normals, 3)[:, :, None]
        slopes -= (slopes * normals).sum(axis=-1, keepdims=True) * normals

        def matrix(blocks: np.ndarray) -> Any:
            """From an array (facet, point, component, potential)."""
            blocks = np.take_along_axis(blocks, order[:, None, None], axis=-1)
            places = np.broadcast_to(np.sort(columns, axis=1)[:, None, None], blocks.shape)
            kept = places >= 0
            lengths = kept.sum(axis=-1).ravel()
            shape = len(lengths), count
            return sparse_matrix(self._comm, shape, lengths, places[kept], blocks[kept])

        return matrix(values[:, :, None]), matrix(slopes.swapaxes(2, 3))

    @functools.cached_property
    def _solve(self) -> Operator:
        weights = self.trace.weights[:, 0]
        parts = []
        for matrix, factors in (
            (self._slopes, weights.repeat(3)),
            (self._values, self._shift * weights),
        ):
            weighted = matrix.copy()
            scale_matrix(weighted, factors, None)
            parts.append(matrix.transposeMatMult(weighted))
        laplacian = parts[0] + parts[1]
        solver = PETSc.KSP().create(self._comm)
        solver.setOperators(laplacian)
        solver.setType("preonly")
        solver.pc.setType("redundant")  # The unknowns of a surface are few.
        return as_operator(solver.solve, laplacian)
