"""Factors of the stiff nodes' equations in 3D, and which nodes to take."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ...discrete.geometry.layout import Layout
from ...discrete.matrices import (
    Operator,
    block_diagonal,
    product,
    scale_matrix,
    submatrix,
    without_small_entries,
)
from ...discrete.nodal import row_products
from ...discrete.spaces import FieldSpaces
from ..coupling.kernel_equations import KernelEquations
from ..records import StepData
from ..solve.options import Inserted, Options
from .algebra.cell_matrices import CellMatrices
from .algebra.mass_inverse import TunedMassInverse
from .base import Ageing
from .nodal_matrix import add_outflow_force, force_factors, viscous_matrix

# The Courant numbers above which the nodes may be factorised. The iterations are in proportion to
# that number plus the second one. At the third, restarts have doubled them.
_LEVELS, _OF_THE_MASS, _STALLING = 1.1 ** np.arange(200), 2, 60
# In entries of the factors: the cost of a product for each unknown of the whole system, that of a
# solve for each unknown of the factors, and that of having any.
_PER_PRODUCT, _PER_UNKNOWN, _FIXED = 20, 150, 3e5
_RIVAL_FIXED, _RIVAL_PER_COURANT = 2000, 140  # That of a step with velocity.py, for each node.
# The factors may have the larger of so many entries, and so many for each node of the mesh.
_MOST_ENTRIES, _MOST_PER_NODE = 1e8, 500
_MOST_FOR_SINGLE, _DOUBLE_COSTS = 80, 2.5  # A Courant number, and a ratio of products.
_FACTORS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 5,  # METIS, which MUMPS would pass over for a small matrix.
}


def has_digits_to_spare(data: StepData) -> bool:
    """Whether BiCGStab bears single precision's round-off, times the Courant number squared."""
    return data.rates.alfven * data.dt < _MOST_FOR_SINGLE


def entries_of(unknowns: Any) -> Any:
    """Those of the factors of a compact region, as measured. A flat or scattered one has fewer."""
    return 3.8 * unknowns**1.44


class LocalFactors:
    """Factors of [[M, G'], [G, -I]] on the stiff nodes, and on the rows of H that they see.

    The matrices are those of nodal_matrix.py. The other rows of H get the mass matrix's inverse.

    Attributes:
        nodes: The owned nodes that the factors have.
        is_beaten: Whether velocity.py has the cheaper solver, as where most nodes are stiff.
    """

    def __init__(
        self,
        spaces: FieldSpaces,
        equations: KernelEquations,
        mass: TunedMassInverse,
        options: Options,
    ) -> None:
        # The round-off of single precision makes the preconditioner vary.
        has_single = "HAVE_MUMPS_MIXED_PRECISION" in petsctools.get_petscconf_h()
        is_single = has_single and not options.needs_fixed_preconditioner
        self._parameters = _FACTORS | ({"pc_precision": "single"} if is_single else {})
        self._spaces, self._equations, self._mass = spaces, equations, mass
        self._solver: Any = None
        self._is_viscous = self.is_beaten = False
        self.ageing = Ageing(100, (0.6, 1.6))
        self._forget()

    def pay(self, data: StepData) -> bool:
        """Choose the nodes that make a step cheapest, and tell whether there are any."""
        self._chosen, self.is_beaten = None, False
        cells = self._spaces.cells
        nodes = cells.first_nodes[-1]
        per_node = 3 + self._spaces.parts[0].dim() / nodes
        product_cost = _PER_PRODUCT * per_node * nodes
        product_cost *= 1 if has_digits_to_spare(data) else _DOUBLE_COSTS
        # No choice can gain more than this, so a mild step need not look.
        gain = (_OF_THE_MASS + data.rates.alfven * data.dt) / (_OF_THE_MASS + _LEVELS[0])
        if data.strong is None or gain < 1 + _FIXED / product_cost:
            return False
        per_mass = self._equations.loops.permeability / data.density
        courant = (
            np.linalg.norm(data.strong.field, axis=0) * np.sqrt(per_mass) * data.dt / self._sizes
        )
        unknowns = per_node * cells.comm.allreduce(
            len(courant) - np.sort(courant).searchsorted(_LEVELS)
        )
        entries = entries_of(unknowns)
        solve_cost = entries + _PER_UNKNOWN * unknowns + _FIXED * (unknowns > 0)
        costs = (_OF_THE_MASS + _LEVELS) * (product_cost + solve_cost)
        costs *= 1 + (_LEVELS / _STALLING) ** 2
        costs[entries > max(_MOST_ENTRIES, _MOST_PER_NODE * nodes)] = np.inf
        if (share := data.strong.correction_share) is not None:
            # The factors lack the correction along the edges, and would lock what it frees.
            least = max(cells.comm.allgather(courant[share > 0.5].max(initial=0)))
            costs[least >= _LEVELS] = np.inf
            self.is_beaten = cells.simplex and least > _LEVELS[costs.argmin()] / 2
        rival = nodes * (_RIVAL_FIXED + _RIVAL_PER_COURANT * data.rates.alfven * data.dt)
        self.is_beaten |= rival < costs.min()
        if unknowns[best := costs.argmin()] and rival > costs[best]:
            self._chosen = courant >= _LEVELS[best]
        return self._chosen is not None

    def prepare(self, data: StepData) -> None:
        """Factorise the nodes last chosen, unless the last factors still do."""
        is_viscous = data.viscosity is not None
        if self._chosen is None:
            self._forget()
        elif self._solver is None or self.ageing.is_due(data.dt) or is_viscous > self._is_viscous:
            self._forget()
            with PETSc.Log.Event("MHDStiffSetUp"):
                self._factorise(self._chosen)
            self._is_viscous = is_viscous
            self.ageing.renew(data.dt)

    def solve(self, on_field: np.ndarray, on_nodes: np.ndarray | None, field: np.ndarray) -> Any:
        """Write the scaled change of H, and return that of the `nodes`' velocity."""
        change, velocity = self._solved(on_field[self._edges], on_nodes)
        elsewhere = on_field.copy()
        elsewhere[self._edges] = 0
        self._mass.apply(elsewhere, field)
        field[self._edges] = change
        return velocity

    def solve_unscaled(
        self, vector: np.ndarray, on_nodes: np.ndarray | None, out: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """The same in single precision's arrays, which have all nodes. It returns `nodes` too."""
        edges, held = self._edges, self._held_edges
        kept = vector[held]
        loads = None if on_nodes is None else on_nodes[self.nodes, :3]
        change, velocity = self._solved(kept[: len(edges)] * self._edge_scale, loads)
        vector[held] = 0
        self.unscaled_mass[0](vector, out)
        vector[held] = kept
        out[held[len(edges) :]] = 0
        out[edges] = change * self._edge_scale
        return self.nodes, velocity

    @functools.cached_property
    def unscaled_mass(self) -> tuple[Operator, Layout]:
        """That of :meth:`TunedMassInverse.unscaled`."""
        return self._mass.unscaled()

    @functools.cached_property
    def _matrices(self) -> CellMatrices:
        return CellMatrices(self._spaces, self._equations.loops)

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        """The harmonic mean of the shortest edges of each owned node's cells."""
        cells = self._spaces.cells
        ones = np.ones(cells.local_nodes.shape)
        return cells.sum_at_nodes(ones) / cells.sum_at_nodes(ones / cells.shortest_edges()[:, None])

    def _forget(self) -> None:
        if self._solver is not None:
            self._solver.getOperators()[0].destroy()
            self._solver.destroy()
        self._solver = None
        self.nodes = self._edges = self._held_edges = np.zeros(0, dtype=int)
        self._edge_scale = np.zeros(0)

    def _solved(self, on_edges: np.ndarray, on_nodes: np.ndarray | None) -> tuple[np.ndarray, Any]:
        if self._solver is None:
            return on_edges, on_nodes
        load, count = self._load.array_w, len(on_edges)
        load[:count], load[count:] = on_edges, 0
        if on_nodes is not None:
            load[count:] = -row_products(self._bases.swapaxes(1, 2), on_nodes).ravel()
        self._solver.solve(self._load, self._solution)
        solution = self._solution.array_r
        if on_nodes is None:
            return solution[:count], None
        return solution[:count], row_products(self._bases, solution[count:].reshape(-1, 3))

    def _factorise(self, is_stiff: np.ndarray) -> None:
        matrix = self._matrix(is_stiff)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solver = PETSc.KSP().create(matrix.comm)
        self._solver.setOperators(matrix)
        options = Inserted(self._parameters, "mhd_local_")
        self._solver.setOptionsPrefix("mhd_local_")
        with options():
            self._solver.setFromOptions()
            self._solver.setUp()
        self._solution, self._load = matrix.createVecs()

    def _matrix(self, is_stiff: np.ndarray) -> Any:
        equations = self._equations
        comm, scale = self._spaces.cells.comm, equations.scale
        self.nodes = np.flatnonzero(is_stiff)
        dragged = equations.momentum.drag_factors()[self.nodes]
        blocks, bases = force_factors(equations), np.zeros((len(is_stiff), 3, 3))
        # Along the field and through a wall there is no force. In these bases its rows are empty.
        axes, sizes, _ = np.linalg.svd(dragged @ blocks[self.nodes])
        self._bases = dragged @ axes
        bases[self.nodes] = (self._bases * (sizes > 1e-6 * sizes[:, :1])[:, None]).swapaxes(1, 2)
        whole = self._matrices.force(is_stiff)
        add_outflow_force(equations, whole)
        scale_matrix(whole, None, scale)
        force = without_small_entries(block_diagonal(comm, bases @ blocks) @ whole, 0)
        weights = np.random.default_rng(0).uniform(1, 2, 3 * len(is_stiff))
        is_seen = product(force, weights, transposed=True) != 0
        self._edges = np.flatnonzero(is_seen)
        self._held_edges = np.flatnonzero(self.unscaled_mass[1].with_ghosts(is_seen))
        self._edge_scale = equations.loops.unitless_scale()[self._edges]
        mass = self._matrices.mass(is_seen)
        scale_matrix(mass, scale, scale)
        inertia = viscous_matrix(equations, bases)
        rows, edges = np.flatnonzero(is_stiff.repeat(3)), self._edges
        coupling = submatrix(force, rows, edges)
        parts = [
            [submatrix(mass, edges, edges), coupling.transpose(PETSc.Mat())],
            [coupling, -submatrix(inertia, rows, rows)],
        ]
        matrix = PETSc.Mat().createNest(parts, comm=comm).convert("aij")
        for used in (whole, force, mass, inertia, *parts[0], *parts[1]):
            used.destroy()
        return matrix
