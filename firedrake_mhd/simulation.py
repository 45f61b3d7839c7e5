"""The user's handle on a solution: setting it up, advancing it, saving and restoring it."""

from __future__ import annotations

import dataclasses
import inspect
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from . import remeshing, settings, stabilisers
from .discrete.problem import Problem
from .discretisation import Discretisation
from .errors import SetupError, checked_number, on_all_ranks
from .euler.protocol import EulerSolver
from .euler.solver import GraphViscosity
from .origins import Origin, Remeshing, Restart
from .output import checkpoint_file
from .output.base import Output
from .output.loop import advance
from .output.schedule import same_time
from .output.untrusted import naming_damage
from .state import StateView
from .stepping.splitting import StrangSplitting
from .support.compiling import announcing_compilation
from .support.files import checked_path

_CHECKED_TOTALS = ("mass", "total_energy", "magnetic_energy")
_SILENT_SECONDS = 3  # A kernel for a changed number in an expression is not worth a line.


class Simulation:
    """A problem's solution, and the means to advance it.

    Args:
        problem: What to solve.
        cfl: The fraction, up to 1, of the Euler solver's largest stable step to take.
        max_dt: A cap on the time step.
        max_fast_courant: A cap on the fast wave's Courant number, to resolve that wave.
        tolerance: The error in time that a step may have: of waves, of coefficients that depend on
            the time, and of the balance of stiff terms. None gives the paper's plain step, which
            knows only the CFL condition.
        max_change: A factor on the change of the velocity in a step that the tolerance allows. None
            lets the steps skip every wave, as in a relaxation whose path does not matter.
        max_retries: How often one step may fail and be redone, before the run fails.
        euler: The Euler solver. The default is `GraphViscosity()`.
        artificial_resistivity: A factor on the term that damps noise in H.
        scheme: "stabilised", or "paper" for the published scheme with none of the terms that this
            package adds to it, and the plain step. Its default Euler solver has the paper's entropy
            viscosity.
        field_family: "N2curl" (default) or "N1curl" on triangles and tetrahedra. Quadrilaterals
            have "RTCE", and hexahedra "NCE".
        field_degree: 1 or 2. The default is 2 on quadrilaterals, and otherwise 1.
        solver_parameters: PETSc options of the magnetic solve. The command line overrides them.
        options_prefix: What the command line's options for that solve start with.

    Attributes:
        problem: The problem.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        cfl: float = 0.9,
        max_dt: float | None = None,
        max_fast_courant: float | None = None,
        tolerance: float | None = 0.01,
        max_change: float | None = 1.0,
        max_retries: int = 20,
        euler: EulerSolver | None = None,
        artificial_resistivity: float = 1.0,
        scheme: str = "stabilised",
        field_family: str | None = None,
        field_degree: int | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name != "self"}
        origin = _checked_origin(keywords.pop("problem"))
        chosen = settings.checked(keywords) | {"euler": _checked_euler(euler, scheme)}
        left_out = stabilisers.ADDED_TO_THE_PAPER if scheme == "paper" else ()
        with (
            announcing_compilation("the set-up", sys.stderr, _SILENT_SECONDS),
            stabilisers.without(*left_out),
        ):
            self._discretisation = Discretisation(
                origin.problem, chosen, origin.needs_initial_field, origin.declared_earlier
            )
        self._journal = origin.start(self._discretisation)
        self._discretisation.start(origin.needs_initial_field)
        self.state.refresh()
        self.problem = origin.problem
        spaces = self.state.spaces
        self._settings = chosen | {"field_family": spaces.family, "field_degree": spaces.degree}
        self._has_stepped = False

    @classmethod
    def from_checkpoint(
        cls,
        path: str | os.PathLike[str],
        make_problem: Callable[[fd.MeshGeometry], Problem],
        *,
        comm: MPI.Comm = MPI.COMM_WORLD,
        **options: Any,
    ) -> Simulation:
        """Go on from a file that :class:`Checkpoint` wrote, on any number of ranks.

        Args:
            path: The checkpoint.
            make_problem: Builds the :class:`Problem` again, on the stored mesh that it is given.
            comm: The ranks that take part.
            **options: The keywords of :class:`Simulation`. The stored values are the defaults.
                An Euler solver of one's own has to be given again, and so have `solver_parameters`
                that name a Python class or a file.

        Raises:
            SetupError: If the file is missing, damaged, altered or of a newer format, or if the
                problem has other components, another gas or another permeability.
        """
        signature = inspect.signature(Simulation)
        signature.bind(None, **options)
        if not callable(make_problem):
            raise SetupError("make_problem must be a function from a mesh to a Problem")
        stored = checkpoint_file.Stored(checked_path(path), comm)
        with naming_damage(f"the checkpoint {path}"):
            keywords = settings.from_storage(stored.description["settings"], options)
            if "euler" not in options:
                keywords["euler"] = GraphViscosity(**keywords["euler"])
            signature.bind(None, **keywords)
        return cls._from(Restart(make_problem(stored.mesh), stored), keywords)

    def remeshed(
        self,
        mesh: fd.MeshGeometry,
        make_problem: Callable[[fd.MeshGeometry], Problem] | None = None,
        **options: Any,
    ) -> Simulation:
        """A simulation that goes on from this one on another mesh of the same domain.

        It has the same time, history and settings. What the transfer has changed is in the
        history's `remesh_mass` and `remesh_energy`. Its outputs need files of their own.

        Args:
            mesh: The mesh, with the same dimension and the same names of boundaries.
            make_problem: Builds the :class:`Problem` on it. By default this one's expressions are
                rewritten, and its Functions interpolated.
            **options: Keywords of :class:`Simulation` to change.

        Raises:
            SetupError: If the mesh reaches beyond the old one, or the problem has another gas.
        """
        inspect.signature(Simulation).bind(None, **options)
        problem = remeshing.problem_on(mesh, self.problem, make_problem)
        keywords = dict(self._settings)
        if mesh.ufl_cell() != self.problem.mesh.ufl_cell():
            keywords.update(field_family=None, field_degree=None)
        return self._from(
            Remeshing(problem, self._discretisation, self.history), keywords | options
        )

    @classmethod
    def _from(cls, origin: Any, keywords: Mapping[str, Any]) -> Simulation:
        """An Origin stands in for the problem."""
        return cls(origin, **keywords)

    @property
    def state(self) -> StateView:
        """The solution, live and read-only."""
        return self._discretisation.state.view

    @property
    def splitting(self) -> StrangSplitting:
        """What takes the steps."""
        return self._discretisation.splitting

    @property
    def time(self) -> float:
        """The time of the state."""
        return self.splitting.clock.time

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self.splitting.clock.steps

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The diagnostics at the start and after every step, one array a name."""
        rows = self._journal.rows
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def diagnostics(self) -> dict[str, float]:
        """Totals, extremes and counters of the present state. Call it on all ranks."""
        self.state.refresh()
        return self._discretisation.diagnostics()

    def step(self, *, until: float = math.inf) -> float:
        """Take one step, no further than the time `until`, and return its size."""
        if until != math.inf:
            until = checked_number("until", until, above=self.time)
        self._discretisation.follow_user()
        dt = self.splitting.step(until)
        self._journal.rows.append(self._discretisation.diagnostics())
        if not self._has_stepped:
            self._has_stepped = True
            self._report_unused_options()
        return dt

    def run(
        self,
        until: float,
        *,
        outputs: Iterable[Output | Callable[[Simulation], object]] = (),
        wall_time: float | None = None,
    ) -> dict[str, np.ndarray]:
        """Advance to exactly the time `until`. It can be called again to go on.

        A signal such as Ctrl-C, SIGTERM or SIGHUP, on any rank, stops the run after the present
        step and writes its checkpoints. Ctrl-C then raises KeyboardInterrupt on all ranks, and the
        others SystemExit. An exception writes the checkpoints too, with the last good state.

        Args:
            until: The final time.
            outputs: Any of :class:`VTK`, :class:`CSV`, :class:`Checkpoint`, :class:`Snapshots`,
                :class:`Progress` and :class:`Callback`. A function of the simulation is called
                after every step.
            wall_time: Seconds after which to stop in the same way, but to return as usual.
                `simulation.time < until` then tells that the run is not finished.

        Returns:
            The whole history so far.

        Raises:
            SetupError: If an output would overwrite another run's, or cannot be written.
            SolverError: If the run cannot go on. The checkpoints have the last good state.
        """
        if until != math.inf:
            until = checked_number("until", until)
        if same_time(until, self.time):
            self.splitting.clock.time = until
        if until < self.time:
            raise SetupError(f"until is {until:.9g}, but the time is already {self.time:.9g}")
        if wall_time is not None:
            wall_time = checked_number("wall_time", wall_time, at_least=0)
        self._discretisation.follow_user(thoroughly=True)
        self.state.refresh()
        wall_time = math.inf if wall_time is None else wall_time
        advance(self, self._journal, self._save, until, outputs, wall_time)
        return self.history

    def _is_finite(self) -> bool:
        finite = np.isfinite(self.splitting.state.conserved.dat.data_ro).all()
        return self.problem.mesh.comm.allreduce(bool(finite), op=MPI.LAND)

    def _save(self, path: Path) -> None:
        """Write a checkpoint, unless a broken state would replace a good one."""
        if not self._is_finite():
            return
        present = self.diagnostics()
        chosen = dict(self._settings)
        if type(chosen["euler"]) is GraphViscosity:
            chosen["euler"] = dataclasses.asdict(chosen["euler"])
        description = {
            "settings": settings.for_storage(chosen),
            "clock": dataclasses.asdict(self.splitting.clock),
            "totals": {name: present[name] for name in _CHECKED_TOTALS},
        }
        state = self.splitting.state
        identity = self._journal.identity
        checkpoint_file.save(path, self.problem, state, identity, description, self.history)

    def _report_unused_options(self) -> None:
        unused = self._discretisation.magnetic.unused_options()
        for name in unused:
            PETSc.Options().hasName(name)  # Once looked up, it is not reported again at exit.
        comm = self.problem.mesh.comm
        with on_all_ranks(comm):
            if unused and comm.rank == 0:
                message = f"nothing has used these PETSc options: {' '.join(unused)} (misspelt?)"
                warnings.warn(message, stacklevel=3)


def _checked_origin(given: Any) -> Origin:
    if not isinstance(given, Problem | Origin):
        raise SetupError(f"Simulation takes a Problem, not {type(given).__name__}")
    return given if isinstance(given, Origin) else Origin(given)


def _checked_euler(euler: Any, scheme: str) -> EulerSolver:
    if euler is None:
        return GraphViscosity(viscosity="entropy") if scheme == "paper" else GraphViscosity()
    if not isinstance(euler, EulerSolver) or isinstance(euler, type):
        raise SetupError(f"euler must be an object with a method bind(problem), not {euler!r}")
    return euler
