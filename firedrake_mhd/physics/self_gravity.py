"""The gas's own gravity."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ..discrete.free_space import FreeSpace
from ..discrete.matrices import product
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, SolverError, checked_number
from ..model.names import checked_name
from ..model.terms import Potential
from ..support.petsc_errors import cause_of

_LARGEST_GROWTH = 0.05  # Half a step times √(4π G ρ), which is the fastest rate of Jeans' modes.
# A solve's residual is a share of the load's change since the last one. It need not be less than
# these shares of the load, and of the sources before their mean is taken off.
_OF_CHANGE, _OF_LOAD, _OF_SOURCES = 2e-3, 1e-9, 1e-13
_LARGEST_CHANGE = 0.2
_REMEMBERED = 3
_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "ksp_max_it": 200,
    "pc_type": "hypre",
    "pc_hypre_boomeramg": {
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "strong_threshold": 0.7,
        "no_CF": True,
        "relax_type_down": "l1-Gauss-Seidel",
        "relax_type_up": "backward-l1-Gauss-Seidel",
    },
}


@dataclass(frozen=True, eq=False)
class SelfGravity:
    """Adds -∇Φ to the problem's gravity, with ∇²Φ = 4π `constant` ρ.

    In a periodic box the mean of ρ is taken off. Beyond any boundary there is empty space. Φ is
    the quantity "gravitational_potential", and ½ ∫ ρ Φ the history's `gravitational_energy`.

    Args:
        constant: The gravitational constant G.
        mirrors: Flat sides beyond which lies the gas's mirror image, named as in `boundaries`.
        name: For messages. The PETSc options of its solves start with it.
    """

    constant: float
    _: KW_ONLY
    mirrors: Any = ()
    name: str = "self_gravity"

    def __post_init__(self) -> None:
        checked_name("SelfGravity", self.name)
        checked_number("the constant of SelfGravity", self.constant, above=0)

    def bind_potential(self, problem: Problem) -> Potential:
        return _Poisson(self, discretised(problem))


class _Poisson:
    """Solves for the change since the last call, from the best mix of the changes before that."""

    def __init__(self, term: SelfGravity, problem: DiscreteProblem) -> None:
        cells = problem.cells
        self._comm, self._name = cells.comm, term.name
        self._strength = 4 * math.pi * term.constant
        self._sources = -self._strength * cells.lumped_mass
        mirrors = term.mirrors if isinstance(term.mirrors, list | tuple) else [term.mirrors]
        self._space = FreeSpace(problem.boundary.facets, mirrors)
        self._options = OptionsManager(_MULTIGRID, f"{term.name}_")
        self._solver = PETSc.KSP().create(cells.comm)
        self._solver.setOperators(self._space.matrix)
        self._correction, self._residual = self._space.matrix.createVecs()
        try:
            self._options.set_from_options(self._solver)
            with self._options.inserted_options():
                self._solver.setUp()
        except PETSc.Error as error:
            message = f"cannot use the PETSc options of {term.name!r}: {cause_of(error)}"
            raise SetupError(message) from None
        self._solution, self._met = np.zeros((2, self._residual.getLocalSize()))
        self._changes: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)

    def max_step(self, density: np.ndarray) -> float:
        fastest = math.sqrt(self._strength * density.max(initial=0))
        return _LARGEST_GROWTH / fastest if fastest else math.inf

    def potential(self, density: np.ndarray) -> np.ndarray:
        sources = self._sources * density
        total = self._comm.allreduce(sources.sum())
        load = self._space.load(sources, total)
        lacking = load - self._met
        whole, varied, changed = np.sqrt(
            self._comm.allreduce(np.array([v @ v for v in (sources, load, lacking)]))
        )
        # A change that is no step's, such as a restart's or the first, is solved in full.
        is_step = changed < _LARGEST_CHANGE * varied
        tolerance = max(is_step * _OF_CHANGE * changed, _OF_LOAD * varied, _OF_SOURCES * whole)
        if changed > tolerance:
            change = self._solved(lacking, tolerance)
            met = product(self._space.matrix, change)
            self._solution += change
            self._met += met
            self._changes.append((change, met))
        return self._space.at_nodes(self._solution, total)

    def _solved(self, load: np.ndarray, tolerance: float) -> np.ndarray:
        guess, self._residual.array[:] = np.zeros_like(load), load
        if self._changes:
            rows = [
                [x @ b for b in (*(b for _, b in self._changes), load)] for x, _ in self._changes
            ]
            table = self._comm.allreduce(np.array(rows))
            sizes = np.sqrt(np.diag(table))
            table = table / sizes[:, None] / np.append(sizes, 1)
            weights = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-12)[0] / sizes
            for weight, (change, met) in zip(weights, self._changes, strict=True):
                guess += weight * change
                self._residual.array[:] -= weight * met
        self._solver.setTolerances(rtol=0, atol=tolerance)
        self._solver.solve(self._residual, self._correction)
        if (reason := self._solver.getConvergedReason()) < 0:
            raise SolverError(f"the solve of {self._name!r} failed with KSP reason {reason}")
        return guess + self._correction.array_r
