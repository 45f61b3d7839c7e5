"""The preconditioners of a 3D field that is stiff only near its sources."""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...discrete.geometry.layout import Layout
from ...discrete.matrices import Operator, product, scale_matrix
from ...state import State
from .. import forms
from ..coupling.kernel_equations import KernelEquations
from ..coupling.kernel_systems import CoupledSystem
from ..coupling.protocols import System
from ..records import StepData
from ..solve.options import Options
from .algebra.mass_inverse import TunedMassInverse, as_unscaled
from .base import Ageing, Preconditioner, flexible_recurrence
from .nodal_matrix import force_matrix, viscous_matrix

_LEAST_COURANT = 12  # Below it, the mass matrix's preconditioner is cheaper.
_MOST_UNKNOWNS = 60_000  # The factors then take up to about 0.5 GB.
# The Courant numbers above which the nodes may be factorised. The iterations are in proportion to
# that number plus the first one, and an unknown costs so many times more in the factors.
_LEVELS, _FACTORED_COST = 3 * 1.1 ** np.arange(200), 15


class LocalFactors:
    """Exact factors of [[M, G'], [G, -I]] on the stiff nodes, and on the rows of H that they see.

    The matrices are those of nodal_matrix.py. The other rows of H get the mass matrix's inverse.
    """

    def __init__(self, state: State, equations: KernelEquations, mass: TunedMassInverse) -> None:
        self.equations = equations
        self._state, self._spaces, self._mass = state, state.spaces, mass
        self._solver: Any = None
        self._is_viscous = False
        self.ageing = Ageing(100, (0.6, 1.6))

    def pay(self, data: StepData) -> bool:
        """Choose the nodes that make a stiff step cheapest, and tell whether there are any."""
        is_stiff = data.rates.alfven * data.dt > _LEAST_COURANT or data.viscosity is not None
        if data.strong is None or not is_stiff:
            return False
        cells, permeability = self._spaces.cells, self.equations.loops.permeability
        alfven = np.linalg.norm(data.strong.field, axis=0) * np.sqrt(permeability / data.density)
        courant = alfven * data.dt / self._sizes
        above = cells.comm.allreduce(len(courant) - np.sort(courant).searchsorted(_LEVELS))
        unknowns = above * (3 + self._spaces.parts[0].dim() / cells.first_nodes[-1])
        costs = (_LEVELS[0] + _LEVELS) * (1 + _FACTORED_COST * above / cells.first_nodes[-1])
        costs[unknowns > _MOST_UNKNOWNS] = np.inf
        if (share := data.strong.correction_share) is not None:
            # The factors lack the correction along the edges, and would lock what it frees.
            least = max(cells.comm.allgather(courant[share > 0.5].max(initial=0)))
            costs[least >= _LEVELS] = np.inf
        if data.viscosity is not None:  # Without factors, that is far dearer than the estimate.
            costs[above == 0] = np.inf
        best = costs.argmin()
        self._stiff = courant >= _LEVELS[best]
        return bool(above[best] and np.isfinite(costs[best]))

    def prepare(self, data: StepData) -> None:
        """Factorise, unless the last factors still do. They must pay."""
        if self.ageing.is_due(data.dt) or (data.viscosity is not None and not self._is_viscous):
            with PETSc.Log.Event("MHDStiffSetUp"):
                self._factorise(data)
            self.ageing.renew(data.dt)

    def solve(self, on_field: np.ndarray, on_nodes: Any, field: np.ndarray) -> np.ndarray:
        """Write the change of H, and return that of the velocity's `rows`, for their loads."""
        edges, load = self._edges, self._load.array_w
        load[: len(edges)], load[len(edges) :] = on_field[edges], -on_nodes
        self._solver.solve(self._load, self._solution)
        elsewhere = on_field.copy()
        elsewhere[edges] = 0
        self._mass.apply(elsewhere, field)
        field[edges] = self._solution.array_r[: len(edges)]
        return self._solution.array_r[len(edges) :]

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        """The harmonic mean of the shortest edges of each owned node's cells."""
        cells = self._spaces.cells
        ones = np.ones(cells.local_nodes.shape)
        return cells.sum_at_nodes(ones) / cells.sum_at_nodes(ones / cells.shortest_edges()[:, None])

    def _factorise(self, data: StepData) -> None:
        spaces, equations = self._spaces, self.equations
        comm, scale = spaces.cells.comm, equations.scale
        if self._solver is not None:
            self._solver.getOperators()[0].destroy()
            self._solver.destroy()
        trial, test = fd.TrialFunction(spaces.parts[0]), fd.TestFunction(spaces.parts[0])
        force = force_matrix(self._state, equations, trial, scale)
        mass = fd.assemble(forms.mass(trial, test, spaces.dx), mat_type="aij").petscmat
        scale_matrix(mass, scale, scale)
        inertia = viscous_matrix(equations)
        chosen = self._stiff.repeat(3)
        weights = np.random.default_rng(0).uniform(1, 2, len(chosen))
        self.rows = np.flatnonzero(chosen)
        self._edges = np.flatnonzero(product(force, chosen * weights, transposed=True))
        rows, edges = (
            PETSc.IS().createGeneral((first + own).astype(PETSc.IntType), comm=comm)
            for first, own in (
                (force.getOwnershipRange()[0], self.rows),
                (mass.getOwnershipRange()[0], self._edges),
            )
        )
        coupling = force.createSubMatrix(rows, edges)
        blocks = [
            [mass.createSubMatrix(edges, edges), coupling.transpose(PETSc.Mat())],
            [coupling, -inertia.createSubMatrix(rows, rows)],
        ]
        matrix = PETSc.Mat().createNest(blocks, comm=comm).convert("aij")
        for used in (force, mass, inertia, *blocks[0], *blocks[1]):
            used.destroy()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        solver = self._solver = PETSc.KSP().create(comm)
        solver.setOptionsPrefix("mhd_local_")
        solver.setOperators(matrix)
        solver.setType("preonly")
        solver.pc.setType("cholesky")
        solver.pc.setFactorSolverType("mumps")
        solver.setUp()
        self._solution, self._load = matrix.createVecs()
        self._is_viscous = data.viscosity is not None


class _WithLocalFactors(Preconditioner):
    def __init__(self, factors: LocalFactors) -> None:
        self._factors = factors

    def prepare(self, data: StepData) -> None:
        self._factors.prepare(data)

    def record(self, iterations: int) -> None:
        self._factors.ageing.record(iterations)


class LocalPreconditioner(_WithLocalFactors):
    """For the equation of H alone."""

    name = "local"

    def pays(self, data: StepData) -> bool:
        return data.viscosity is None and self._factors.pay(data)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        self._factors.solve(load, 0.0, out)

    def in_single_precision(self) -> tuple[Operator, Layout]:
        loops = self._factors.equations.loops
        scale = loops.unitless_scale()
        return as_unscaled(self.apply, scale), Layout(
            loops.cells.comm, len(scale), np.zeros(0, int)
        )


class CoupledLocalPreconditioner(_WithLocalFactors):
    """For steps in which a viscosity joins the nodes, so that the velocity is an unknown too."""

    name = "coupled local"
    has_costly_iterations = True

    def __init__(self, factors: LocalFactors, options: Options) -> None:
        super().__init__(factors)
        self.krylov = flexible_recurrence(options)

    def pays(self, data: StepData) -> bool:
        return data.viscosity is not None and self._factors.pay(data)

    def system(self, equations: KernelEquations) -> System:
        self._system = CoupledSystem(equations, self.apply)
        return self._system

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        velocity, magnetic = self._system.fields.values()
        rows = self._factors.rows
        mild, induced = load[velocity].copy(), np.empty_like(load[magnetic])
        mild[rows] = 0
        self._system.induce(mild, induced)
        stiff = self._factors.solve(load[magnetic] - induced, load[velocity][rows], out[magnetic])
        self._system.push(out[magnetic], out[velocity])
        out[velocity] += mild
        out[velocity][rows] = stiff
