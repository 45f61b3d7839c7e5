"""What the preconditioners with a matrix on the nodes share.

In the scaled unknowns the Jacobian is close to [[I, -G], [G', M]], where M is the mass matrix of H
and G takes a change of H to the Lorentz force of its current. Eliminating one unknown leaves a
symmetric positive matrix on the nodes. It is assembled now and then, and solved approximately.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...discrete.matrices import block_diagonal, scale_matrix
from ...model.calculus import lifted
from ...state import State
from .. import forms
from ..coupling.kernel_equations import KernelEquations
from ..records import StepData
from ..solve.options import Options
from .algebra.mass_inverse import TunedMassInverse
from .algebra.multigrid import InnerSolver
from .base import Ageing, Preconditioner


class NodalMatrixPreconditioner(Preconditioner):
    """Keeps its nodal matrix until the step size or the iteration count has drifted."""

    def __init__(
        self, state: State, equations: KernelEquations, mass: TunedMassInverse, options: Options
    ) -> None:
        self._state, self._spaces = state, state.spaces
        self._equations = equations
        self._mass = mass
        self._options = options
        self._parameters, self._prefix = options.inner("stiff_")
        self._inner: InnerSolver | None = None
        self._ageing = Ageing(100, (0.6, 1.6))

    def prepare(self, data: StepData) -> None:
        if not self._ageing.is_due(data.dt):
            return
        if self._inner is not None:
            self._inner.destroy()
        with PETSc.Log.Event("MHDStiffSetUp"):
            self._inner = self._set_up()
        self._ageing.renew(data.dt)

    def record(self, iterations: int) -> None:
        self._ageing.record(iterations)

    @abstractmethod
    def _set_up(self) -> InnerSolver: ...

    def _inner_solver(
        self, matrix: Any, softness: np.ndarray, modes: int, defaults: dict[str, Any]
    ) -> InnerSolver:
        return InnerSolver(matrix, softness, modes, {**defaults, **self._parameters}, self._prefix)


def force_matrix(state: State, equations: KernelEquations, change: Any, scale: np.ndarray) -> Any:
    """G, for a trial function, onto the velocities that are free."""
    spaces, momentum = state.spaces, equations.momentum
    cells = spaces.cells
    field = lifted(spaces.as_vector(state.field_parts))
    test = lifted(fd.TestFunction(cells.nodal_vectors(spaces.components)))
    current = cells.geometry.mirrored_curl(change)
    form = forms.lorentz_force(1, field, current, test, spaces.dx)
    if equations.loops.is_averaged:
        one = fd.Function(cells.nodal_space).assign(1)
        form -= forms.averaged_coupling(test, field, current, one, spaces.dx)
    force = fd.assemble(form, mat_type="aij").petscmat
    scale_matrix(force, None, scale)
    factor = equations.data.dt / 2 * np.sqrt(equations.loops.permeability / momentum.mass)
    blocks = factor[..., None] * momentum.all_projections()
    if equations.cross_field.active:
        blocks = blocks @ equations.cross_field.matrices()
    result = block_diagonal(cells.comm, blocks) @ force
    force.destroy()
    return result


def viscous_matrix(equations: KernelEquations) -> Any:
    """The velocity's own block: the identity, and a narrow form of any implicit viscosity."""
    momentum, comm = equations.momentum, equations.loops.cells.comm
    if (viscosity := equations.data.viscosity) is None:
        return block_diagonal(comm, np.ones((math.prod(momentum.shape), 1, 1)))
    free = momentum.all_projections() / np.sqrt(2 * momentum.mass[..., None])
    damped = viscosity.narrow_root() @ block_diagonal(comm, free)
    matrix = damped.transposeMatMult(damped)
    matrix.shift(1)
    return matrix
