"""Which solver a step gets: by the user's options, and by its stiffness."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ...discrete.spaces import FieldSpaces
from ...errors import StepRefused
from ..coupling.form_equations import FormEquations
from ..coupling.form_system import AssembledSystem
from ..coupling.kernel_equations import KernelEquations
from ..coupling.protocols import System
from ..numbering import FieldNumbering
from ..preconditioners.base import SHORT_RECURRENCE, Preconditioner
from ..records import StepData
from .bicgstab import SingleBiCGStab
from .newton import Newton
from .option_trial import try_options
from .options import Options

Attempt = Callable[[Newton], None]

_SINGLE_NEWTON_ITERATIONS = 6


class Solvers(ABC):
    """The SNESes of one simulation.

    Attributes:
        built: Those that it has needed so far, by name.
    """

    def __init__(
        self, numbering: FieldNumbering, options: Options, all_defaults: list[Mapping[str, Any]]
    ) -> None:
        self._numbering = numbering
        self._options = options
        self._tried = try_options(options, numbering.layout.comm, all_defaults)
        self.built: dict[str, Newton] = {}

    @abstractmethod
    def solve(self, data: StepData, attempt: Attempt) -> Newton:
        """Make an attempt at a step with the cheapest solver, and return the one that succeeded."""

    @property
    def iterations(self) -> np.ndarray:
        """The Newton and the Krylov iterations so far."""
        return np.sum([newton.iterations for newton in self.built.values()], axis=0)

    def unused_options(self) -> list[str]:
        """The PETSc options, of the command line or `solver_parameters`, that nothing has used."""
        used = (newton.used_options for newton in self.built.values())
        return self._options.unused(self._tried.union(*used))

    def _newton(self, system: System, defaults: Mapping[str, Any], **keywords: Any) -> Newton:
        chosen, prefix = self._options.chosen, self._options.prefix
        return Newton(system, self._numbering, defaults, chosen, prefix, **keywords)


class AssembledSolver(Solvers):
    """The forms' system, with the preconditioner that the user's options name."""

    def __init__(
        self, numbering: FieldNumbering, equations: FormEquations, options: Options
    ) -> None:
        defaults = {"ksp_type": "gmres"}
        if options.chosen.get("pc_type") == "lu" and PETSc.Sys.hasExternalPackage("mumps"):
            defaults["pc_factor_mat_solver_type"] = "mumps"
        super().__init__(numbering, options, [defaults])
        self._only = self.built["assembled"] = self._newton(AssembledSystem(equations), defaults)

    def solve(self, data: StepData, attempt: Attempt) -> Newton:
        self._only.system.begin()
        attempt(self._only)
        return self._only


class SolverChoice(Solvers):
    """Takes the first preconditioner that pays, in single precision if it can.

    The last one must always pay. Each solver is built when a step first needs it.
    """

    def __init__(
        self,
        spaces: FieldSpaces,
        equations: KernelEquations,
        preconditioners: Sequence[Preconditioner],
        options: Options,
    ) -> None:
        distinct = {str(each.krylov): each.krylov for each in reversed(preconditioners)}
        super().__init__(equations.loops.numbering, options, list(distinct.values()))
        self._equations = equations
        self._preconditioners = preconditioners
        self._single_defaults = {
            "ksp_max_it": SHORT_RECURRENCE["ksp_max_it"] if spaces.is_lowest_on_hexahedra else 200,
            "snes_max_it": _SINGLE_NEWTON_ITERATIONS,
        }
        # Assembled terms have no version in single precision.
        self._tries_single = options.keeps_krylov and equations.added is None
        if self._single(preconditioners[-1]) is None:
            self._double(preconditioners[-1])

    def solve(self, data: StepData, attempt: Attempt) -> Newton:
        chosen = next(each for each in self._preconditioners if each.pays(data))
        single = self._single(chosen) if chosen.suits_single_precision(data) else None
        if single is not None:
            with contextlib.suppress(StepRefused):
                return _attempted(single, chosen, data, attempt)
        double = self._double(chosen)
        before = double.iterations[0]
        _attempted(double, chosen, data, attempt)
        # If that was easy, the step is not to blame: the system is too ill-conditioned for floats.
        if single is not None and double.iterations[0] - before < _SINGLE_NEWTON_ITERATIONS:
            self._tries_single = False
        return double

    def _single(self, preconditioner: Preconditioner) -> Newton | None:
        if not self._tries_single:
            return None
        name = f"{preconditioner.name} in single precision"
        if name not in self.built and (
            product := preconditioner.in_single_precision(self._equations)
        ):
            self.built[name] = self._newton(
                preconditioner.system(self._equations),
                self._single_defaults,
                krylov=SingleBiCGStab(product),
                has_costly_iterations=preconditioner.has_costly_iterations,
            )
        return self.built.get(name)

    def _double(self, preconditioner: Preconditioner) -> Newton:
        if preconditioner.name not in self.built:
            self.built[preconditioner.name] = self._newton(
                preconditioner.system(self._equations),
                preconditioner.krylov,
                has_costly_iterations=preconditioner.has_costly_iterations,
            )
        return self.built[preconditioner.name]


def _attempted(
    newton: Newton, preconditioner: Preconditioner, data: StepData, attempt: Attempt
) -> Newton:
    newton.system.begin()
    preconditioner.prepare(data)
    before = newton.iterations[1]
    attempt(newton)
    preconditioner.record(newton.iterations[1] - before)
    return newton
