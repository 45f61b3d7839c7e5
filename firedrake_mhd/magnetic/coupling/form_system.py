"""The step's nonlinear system with its residual and its Jacobian assembled from the forms."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from ...discrete.matrices import Operator, block_diagonal, scale_matrix
from .form_equations import FormEquations


class AssembledSystem:
    """The equations of the velocity and of H together, the velocity's rows first."""

    def __init__(self, equations: FormEquations) -> None:
        self._equations = equations
        self.fields = equations.rows
        self.precondition: Operator | None = None
        step = equations.forms
        terms = (step.inertia, step.change), (step.in_cells + step.on_open_facets, step.seen)
        self._assemble = [
            get_assembler(fd.derivative(*term), mat_type="aij").assemble for term in terms
        ]
        self._matrices = [assemble() for assemble in self._assemble]
        normal = step.normal_field
        self._through_normal_field = (
            None if normal is None else normal.derivative(step.on_open_facets)
        )
        self.matrix = self._matrices[1].petscmat.duplicate()

    def begin(self) -> None:
        equations = self._equations
        momentum = self._equations.momentum
        self._velocity_scale = np.sqrt(equations.permeability / momentum.mass)
        count = momentum.projections.shape[1]
        self._scale = np.concatenate([self._velocity_scale.repeat(count), equations.scale])

        # The boundary nodes' rows are projected, and what that removes is put back as a diagonal.
        kept = momentum.all_projections()
        added = np.zeros_like(kept)
        added[momentum.nodes] = momentum.resistances / momentum.mass[momentum.nodes, None]
        added[momentum.nodes] -= momentum.projections
        kept *= (self._velocity_scale / equations.permeability)[..., None]
        self._rows = block_diagonal(self.matrix.comm.tompi4py(), kept, equations.scale)
        self._added = block_diagonal(self.matrix.comm.tompi4py(), added, equations.scale == 0)

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        momentum = self._equations.momentum
        residual = self._equations.residual(self._scale * unknowns)
        nodal = residual[self.fields["velocity"]].reshape(-1, momentum.projections.shape[1])
        nodal[momentum.nodes] -= momentum.drag_impulse
        given, result = self._added.createVecs()
        given.array[:] = unknowns
        self._added.mult(given, result)
        given.array[:] = residual
        self._rows.multAdd(given, result, result)
        out[:] = result.array_r

    def velocity_change(self, unknowns: np.ndarray) -> np.ndarray:
        count = self._equations.momentum.projections.shape[1]
        return self._velocity_scale * unknowns[self.fields["velocity"]].reshape(-1, count)

    def energy(self, unknowns: np.ndarray) -> float:
        velocity, field = (unknowns[rows] for rows in self.fields.values())
        weighted = np.empty_like(field)
        self._equations.apply_mass(field, weighted)
        return float(velocity @ velocity + field @ weighted)

    def linearise(self) -> None:
        equations = self._equations
        for assemble, matrix in zip(self._assemble, self._matrices, strict=True):
            assemble(tensor=matrix)
        inertia, rates = (matrix.petscmat for matrix in self._matrices)
        if self._through_normal_field is not None:
            rates = rates + self._through_normal_field()
        halves = np.ones(len(self._scale))
        halves[self.fields["velocity"]] = 0.5
        if equations.is_strong:
            cross_field = equations.cross_field
            project = cross_field.matrix().transpose()
            seen = cross_field.matrix()
            scale_matrix(seen, None, halves)
            seen.axpy(1, cross_field.derivative(equations.departure))
            jacobian = project @ rates @ seen
            jacobian.axpy(1, cross_field.derivative(equations.reaction, forces=True))
        else:
            jacobian = rates.copy()
            scale_matrix(jacobian, None, halves)
        if equations.correction_share is not None:
            derivative = equations.correction.derivative(equations.permeability)
            jacobian.axpy(float(equations.forms.dt) / 2, derivative)
        if (turning := equations.turning_derivative()) is not None:
            jacobian.axpy(float(equations.forms.dt) / 2, turning)
        if (viscous := equations.viscous_derivative()) is not None:
            jacobian.axpy(0.5, viscous)
        jacobian.axpy(1, inertia)
        product = self._rows.matMult(jacobian)
        scale_matrix(product, None, self._scale)
        product.axpy(1, self._added)
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        product.copy(self.matrix, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        for used in (jacobian, product):
            used.destroy()
        PETSc.garbage_cleanup(self.matrix.comm)
