"""The step's nonlinear system with its residual and its Jacobian assembled from the UFL forms."""

from __future__ import annotations

import functools
import operator
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from ..boundaries import Outflow, Patch
from ..boundary_nodes import BoundaryNodes, BoundaryState
from ..calculus import curl, lifted
from ..problem import Problem, discretised
from ..spaces import FieldSpaces
from ..state import State, field_parts
from . import forms
from .equations import Equations
from .matrices import block_diagonal, scale_matrix
from .open_facets import facet_degree
from .systems import CoupledSystem


class AssembledSystem(CoupledSystem):
    """Has the unknowns and the scaling of :class:`CoupledSystem`, and no use for its kernels."""

    def __init__(
        self, problem: Problem, spaces: FieldSpaces, state: State, equations: Equations
    ) -> None:
        super().__init__(equations, None)
        cells = self._cells = spaces.cells
        vectors = fd.VectorFunctionSpace(cells.mesh, "CG", 1, dim=spaces.components)
        self._change = fd.Function(fd.MixedFunctionSpace([vectors, *spaces.parts]))
        self._old_velocity, self._density = fd.Function(vectors), fd.Function(cells.nodal_space)
        self._resistivity = fd.Function(fd.FunctionSpace(cells.mesh, "DG", 0))
        self._dt = fd.Constant(0.0)
        lumped = fd.dx(domain=cells.mesh, scheme="KMV", degree=1)
        # On cells that are not affine these weights are not quite the lumped masses.
        self._vertex_weights = fd.assemble(fd.TestFunction(cells.nodal_space) * lumped).dat.data_ro
        form = self._form(problem, spaces, state, lumped)
        self._residual = fd.Cofunction(self._change.function_space().dual())
        self._assemble_residual = get_assembler(form).assemble
        self._assemble_jacobian = get_assembler(
            fd.derivative(form, self._change), mat_type="aij"
        ).assemble
        self._jacobian = self._assemble_jacobian()
        self.matrix = self._jacobian.petscmat.duplicate()

    def _form(self, problem: Problem, spaces: FieldSpaces, state: State, lumped: Any) -> Any:
        cells, boundary = spaces.cells, discretised(problem).boundary
        velocity_change, *parts = fd.split(self._change)
        velocity_test, *tests = fd.TestFunctions(self._change.function_space())
        old, change, test = (
            lifted(spaces.as_vector(p)) for p in (field_parts(state), parts, tests)
        )
        velocity_test, old_velocity = lifted(velocity_test), lifted(self._old_velocity)
        velocity, field = old_velocity + lifted(velocity_change) / 2, old + change / 2
        current = curl(old, cells.dimension) + curl(change, cells.dimension) / 2
        permeability = fd.Constant(problem.permeability)
        dx = fd.dx(degree=spaces.quadrature_degree)

        force = forms.lorentz_force(permeability, field, current, velocity_test, dx)
        test_curl = curl(test, cells.dimension)
        induction = forms.induction(velocity, field, current, self._resistivity, test_curl, dx)
        normal = lifted(fd.FacetNormal(cells.mesh))
        for patch, inflow in boundary.inflows:
            _, carrier, _, carried = _split(inflow)
            ds = _measure(spaces, boundary, patch)
            induction += forms.inflow_induction(carrier, carried, normal, test, ds)
        for patch in (p for p in boundary.patches if isinstance(p.condition, Outflow)):
            assert boundary.surroundings is not None
            density, _, pressure, far = _split(boundary.surroundings)
            sound = problem.gas.sound_speed(density, pressure)
            fast = fd.sqrt(sound**2 + permeability * fd.dot(far, far) / density)
            subfast = forms.subfast_fraction(old_velocity, fast, normal)
            ds = _measure(spaces, boundary, patch)
            induction += forms.outflow_induction(
                velocity, field, far, old_velocity, normal, test, ds
            )
            force += forms.surface_force(
                permeability, field, far, subfast, normal, velocity_test, ds
            )
        return (
            forms.inertia(self._density, lifted(velocity_change), velocity_test, lumped)
            + forms.mass(change, test, dx)
            + self._dt * (induction - force)
        )

    def begin(self) -> None:
        super().begin()
        equations, mobility = self._equations, self._equations.mobility
        self._dt.assign(equations.dt)
        self._old_velocity.dat.data_wo[:] = equations.old_velocity
        self._density.dat.data_wo[:] = mobility.mass[:, 0] / self._vertex_weights
        rows = self._cells.dofs(self._resistivity.function_space())[:, 0]
        self._resistivity.dat.data_wo[rows] = equations.loops.resistivity
        count, free = equations.velocity.shape[1], equations.loops.numbering.free
        self._scale = np.concatenate([self.velocity_scale.repeat(count), equations.loops.scale])

        # The boundary nodes' rows are projected, and what that removes is put back as a diagonal.
        kept = mobility.all_projections()
        added = np.zeros_like(kept)
        added[mobility.nodes] = mobility.resistances / mobility.mass[mobility.nodes, None]
        added[mobility.nodes] -= mobility.projections
        kept *= (self.velocity_scale / equations.permeability)[..., None]
        self._rows = block_diagonal(self._cells.comm, kept, equations.loops.scale)
        self._added = block_diagonal(self._cells.comm, added, 1 - free)

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        with self._change.dat.vec_wo as change:
            change.array[:] = self._scale * unknowns
        self._assemble_residual(tensor=self._residual)
        given, result = self._added.createVecs()
        given.array[:] = unknowns
        self._added.mult(given, result)
        mobility = self._equations.mobility
        self._residual.dat[0].data[mobility.nodes] -= mobility.drag_impulse
        with self._residual.dat.vec_ro as residual:
            self._rows.multAdd(residual, result, result)
        out[:] = result.array_r

    def energy(self, unknowns: np.ndarray) -> float:
        change = unknowns[self.fields["magnetic"]]
        self._equations.apply_mass(change, np.empty_like(change))
        return super().energy(unknowns)

    def linearise(self) -> None:
        self._assemble_jacobian(tensor=self._jacobian)
        product = self._rows.matMult(self._jacobian.petscmat)
        scale_matrix(product, None, self._scale)
        product.axpy(1, self._added)
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        product.copy(self.matrix, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        product.destroy()


def _split(state: BoundaryState) -> tuple[Any, Any, Any, Any]:
    values = list(state.function)
    count = len(values) // 2 - 1
    return values[0], lifted(values[1 : count + 1]), values[count + 1], lifted(values[count + 2 :])


def _measure(spaces: FieldSpaces, boundary: BoundaryNodes, patch: Patch) -> Any:
    """An object that integrates what it multiplies over a patch."""
    mesh, degree = spaces.cells.mesh, facet_degree(spaces)
    sides = fd.ds_v if mesh.extruded else fd.ds

    def of(marker: int | str) -> Any:
        cap = {"bottom": fd.ds_b, "top": fd.ds_t}.get(str(marker))
        return cap(degree=degree) if cap else sides(marker, degree=degree)

    if not patch.takes_rest:
        return _SignedMeasures([(1, of(marker)) for marker in set(patch.ids)])
    others = {m for other in boundary.patches if other is not patch for m in other.ids}
    caps = {"bottom", "top"} & set(boundary.facets.tagged)
    return _SignedMeasures(
        [(1, sides(degree=degree)), *((1, of(m)) for m in caps), *((-1, of(m)) for m in others)]
    )


class _SignedMeasures:
    def __init__(self, terms: list[tuple[int, ufl.Measure]]) -> None:
        self._terms = terms

    def __rmul__(self, integrand: Any) -> Any:
        return functools.reduce(operator.add, (sign * integrand * ds for sign, ds in self._terms))
