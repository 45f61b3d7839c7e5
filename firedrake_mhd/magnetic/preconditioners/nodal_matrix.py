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

from ...discrete.matrices import (
    block_diagonal,
    matrix_of_entries,
    scale_matrix,
    without_small_entries,
)
from ...model.calculus import lifted
from ...state import State
from .. import forms
from ..coupling.kernel_equations import KernelEquations
from ..records import StepData
from ..solve.options import Options
from .algebra.mass_inverse import TunedMassInverse
from .algebra.multigrid import InnerSolver
from .algebra.rough_solver import RoughSolver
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
        self._inner: InnerSolver | RoughSolver | None = None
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
    def _set_up(self) -> InnerSolver | RoughSolver: ...

    def _inner_solver(
        self, matrix: Any, softness: np.ndarray, modes: int, defaults: dict[str, Any]
    ) -> InnerSolver:
        return InnerSolver(matrix, softness, modes, {**defaults, **self._parameters}, self._prefix)


def force_matrix(
    state: State, equations: KernelEquations, change: Any, scale: np.ndarray, dragged: Any = None
) -> Any:
    """G, for a trial function, onto the velocities that are free.

    With the momentum's drag factors, it is that of all of H, and includes the outflows.
    """
    spaces = state.spaces
    cells = spaces.cells
    field = lifted(spaces.as_vector(state.field_parts))
    test = lifted(fd.TestFunction(cells.nodal_vectors(spaces.components)))
    current = cells.geometry.mirrored_curl(change)
    form = forms.lorentz_force(1, field, current, test, spaces.dx)
    if equations.loops.is_averaged:
        one = fd.Function(cells.nodal_space).assign(1)
        form -= forms.averaged_coupling(test, field, current, one, spaces.dx)
    force = fd.assemble(form, mat_type="aij").petscmat
    factors = force_factors(equations)
    if dragged is not None:
        add_outflow_force(equations, force)
        factors = dragged @ factors
    scale_matrix(force, None, scale)
    result = block_diagonal(cells.comm, factors) @ force
    force.destroy()
    return result


def add_outflow_force(equations: KernelEquations, force: Any) -> None:
    """Add the force of the outflows' surface current to the matrix of the other currents'."""
    if (outflow := equations.facets.outflow) is None:
        return
    nodes, dofs = equations.loops.cells.layout, equations.loops.numbering.layout
    part, count = outflow.current_force().tocoo(), equations.momentum.shape[1]
    rows = count * nodes.global_numbers(part.row // count) + part.row % count
    shape = force.getLocalSize()
    surface = matrix_of_entries(nodes.comm, shape, rows, dofs.global_numbers(part.col), part.data)
    force.axpy(1, surface, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    surface.destroy()


def force_factors(equations: KernelEquations) -> np.ndarray:
    """What takes each node's force to its rows of G."""
    momentum = equations.momentum
    factor = equations.data.dt / 2 * np.sqrt(equations.loops.permeability / momentum.mass)
    blocks = factor[..., None] * momentum.all_projections()
    return blocks @ equations.cross_field.matrices() if equations.cross_field.active else blocks


def viscous_matrix(equations: KernelEquations, bases: np.ndarray | None = None) -> Any:
    """The velocity's own block: the identity, and a narrow form of any implicit viscosity.

    The viscosity is in the components along the rows of each node's `bases`.
    """
    momentum, comm = equations.momentum, equations.loops.cells.comm
    if (viscosity := equations.data.viscosity) is None:
        return block_diagonal(comm, np.ones((math.prod(momentum.shape), 1, 1)))
    free = momentum.all_projections() / np.sqrt(2 * momentum.mass[..., None])
    if bases is not None:
        free = free @ bases.swapaxes(1, 2)
    damped = without_small_entries(viscosity.narrow_root() @ block_diagonal(comm, free), 0)
    matrix = damped.transposeMatMult(damped)
    matrix.shift(1)
    return matrix
