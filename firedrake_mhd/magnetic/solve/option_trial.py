"""Trying the user's options on a small model, so that what PETSc refuses is known at the start.

Most of its objections come only with the first solve, and a run's first stiff step can be late.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ...discrete.matrices import Operator, as_operator, shell_matrix, sparse_matrix
from ...errors import SetupError
from ...support.petsc_errors import cause_of
from .newton import configure, move_differences, new_snes, with_defaults
from .options import INNER, Inserted, Options

_ROWS, _PREFIX = 360, "mhd_trial_"
_NOISY = re.compile("monitor|view|converged_r|error_if_not_converged|test_jacobian")
# What the inner solvers' defaults read, which depend on the step.
_OF_DEFAULTS = re.compile("(mg|sub|mat|ksp_cg|pc_(asm|factor|gamg|hypre|mg))_")
_WITH_MATRIX = {"ksp_type": "gmres"}


def try_options(options: Options, comm: Any, all_defaults: list[Mapping[str, Any]]) -> set[str]:
    """Raise a SetupError, or return the names of the options that have a use.

    Args:
        options: The user's.
        comm: The mesh's ranks.
        all_defaults: Those of each solver that the run can come to need.
    """
    outer = {n: v for n, v in options.for_solvers.items() if not n.startswith(INNER)}
    outer.pop("mat_type", None)
    used: set[str] = set()
    for defaults in all_defaults if _quiet(outer) and not _has_own_code(outer) else []:
        try:
            used |= _solve_nonlinear(comm, defaults, _quiet(outer), options.needs_matrix)
        except PETSc.Error as error:
            cause = cause_of(error)
            if not options.needs_matrix and _works_with_matrix(comm, _quiet(outer)):
                cause = (
                    "that needs the Jacobian's transpose or entries, and by default only its "
                    f"action is known. Add -{options.prefix}mat_type aij"
                )
            raise SetupError(f"cannot use {options.written(_quiet(outer))}: {cause}") from None
    for start in INNER:
        given = {n: v for n, v in options.for_solvers.items() if n.startswith(start)}
        inner = {name.removeprefix(start): value for name, value in given.items()}
        try:
            read = _solve_linear(comm, inner) if inner else set()
        except Exception as error:  # The user's own code can raise anything.
            raise SetupError(f"cannot use {options.written(given)}: {cause_of(error)}") from None
        used |= {start + n for n in inner if n in read or _OF_DEFAULTS.match(n) or _NOISY.search(n)}
    return used


class _Model:
    """A linear system with a symmetric positive matrix."""

    def __init__(self, comm: Any, assembled: bool) -> None:
        rows = np.arange(_ROWS) + comm.rank * _ROWS
        columns = np.sort((rows[:, None] + [-1, 0, 1]) % (comm.size * _ROWS))
        values = np.where(columns == rows[:, None], 4.0, -1.0)
        self.matrix = sparse_matrix(
            comm, (_ROWS, _ROWS), np.full(_ROWS, 3), columns.ravel(), values.ravel()
        )
        self._multiply = as_operator(self.matrix.mult, self.matrix)
        self.load = np.sin(rows**2)
        self.fields = {"velocity": slice(0, _ROWS // 2), "magnetic": slice(_ROWS // 2, _ROWS)}
        self.precondition: Operator | None = None
        if not assembled:
            self.matrix = shell_matrix(comm, _ROWS, self._multiply)
            self.precondition = lambda load, out: np.copyto(out, load / 4)

    def residual(self, _: Any, unknowns: Any, out: Any) -> None:
        self._multiply(unknowns.array_r, out.array_w)
        out.array[:] -= self.load


def _solve_nonlinear(
    comm: Any, defaults: Mapping[str, Any], chosen: Mapping[str, Any], assembled: bool
) -> set[str]:
    model = _Model(comm, assembled)
    inserted = Inserted(with_defaults(defaults, chosen), _PREFIX)
    unknowns, residual = model.matrix.createVecs()
    snes = new_snes(model.matrix, model.precondition)
    snes.setFunction(model.residual, residual)
    snes.setJacobian(lambda _, __, matrix, ___: move_differences(matrix), model.matrix)
    snes.setConvergenceTest(lambda _, iteration, __: int(iteration > 0) * 2)
    with inserted():
        configure(snes, _PREFIX, model.matrix, model.fields)
        snes.solve(None, unknowns)
    snes.destroy()
    return inserted.used


def _works_with_matrix(comm: Any, chosen: Mapping[str, Any]) -> bool:
    try:
        _solve_nonlinear(comm, _WITH_MATRIX, chosen, assembled=True)
    except PETSc.Error:
        return False
    return True


def _solve_linear(comm: Any, chosen: Mapping[str, Any]) -> set[str]:
    model = _Model(comm, assembled=True)
    model.matrix.setOption(PETSc.Mat.Option.SPD, True)
    inserted = Inserted({"ksp_type": "cg", "pc_type": "jacobi", **_quiet(chosen)}, _PREFIX)
    solution, load = model.matrix.createVecs()
    load.array[:] = model.load
    solver = PETSc.KSP().create(comm)
    solver.setOperators(model.matrix)
    solver.setOptionsPrefix(_PREFIX)
    with inserted():
        solver.setFromOptions()
        if _has_own_code(chosen):
            return set(chosen)
        solver.solve(load, solution)
    solver.destroy()
    return inserted.used


def _quiet(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if not _NOISY.search(name)}


def _has_own_code(options: Mapping[str, Any]) -> bool:
    """Whether the options name something that is made for the true system."""
    return any(name.endswith("python_type") for name in options)
