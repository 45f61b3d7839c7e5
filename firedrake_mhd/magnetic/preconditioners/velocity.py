"""The preconditioner of steps in which Alfvén waves cross many cells."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ...discrete.matrices import block_diagonal, without_small_entries
from ...discrete.nodal import row_products
from ...state import State
from ..coupling.kernel_equations import KernelEquations
from ..coupling.kernel_systems import CoupledSystem
from ..coupling.protocols import System
from ..records import StepData
from ..solve.options import Options
from .algebra.factors import cholesky_options, factors_fit
from .algebra.mass_inverse import TunedMassInverse
from .algebra.multigrid import MULTIGRID, InnerSolver
from .algebra.rough_solver import RoughSolver
from .base import flexible_recurrence
from .nodal_matrix import NodalMatrixPreconditioner, force_matrix, viscous_matrix

# The Alfvén Courant numbers above which it pays.
_LEAST_COURANT, _LEAST_ON_HEXAHEDRA = 12, 35
_ICC_MULTIGRID = {
    **MULTIGRID,
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",
}
_ROUGH_CG: dict[str, Any] = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 0.1,
    "ksp_max_it": 200,
}


class VelocityPreconditioner(NodalMatrixPreconditioner):
    """For the coupled system, in a field of any direction.

    It is the block factorisation of the Jacobian with M replaced by its preconditioner V, whose
    inverse is sparse. The velocity's matrix is then I + G V^-1 G', and any viscosity's.
    """

    name = "velocity"
    has_costly_iterations = True

    def __init__(
        self, state: State, equations: KernelEquations, mass: TunedMassInverse, options: Options
    ) -> None:
        super().__init__(state, equations, mass, options)
        self.krylov = flexible_recurrence(options)

    def pays(self, data: StepData) -> bool:
        courant = data.rates.alfven * data.dt
        if data.viscosity is not None:  # The others would need an inner solve for the velocity.
            return True
        if not self._spaces.is_lowest_on_hexahedra or self._options.chooses("stiff_"):
            return courant > _LEAST_COURANT
        # Its matrix lacks the correction, which changes these elements' coupling most.
        return courant > _LEAST_ON_HEXAHEDRA and self._equations.corrected is None

    def system(self, equations: KernelEquations) -> System:
        self._system = CoupledSystem(equations, self.apply)
        return self._system

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        assert self._inner is not None
        velocity, magnetic = self._system.fields.values()
        mass = self._mass.apply_sparse
        work = np.empty_like(load)
        mass(load[magnetic], out[magnetic])
        self._system.push(out[magnetic], work[velocity])
        work[velocity] += load[velocity]
        shape = self._equations.momentum.shape
        rotated = np.einsum("nab,na->nb", self._bases, work[velocity].reshape(shape)).ravel()
        self._inner.apply(rotated, work[velocity])
        out[velocity] = row_products(self._bases, work[velocity].reshape(shape)).ravel()
        self._system.induce(out[velocity], work[magnetic])
        mass(load[magnetic] - work[magnetic], out[magnetic])

    def _set_up(self) -> InnerSolver | RoughSolver:
        spaces = self._spaces
        comm = self._spaces.cells.comm
        count = self._spaces.components
        parts = [fd.TrialFunction(spaces.parts[0])]
        if len(spaces.parts) > 1:
            parts = fd.TrialFunctions(fd.MixedFunctionSpace(spaces.parts))
        change = spaces.as_vector(parts)
        dragged = self._equations.momentum.drag_factors()
        force = force_matrix(self._state, self._equations, change, self._equations.scale, dragged)
        root = self._mass.sparse_root() @ force.transpose()
        # Velocity along the field feels no force. Give it a direction of its own at each node,
        # and make each node's block the identity.
        matrix = root.transposeMatMult(root)
        matrix.axpy(1, viscous_matrix(self._equations, dragged))
        matrix.setBlockSize(count)
        inverse = _inverse_blocks(matrix, count)
        softness, directions = np.linalg.eigh(inverse)
        bases = directions * np.sqrt(softness)[:, None, :]
        rotated = matrix.ptap(block_diagonal(comm, bases))
        self._bases = dragged @ bases
        for used in (force, root, matrix):
            used.destroy()
        rotated = without_small_entries(rotated, 1e-9)
        rotated.setBlockSize(count)
        # In 3D too many modes are soft for a coarse space to pay.
        method = _ICC_MULTIGRID if spaces.cells.dimension < 3 else {"pc_type": "none"}
        defaults = {**_ROUGH_CG, **method}
        if spaces.cells.dimension == 3 and not self._parameters:
            return RoughSolver(comm, rotated, _ROUGH_CG["ksp_rtol"], _ROUGH_CG["ksp_max_it"])
        if "pc_type" not in self._parameters and factors_fit(spaces.cells):
            defaults = cholesky_options(comm)
        return self._inner_solver(rotated, softness[:, 0], 8, defaults)


def _inverse_blocks(matrix: Any, count: int) -> np.ndarray:
    """The inverses of the owned blocks on the diagonal."""
    starts, columns, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    columns = columns - matrix.getOwnershipRange()[0]
    inside = rows // count == columns // count
    blocks = np.zeros((len(starts) - 1, count))
    blocks[rows[inside], columns[inside] % count] = values[inside]
    return np.linalg.inv(blocks.reshape(-1, count, count))
