"""Preconditioners for steps in which waves cross many cells.

In the scaled unknowns the Jacobian is close to [[I, -G], [G', M]], where M is the mass matrix of H
and G takes a change of H to the Lorentz force of its current. Eliminating one unknown leaves a
symmetric positive matrix on the nodes. It is assembled now and then, and solved approximately.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...discrete.matrices import block_diagonal, scale_matrix, without_small_entries
from ...discrete.nodal import row_products
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from ...state import State
from .. import forms
from ..operators.kernels.equations import KernelEquations
from ..operators.kernels.systems import CoupledSystem
from .factors import cholesky_options, factors_fit
from .mass import MassPreconditioner
from .multigrid import MULTIGRID, InnerSolver

# Up to this diagonal, a Courant number of about 60, incomplete factors beat multigrid.
_MULTIGRID_STIFFNESS = 2000
_SCHWARZ = {"pc_type": "asm", "pc_asm_overlap": 2, "sub_pc_type": "icc", "sub_pc_factor_levels": 2}
_ICC_MULTIGRID = {
    **MULTIGRID,
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",
}
_ROUGH_CG = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 0.1,
    "ksp_max_it": 200,
}


class StiffPreconditioner(ABC):
    """Keeps its nodal matrix until the step size or the iteration count has drifted."""

    def __init__(
        self,
        spaces: FieldSpaces,
        state: State,
        equations: KernelEquations,
        mass: MassPreconditioner,
        parameters: dict[str, Any],
        prefix: str,
    ) -> None:
        self._spaces, self._equations, self._mass = spaces, equations, mass
        self._field = lifted(spaces.as_vector(state.field_parts))
        self._parameters, self._prefix = parameters, prefix
        self._inner: InnerSolver | None = None
        self._dt, self._fewest, self._excess = 0.0, 0, 0

    def begin(self) -> None:
        """Bring the matrix up to date for a step, if that is worth its cost."""
        # A set-up costs about as much as a hundred iterations.
        if self._excess < 100 and 0.6 < self._dt / self._equations.dt < 1.6:
            return
        if self._inner is not None:
            self._inner.destroy()
        with PETSc.Log.Event("MHDStiffSetUp"):
            self._inner = self._set_up()
        self._dt, self._fewest, self._excess = self._equations.dt, 0, 0

    def record(self, iterations: int) -> None:
        """Take note of a step's Krylov iterations."""
        self._fewest = self._fewest or iterations
        self._excess += max(0, iterations - self._fewest * 5 // 4)

    @abstractmethod
    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Approximately solve with the Jacobian."""

    @abstractmethod
    def _set_up(self) -> InnerSolver: ...

    def _inner_solver(
        self, matrix: Any, softness: np.ndarray, modes: int, defaults: dict[str, Any]
    ) -> InnerSolver:
        return InnerSolver(matrix, softness, modes, {**defaults, **self._parameters}, self._prefix)

    def _force_matrix(self, change: Any, scale: np.ndarray) -> Any:
        """G, for a trial function, onto the velocities that are free."""
        cells, equations = self._spaces.cells, self._equations
        count, momentum = self._spaces.components, equations.momentum
        test = lifted(fd.TestFunction(cells.nodal_vectors(count)))
        dx = self._spaces.dx
        form = forms.lorentz_force(1, self._field, cells.geometry.mirrored_curl(change), test, dx)
        force = fd.assemble(form, mat_type="aij").petscmat
        scale_matrix(force, None, scale)
        factor = equations.dt / 2 * np.sqrt(equations.permeability / momentum.mass)
        blocks = factor[..., None] * momentum.all_projections()
        if equations.projection.active:
            blocks = blocks @ equations.projection.matrices()
        result = block_diagonal(cells.comm, blocks) @ force
        force.destroy()
        return result


class GuideFieldPreconditioner(StiffPreconditioner):
    """For the reduced system, when only the components across the mesh are strong.

    They alone then carry the fast waves, and their block is M + G' G.
    """

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        assert self._inner is not None
        self._mass.apply(load, out)
        self._inner.apply(load[self._rows] * self._unit, out[self._rows])
        out[self._rows] *= self._unit

    def _set_up(self) -> InnerSolver:
        loops, space = self._equations.loops, self._spaces.cells.nodal_space
        self._rows = loops.numbering.slices[-1]
        across = self._spaces.across(self._spaces.cells.geometry.radius)
        scale, change = loops.scale[self._rows], across * fd.TrialFunction(space)
        force = self._force_matrix([0, 0, change], scale)
        matrix = force.transposeMatMult(force)
        mass = fd.assemble(
            forms.mass(change, across * fd.TestFunction(space), self._spaces.dx)
        ).petscmat
        scale_matrix(mass, scale, scale)
        matrix.axpy(1, mass)
        diagonal = matrix.getDiagonal()
        diagonal.array[scale == 0] = 1
        matrix.setDiagonal(diagonal)
        self._unit = diagonal.array_r**-0.5
        scale_matrix(matrix, self._unit, self._unit)
        stiffest = diagonal.max()[1]
        method = MULTIGRID if stiffest > _MULTIGRID_STIFFNESS else _SCHWARZ
        return self._inner_solver(matrix, self._unit**2, 12, {"ksp_type": "preonly", **method})


class VelocityPreconditioner(StiffPreconditioner):
    """For the coupled system, in a field of any direction.

    It is the block factorisation of the Jacobian with M replaced by its preconditioner V, whose
    inverse is sparse. The velocity's matrix is then I + G V^-1 G'.
    """

    @functools.cached_property
    def system(self) -> CoupledSystem:
        """The system that this preconditions."""
        return CoupledSystem(self._equations, self.apply)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        assert self._inner is not None
        velocity, magnetic = self.system.fields.values()
        mass = self._mass.apply_sparse
        work = np.empty_like(load)
        mass(load[magnetic], out[magnetic])
        self.system.push(out[magnetic], work[velocity])
        work[velocity] += load[velocity]
        shape = self._equations.velocity.shape
        rotated = np.einsum("nab,na->nb", self._bases, work[velocity].reshape(shape)).ravel()
        self._inner.apply(rotated, work[velocity])
        out[velocity] = row_products(self._bases, work[velocity].reshape(shape)).ravel()
        self.system.induce(out[velocity], work[magnetic])
        mass(load[magnetic] - work[magnetic], out[magnetic])

    def _set_up(self) -> InnerSolver:
        spaces, comm, count = self._spaces, self._spaces.cells.comm, self._spaces.components
        parts = [fd.TrialFunction(spaces.parts[0])]
        if len(spaces.parts) > 1:
            parts = fd.TrialFunctions(fd.MixedFunctionSpace(spaces.parts))
        change = spaces.as_vector(parts)
        force = self._force_matrix(change, self._equations.loops.scale)
        root = self._mass.sparse_root() @ force.transpose()
        # Velocity along the field feels no force. Give it a direction of its own at each node,
        # and make each node's block the identity.
        matrix = root.transposeMatMult(root)
        matrix.shift(1)
        matrix.setBlockSize(count)
        inverse = np.array(matrix.invertBlockDiagonal()).reshape(-1, count, count)
        softness, directions = np.linalg.eigh(inverse)
        self._bases = directions * np.sqrt(softness)[:, None, :]
        rotated = matrix.ptap(block_diagonal(comm, self._bases))
        for used in (force, root, matrix):
            used.destroy()
        rotated = without_small_entries(rotated, 1e-9)
        rotated.setBlockSize(count)
        # In 3D too many modes are soft for a coarse space to pay.
        method = _ICC_MULTIGRID if spaces.cells.dimension < 3 else {"pc_type": "none"}
        defaults = {**_ROUGH_CG, **method}
        if "pc_type" not in self._parameters and factors_fit(spaces.cells):
            defaults = cholesky_options(comm)
        return self._inner_solver(rotated, softness[:, 0], 8, defaults)
