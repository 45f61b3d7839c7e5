"""The user's PETSc options: what they ask for, which cannot work, and which nothing has used."""

from __future__ import annotations

import contextlib
import pkgutil
import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from firedrake.petsc import PETSc
from firedrake.preconditioners.base import PCSNESBase
from petsctools import OptionsManager, flatten_parameters, get_commandline_options

from ...errors import SetupError

INNER = ("stiff_", "resistive_", "diffusive_", "ohm_")
_FOR_SOLVERS = ("snes_", "ksp_", "pc_", "mat_", "npc_", "sub_", "mg_", "fieldsplit_", *INNER)
# Any other option for the linear solve hands it to PETSc's own methods, in double precision.
_REPORTS = {"ksp_monitor", "ksp_converged_reason", "ksp_view"}
# All but the first mean the same here.
_MATRICES = ("matfree", "aij", "seqaij", "mpiaij", "baij", "nest", "dense")
# The Krylov methods that allow a preconditioner to differ from one iteration to the next.
_FLEXIBLE = ("fgmres", "pipefgmres", "gcr", "pipegcr", "fbcgs", "fbcgsr", "richardson", "preonly")
_AMS_CYCLES = ("11", "12", "13", "14")
_EXACT = 1e-8  # An inner solve to this tolerance is as good as a fixed matrix.


class Options:
    """`solver_parameters`, overridden by PETSc's database. Refuses what is known not to work.

    Attributes:
        prefix: What the names start with in the database.
        chosen: All options, without the prefix.
        for_solvers: Those of them that a solver could read.
        needs_matrix: Whether the Jacobian has to be assembled.
        keeps_krylov: Whether the linear solve is left to the package.
        needs_fixed_preconditioner: Whether the Krylov method is one that is not flexible.
    """

    def __init__(self, parameters: Mapping[str, Any], prefix: str) -> None:
        if not isinstance(prefix, str) or not isinstance(parameters, Mapping):
            raise SetupError("options_prefix must be a string, and solver_parameters a dictionary")
        if not re.fullmatch(r"([A-Za-z]\S*)?", prefix):
            raise SetupError(f"options_prefix must be a word with a letter first, not {prefix!r}")
        self.prefix = prefix if not prefix or prefix.endswith("_") else f"{prefix}_"
        self._passed = {
            name.removeprefix("-"): value
            for name, value in flatten_parameters(dict(parameters)).items()
        }
        chosen = self.chosen = {**self._passed, **PETSc.Options(self.prefix or None).getAll()}
        self.for_solvers = {n: v for n, v in chosen.items() if n.lower().startswith(_FOR_SOLVERS)}
        self.needs_matrix = (
            chosen.get("pc_type", "none") != "none"
            or chosen.get("mat_type", "matfree") != "matfree"
        )
        linear = {name for name in chosen if name.startswith(("ksp_", "pc_", "snes_ksp_"))}
        self.keeps_krylov = linear <= _REPORTS
        self.needs_fixed_preconditioner = (
            chosen["ksp_type"] not in _FLEXIBLE
            if "ksp_type" in chosen
            else chosen.get("ksp_pc_side", "right") != "right"
            or chosen.get("ksp_norm_type") == "preconditioned"
        )
        for name, value in {**self._passed, **self.for_solvers}.items():
            if cause := self._objection(name, value):
                raise SetupError(f"cannot use {self.written({name: value})}: {cause}")

    def chooses(self, start: str) -> bool:
        """Whether there is any option for one of the `INNER` solvers."""
        return any(name.startswith(start) for name in self.chosen)

    def inner(self, start: str) -> tuple[dict[str, Any], str]:
        """The options and the prefix of one of the `INNER` solvers."""
        chosen = {k.removeprefix(start): v for k, v in self.chosen.items() if k.startswith(start)}
        if start == "stiff_" and self.needs_fixed_preconditioner:
            chosen = {"ksp_rtol": _EXACT, "ksp_max_it": 10_000, **chosen}
        return chosen, self.prefix + start

    def written(self, options: Mapping[str, Any]) -> str:
        """Some options as on a command line, for a message."""
        return " ".join(
            f"-{self.prefix}{name}" + ("" if value in (None, "") else f" {value}")
            for name, value in options.items()
        )

    def unused(self, used: set[str]) -> list[str]:
        """The user's options that are not among `used`, and that nothing else has read."""
        # The database also holds a script's own flags, and what libraries have left there.
        flags = {word.lstrip("-") for word in sys.argv if word.startswith("--") or len(word) == 2}
        typed = {name for name in self.chosen if self.prefix + name in get_commandline_options()}
        names = {*self._passed, *self.for_solvers, *typed} - used - {"mat_type"}
        database = PETSc.Options()
        unused = {self.prefix + name for name in names} - flags
        return sorted(f"-{name}" for name in unused if not database.used(name))

    def _objection(self, name: str, value: Any) -> str | None:
        if not re.fullmatch(r"[A-Za-z]\S*", name):
            return "a name is one word, with a letter first"
        if name != name.lower() and name.lower().endswith("_type"):
            return "write its name in lower case"
        if name == "mat_type" and value not in _MATRICES:
            return "the Jacobian is either matfree or aij"
        if name == "snes_convergence_test" or (
            name == "snes_type" and value in ("ksponly", "ksptransposeonly")
        ):
            return (
                "it replaces the step's own test of convergence, without which neither the energy "
                "nor the divergence is kept. For a cheaper solve, loosen -snes_rtol"
            )
        if name.endswith("python_type") and _is_firedrakes(value):
            return (
                "Firedrake's preconditioners need one of Firedrake's solvers around them. "
                "Give a pc_type of PETSc's, such as lu, asm or fieldsplit, and it gets a matrix"
            )
        if name == "resistive_pc_hypre_ams_cycle_type" and str(value) not in _AMS_CYCLES:
            return f"AMS gets the components one by one, which takes cycle {', '.join(_AMS_CYCLES)}"
        if name == "stiff_ksp_rtol" and self.needs_fixed_preconditioner and _is_loose(value):
            return (
                "the preconditioner then varies, which this Krylov method does not allow. "
                "Use -ksp_type fgmres"
            )
        return None


class Inserted:
    """Puts options into PETSc's database for the length of a block.

    Attributes:
        used: The names of those that PETSc has read.
    """

    def __init__(self, parameters: Mapping[str, Any], prefix: str) -> None:
        manager = self._manager = OptionsManager(dict(parameters), prefix)
        self._names = set(parameters)
        self.used = set[str]()
        # The manager would write the database's own options back for good, even once deleted.
        manager.to_delete |= {name for name in parameters if f"--{prefix}{name}" in sys.argv}
        manager.parameters = {name: manager.parameters[name] for name in manager.to_delete}

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._manager.inserted_options():
            yield
            database = PETSc.Options()
            prefix = self._manager.options_prefix
            self.used |= {name for name in self._names if database.used(prefix + name)}


def _is_firedrakes(context: Any) -> bool:
    if isinstance(context, str):
        if context.startswith("firedrake."):
            return True
        # If it cannot be found, PETSc says so.
        with contextlib.suppress(ImportError, AttributeError, ValueError):
            context = pkgutil.resolve_name(context)
    return isinstance(context, type) and issubclass(context, PCSNESBase)


def _is_loose(tolerance: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError):
        return float(tolerance) > _EXACT
    return False
