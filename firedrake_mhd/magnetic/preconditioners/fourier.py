"""A preconditioner for stiff steps on a box of hexahedra, in a field that is nearly straight."""

from __future__ import annotations

import functools

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...discrete.geometry.box import Axis, box_axes
from ...discrete.nodal import row_outers
from ...discrete.spaces import FieldSpaces
from ..coupling.kernel_equations import KernelEquations
from ..records import StepData
from .algebra.box_matrix import BoxMatrix
from .algebra.box_transform import BoxTransform, edge_places
from .base import Preconditioner

# The other solvers' work grows with the Courant number, and equals that here at about this one.
_COST = 6
_DRIFT = 0.1  # The change of a coefficient at which the matrix is factorised again.


class FourierPreconditioner(Preconditioner):
    """Inverts the reduced Jacobian with its coefficients averaged over the planes of one axis.

    That axis may be graded, and have any boundaries at its ends. The other two must be periodic,
    or have conducting walls that the field runs along.
    """

    name = "fourier"
    has_costly_iterations = True

    def __init__(self, spaces: FieldSpaces, equations: KernelEquations) -> None:
        self.krylov = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": 1000}
        self._spaces = spaces
        self._cells = spaces.cells
        self._equations = equations
        self._last = self._built_for = -1
        self._factorised: tuple[np.ndarray, float] | None = None

    def pays(self, data: StepData) -> bool:
        equations = self._equations
        courant = data.rates.alfven * data.dt
        if 1 + courant < _COST or data.viscosity is not None or not self._candidates:
            return False
        field = equations.cross_field.at_nodes(equations.loops.field).T
        self._waves = field * np.sqrt(self._cells.lumped_mass[:, None] / equations.momentum.mass)
        work = {last: self._relative_work(last, courant) for last in self._candidates}
        self._last = min(work, key=work.__getitem__, default=-1)
        if work.get(self._built_for, np.inf) < 1.5 * work.get(self._last, 0):
            self._last = self._built_for
        self._courant = courant
        return _COST * work.get(self._last, np.inf) < 1 + courant

    def prepare(self, data: StepData) -> None:
        equations, cells = self._equations, self._cells
        if self._last != self._built_for:
            self._build()
        stiffness = equations.loops.permeability * data.dt**2 / 4 * self._stiffness()
        resistivity = cells.comm.allreduce(equations.loops.resistivity.sum()) / self._cell_count
        diffusion = resistivity * data.dt / 2
        if self._has_drifted(stiffness, diffusion):
            with PETSc.Log.Event("MHDStiffSetUp"):
                self._matrix.factorise(stiffness, diffusion)
            self._factorised = stiffness, diffusion

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        lines = self._matrix.solve(self._transform.forward(load * self._unit))
        np.multiply(self._transform.backward(lines), self._unit, out=out)

    @functools.cached_property
    def _axes(self) -> list[Axis]:
        """None at all, unless the mesh is a box."""
        return box_axes(self._cells) or []

    @functools.cached_property
    def _candidates(self) -> list[int]:
        return [k for k in range(len(self._axes)) if self._can_be_last(k)]

    @functools.cached_property
    def _planes(self) -> np.ndarray:
        """The numbers of each owned node's planes, as (axis, node)."""
        cells = self._cells
        sums = np.zeros((cells.layout.size, 4))
        planes = [axis.index(cells.vertices[..., k]) for k, axis in enumerate(self._axes)]
        sums[cells.local_nodes] = np.stack([*planes, np.ones_like(planes[0])], axis=-1)
        cells.layout.accumulate(sums)
        owned = sums[: cells.layout.owned].T
        return (owned[:3] / owned[3]).astype(int)

    def _can_be_last(self, last: int) -> bool:
        """Whether the other two axes can be transformed."""
        axes = self._axes
        boundary = self._equations.momentum.boundary
        others = [k for k in range(3) if k != last]
        if axes[last].periodic:
            return last == 2 and all(axis.periodic and axis.is_even for axis in axes)
        unmirrored = [
            p.facets for p in boundary.patches if not p.is_wall or p.field.kind == "normal"
        ]
        normals = [boundary.facets.points(facets).normals[..., others] for facets in unmirrored]
        is_open = self._cells.comm.allreduce(any((abs(n) > 0.5).any() for n in normals), MPI.LOR)
        return not is_open and all(axes[k].is_even for k in others)

    def _plane_means(self, last: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means of the nodes' tensors, as the walls mirror them, and each node's plane."""
        axis = self._axes[last]
        mass = self._cells.lumped_mass
        planes, count = (
            (0 * self._planes[last], 1) if axis.periodic else (self._planes[last], axis.nodes)
        )
        columns = [*values.reshape(-1, 9).T, np.ones(len(mass))]
        sums = np.array([np.bincount(planes, mass * column, count) for column in columns], float)
        self._cells.comm.Allreduce(MPI.IN_PLACE, sums)
        means = (sums[:9] / sums[9]).T.reshape(count, 3, 3)
        for k in self._mirrored(last):
            signs = 1 - 2 * np.eye(3)[k]
            means *= np.outer(signs, signs) > 0
        return means, planes

    def _mirrored(self, last: int) -> list[int]:
        return [k for k, axis in enumerate(self._axes) if k != last and not axis.periodic]

    def _relative_work(self, last: int, courant: float) -> float:
        """About the iterations that it takes, over those in a uniform field."""
        tensors = row_outers(self._waves)
        means, planes = self._plane_means(last, tensors)
        sizes, mean_sizes = np.einsum("naa->n", tensors), np.einsum("paa->p", means)
        # A field that strays from one direction shows in the mean's two lesser eigenvalues.
        strays = np.linalg.eigvalsh(means)[:, :2].sum(axis=1)
        # Nor is a field that goes through a wall like its mirror image.
        strays += sum(means[:, k, k] for k in self._mirrored(last))
        bend = np.sqrt(strays.max(initial=0) / mean_sizes.max())
        ratios = (sizes + mean_sizes.max() / courant**2) / (
            mean_sizes[planes] + mean_sizes.max() / courant**2
        )
        extremes = np.array([ratios.max(initial=1), 1 / ratios.min(initial=1)])
        self._cells.comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        return float((1 + courant * bend) * np.sqrt(extremes.prod()))

    def _stiffness(self) -> np.ndarray:
        """The planes' tensors that take a current to the electric field of the flow it drives."""
        waves = self._waves
        momentum = self._equations.momentum
        tensors = (waves**2).sum(axis=1)[:, None, None] * np.eye(3) - row_outers(waves)
        crosses = np.cross(np.eye(3), waves[momentum.nodes, None])
        tensors[momentum.nodes] = crosses @ momentum.projections @ crosses.swapaxes(1, 2)
        return self._plane_means(self._last, tensors)[0][:, self._order][:, :, self._order]

    def _has_drifted(self, stiffness: np.ndarray, diffusion: float) -> bool:
        if self._factorised is None:
            return True
        old, old_diffusion = self._factorised
        spacing = self._cells.spacing
        growth = np.abs(stiffness).sum() / np.abs(old).sum()
        turn = np.abs(stiffness / growth - old).max() / np.abs(old).max()
        spreading = abs(diffusion - old_diffusion) / (old_diffusion + spacing**2 / 4)
        return bool(max(abs(growth - 1), spreading, turn * min(self._courant / 5, 100)) > _DRIFT)

    def _build(self) -> None:
        last = self._last
        loops = self._equations.loops
        self._order = order = [(last + k) % 3 for k in (1, 2, 3)]
        axes = [self._axes[k] for k in order]
        numbering = loops.numbering
        directions, planes, lengths = edge_places(self._spaces, numbering, self._axes)
        directions = (directions - order[0]) % 3
        planes = planes[:, order]
        self._transform = BoxTransform(numbering.layout, axes, directions, planes)
        self._unit = np.divide(lengths, loops.scale, out=0 * lengths, where=numbering.free)
        free = np.zeros((axes[2].nodes, 3))
        free[planes[numbering.free, 2], directions[numbering.free]] = 1
        free = self._cells.comm.allreduce(free[:1] if axes[2].periodic else free) > 0
        self._matrix = BoxMatrix(axes, self._transform.angles, free | axes[2].periodic)
        self._cell_count = np.prod([len(axis.planes) - 1 for axis in axes])
        self._factorised = None
        self._built_for = last
