"""Which system and preconditioner a step gets: by the user's options, and by its stiffness."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from firedrake.petsc import PETSc
from petsctools import flatten_parameters

from ..errors import SetupError
from ..problem import Problem
from ..spaces import FieldSpaces
from ..state import State
from .assembled import AssembledSystem
from .equations import Equations
from .newton import Newton
from .preconditioner import MassPreconditioner
from .stiff import GuideFieldPreconditioner, StiffPreconditioner, VelocityPreconditioner
from .survey import WaveRates
from .systems import ReducedSystem, System

Kind = Literal["plain", "guide", "stiff", "assembled"]

# The Alfvén Courant numbers above which a preconditioner for the stiff limit pays for itself.
_GUIDE_COURANT, _STIFF_COURANT = 5, 12
_SHORT_RECURRENCE = {"ksp_type": "bcgs", "ksp_pc_side": "right", "ksp_max_it": 2000}
_FLEXIBLE = {"ksp_type": "fgmres", "ksp_gmres_restart": 40, "ksp_max_it": 1000}


class Solvers:
    """Builds each kind of solver when a step first needs it."""

    def __init__(
        self,
        problem: Problem,
        spaces: FieldSpaces,
        state: State,
        equations: Equations,
        mass: MassPreconditioner,
        parameters: Mapping[str, Any],
        prefix: str,
    ) -> None:
        self._problem, self._spaces, self._state = problem, spaces, state
        self._equations, self._mass = equations, mass
        if not isinstance(prefix, str) or not isinstance(parameters, Mapping):
            raise SetupError("options_prefix must be a string, and solver_parameters a dictionary")
        self._prefix = prefix if not prefix or prefix.endswith("_") else f"{prefix}_"
        given = PETSc.Options(self._prefix or None).getAll()
        self._chosen = {**flatten_parameters(dict(parameters)), **given}
        self._needs_matrix = (
            self._chosen.get("pc_type", "none") != "none"
            or self._chosen.get("mat_type", "matfree") != "matfree"
        )
        self._built: dict[Kind, tuple[Newton, StiffPreconditioner | None]] = {}
        self.get("assembled" if self._needs_matrix else "plain")

    @property
    def iterations(self) -> np.ndarray:
        """The Newton and the Krylov iterations so far."""
        return np.sum([newton.iterations for newton, _ in self._built.values()], axis=0)

    def unused_options(self) -> list[str]:
        """The PETSc options, of the command line or `solver_parameters`, that nothing has used."""
        used = {"mat_type"}.union(*(newton.used_options for newton, _ in self._built.values()))
        # A step that is stiff may be yet to come.
        used |= {name for name in self._chosen if name.startswith("stiff_")}
        # PETSc also collects a script's own --flags and one-letter flags.
        flags = {word.lstrip("-") for word in sys.argv if word.startswith("--") or len(word) == 2}
        database = PETSc.Options()
        unused = {self._prefix + name for name in self._chosen if name not in used} - flags
        return sorted(f"-{name}" for name in unused if not database.used(name))

    def kind_for(self, rates: WaveRates, dt: float) -> Kind:
        """The cheapest kind for a step."""
        if self._needs_matrix:
            return "assembled"
        alfven, along = rates.alfven * dt, rates.along * dt
        if "pc_type" in self._chosen or alfven < _GUIDE_COURANT:
            return "plain"
        if self._spaces.cells.dimension == 2 and along < min(_GUIDE_COURANT, alfven / 2):
            return "guide"
        return "stiff" if alfven > _STIFF_COURANT else "plain"

    def get(self, kind: Kind) -> tuple[Newton, StiffPreconditioner | None]:
        """The solver, and its preconditioner if that needs upkeep."""
        if kind not in self._built:
            system, stiff, defaults = self._system(kind)
            newton = Newton(system, self._equations.loops, defaults, self._chosen, self._prefix)
            self._built[kind] = newton, stiff
        return self._built[kind]

    def _system(self, kind: Kind) -> tuple[System, StiffPreconditioner | None, dict[str, Any]]:
        equations = self._equations
        if kind == "plain":
            return ReducedSystem(equations, self._mass.apply), None, _SHORT_RECURRENCE
        if kind == "assembled":
            defaults = {"ksp_type": "gmres"}
            if self._chosen.get("pc_type") == "lu" and PETSc.Sys.hasExternalPackage("mumps"):
                defaults["pc_factor_mat_solver_type"] = "mumps"
            return (
                AssembledSystem(self._problem, self._spaces, self._state, equations),
                None,
                defaults,
            )
        inner = {k[len("stiff_") :]: v for k, v in self._chosen.items() if k.startswith("stiff_")}
        parts = (self._spaces, self._state, equations, self._mass, inner, f"{self._prefix}stiff_")
        if kind == "guide":
            guide = GuideFieldPreconditioner(*parts)
            return ReducedSystem(equations, guide.apply), guide, _SHORT_RECURRENCE
        stiff = VelocityPreconditioner(*parts)
        return stiff.system, stiff, _FLEXIBLE
