"""An implicit half step of the stated resistivity alone."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ...discrete.matrices import scale_matrix, scale_with_unit_rows, without_small_entries
from ...discrete.spaces import FieldSpaces
from ...errors import StepRefused
from ...stabilisers import NUMBERS
from .. import forms
from ..preconditioners.algebra.factors import cholesky_options, factors_fit
from ..records import StepData

_DRIFT = 0.1  # The change of η dt up to which the matrices are kept.
_ITERATIVE = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-11,
    "ksp_atol": 0.0,
    "ksp_max_it": 500,
    "pc_type": "hypre",
}


class Diffusion:
    """Solves with M + dt K / 2, for the mass and the stated resistivity's matrices, scaled."""

    def __init__(
        self,
        spaces: FieldSpaces,
        slices: Sequence[slice],
        scale: np.ndarray,
        parameters: dict[str, Any],
        prefix: str,
    ) -> None:
        self._spaces, self._slices, self._scale = spaces, slices, scale
        self._parameters, self._prefix = parameters, prefix
        self._solvers: list[Any] = []
        self._areas: Any = 0.0

    def begin(self, data: StepData) -> None:
        """Bring the matrices up to date for a step."""
        areas = data.dt / 2 * data.stated
        slack = _DRIFT * (self._areas + NUMBERS["RINGING_STEP"] / 2 * self._squared_sizes)
        drifted = self._spaces.cells.comm.allreduce(np.any(np.abs(areas - self._areas) > slack))
        if drifted or not self._solvers:
            self.take(areas)

    def take(self, areas: np.ndarray) -> None:
        """Build the matrices for each owned cell's η dt / 2."""
        self._areas = areas
        self.release()
        with PETSc.Log.Event("MHDStiffSetUp"):
            self._solvers = [self._solver(k) for k in range(len(self._spaces.parts))]

    def release(self) -> None:
        """Free them."""
        for solver in self._solvers:
            solver.getOperators()[0].destroy()
            solver.destroy()
        self._solvers = []

    def precondition(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve approximately."""
        self._each_part(load, out, exactly=False)

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve, or raise StepRefused."""
        self._each_part(load, out, exactly=True)

    @functools.cached_property
    def _squared_sizes(self) -> np.ndarray:
        return self._spaces.cells.shortest_edges() ** 2

    def _each_part(self, load: np.ndarray, out: np.ndarray, exactly: bool) -> None:
        for solver, rows in zip(self._solvers, self._slices, strict=True):
            solution, right = solver.getOperators()[0].createVecs()
            right.array[:] = load[rows]
            (solver.solve if exactly else solver.pc.apply)(right, solution)
            out[rows] = solution.array_r
            solution.destroy()
            right.destroy()
            if exactly and solver.getConvergedReason() < 0:
                raise StepRefused(f"the resistive solve failed ({solver.getConvergedReason()})")

    def _solver(self, part: int) -> Any:
        cells = self._spaces.cells
        matrix = self._matrix(part)
        defaults = cholesky_options(cells.comm) if factors_fit(cells) else _ITERATIVE
        curl_conforming = part == 0 and cells.dimension > 1
        if curl_conforming and defaults is _ITERATIVE:
            defaults = {**defaults, "pc_hypre_type": "ams", "pc_hypre_ams_relax_times": 2}
        if "pc_type" in self._parameters:
            defaults = {**_ITERATIVE, "pc_type": "none"}
        options = OptionsManager({**defaults, **self._parameters}, self._prefix)
        solver = PETSc.KSP().create(matrix.comm)
        solver.setOperators(matrix)
        options.set_from_options(solver)
        if solver.pc.getType() == "hypre" and solver.pc.getHYPREType() == "ams":
            gradient, vectors = self._auxiliary_spaces
            solver.pc.setHYPREDiscreteGradient(gradient)
            solver.pc.setHYPRESetInterpolations(cells.dimension, ND_Pi=vectors)
        with options.inserted_options():
            solver.setUp()
        return solver

    def _matrix(self, part: int) -> Any:
        spaces = self._spaces
        cells = self._spaces.cells
        areas = fd.Function(fd.FunctionSpace(cells.mesh, "DG", 0))
        areas.dat.data_wo[cells.dofs(areas.function_space())[:, 0]] = self._areas

        trial, test = spaces.alone(part, fd.TrialFunction), spaces.alone(part, fd.TestFunction)
        dx = spaces.dx
        curls = cells.geometry.mirrored_curl(trial), cells.geometry.mirrored_curl(test)
        form = forms.mass(trial, test, dx) + forms.diffusion(areas, *curls, dx)
        matrix = fd.assemble(form, mat_type="aij").petscmat
        scale_with_unit_rows(matrix, self._scale[self._slices[part]])
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    @functools.cached_property
    def _auxiliary_spaces(self) -> tuple[Any, list[Any]]:
        """What AMS needs: the matrices from the potential, and from each nodal component, to H."""
        spaces = self._spaces
        cells = self._spaces.cells
        scale = self._scale[self._slices[0]]
        inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)

        def to_field(trial: Any, size: float) -> Any:
            matrix = fd.assemble(fd.interpolate(trial, spaces.parts[0])).petscmat
            matrix = without_small_entries(matrix, 1e-12 * size)
            scale_matrix(matrix, inverse, None)
            return matrix

        nodal = fd.TrialFunction(cells.nodal_space)
        axes = ufl.unit_vectors(cells.dimension)
        vectors = [to_field(nodal * axis, cells.spacing) for axis in axes]
        return to_field(fd.grad(fd.TrialFunction(spaces.potential)), 1), vectors
