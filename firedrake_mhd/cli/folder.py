"""The files of a run's output folder, and the plan that lets `restart` go on."""

from __future__ import annotations

import dataclasses
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI

from ..cases import CASES, Case
from ..discrete.problem import Problem
from ..errors import SetupError
from ..output import CSV, VTK, Checkpoint, Snapshots
from ..output.base import Output, Run
from ..output.file_output import FileOutput
from ..output.frames import FrameIndex
from ..output.journal import Journal
from ..output.schedule import Schedule
from ..support.claims import claimed
from ..support.files import make_writable_folder, naming_failures, on_first_rank, write_atomically
from .arguments import SCHEDULE_FLAGS

PLAN = "run.json"
HISTORY = "history.csv"
FRAMES = "solution.pvd"
CHECKPOINT = "checkpoint.h5"
SNAPSHOTS = "snapshots.h5"
PICTURE = "final.png"
RESULTS = (HISTORY, FRAMES, CHECKPOINT, SNAPSHOTS, PICTURE, PLAN)


@dataclasses.dataclass
class Plan:
    """What the command line has to remember beside the checkpoint.

    Attributes:
        name: The case's name.
        case: The case, with its parameters.
        schedules: For "frame" and for "checkpoint", the keywords of the schedule.
    """

    name: str
    case: Case
    schedules: dict[str, dict[str, Any]]

    def reschedule(self, options: dict[str, Any]) -> None:
        """Replace each schedule for which a flag is given."""
        for output in self.schedules:
            given = [f for f in SCHEDULE_FLAGS if f in options and f.startswith(output)]
            if given:
                self.schedules[output] = {f.removeprefix(f"{output}_"): options[f] for f in given}

    def outputs(self, folder: Path, overwrite: bool) -> list[Output]:
        """The files that the run writes as it goes."""
        files = [
            CSV(folder / HISTORY, overwrite=overwrite),
            VTK(folder / FRAMES, **self.schedules["frame"], overwrite=overwrite),
            Snapshots(folder / SNAPSHOTS, **self.schedules["frame"], overwrite=overwrite),
            Checkpoint(folder / CHECKPOINT, **self.schedules["checkpoint"], overwrite=overwrite),
        ]
        return [Opening(folder, self, files), *files]

    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        """The case's problem on a checkpoint's mesh."""
        if mesh.geometric_dimension != self.case.dimension:
            raise SetupError(
                f"{PLAN} has the shape {self.case.shape!r}, but the mesh in {CHECKPOINT} is "
                f"{mesh.geometric_dimension}D: a restart cannot change the mesh"
            )
        return self.case.continued(mesh)

    def save(self, folder: Path) -> None:
        """Write the plan, from this rank alone."""
        parameters = dataclasses.asdict(self.case)
        entries = {"case": self.name, "parameters": parameters, "schedules": self.schedules}
        write_atomically(folder / PLAN, json.dumps(entries, indent=2) + "\n")


def load_plan(folder: Path) -> Plan:
    """Read a plan, from this rank alone."""
    try:
        entries = json.loads((folder / PLAN).read_bytes())
        if not isinstance(entries, dict):
            raise ValueError("it is not a JSON object")
        if entries["case"] not in CASES:
            raise ValueError(f"there is no case {entries['case']!r}")
        case = CASES[entries["case"]](**entries["parameters"])
        schedules = {name: dict(entries["schedules"][name]) for name in ("frame", "checkpoint")}
        for keywords in schedules.values():
            Schedule(**keywords)
    except KeyError as error:
        raise SetupError(f"cannot read {folder / PLAN}: it has no entry {error}") from None
    except (OSError, ValueError, TypeError) as error:
        raise SetupError(f"cannot read {folder / PLAN}: {error}") from None
    for name, value in dataclasses.asdict(case).items():
        if name not in entries["parameters"]:
            warnings.warn(f"{folder / PLAN} has no {name}, so it is {value!r}", stacklevel=1)
    return Plan(entries["case"], case, schedules)


def folder_to_restart(path: Path) -> Path:
    """The run's folder, given itself or one of its results. From this rank alone."""
    folder = path.parent if path.name in RESULTS and not os.path.isdir(path) else path
    if os.path.isfile(folder):
        raise SetupError(
            f"restart takes a run's folder or its {CHECKPOINT}, not {path}: to go on from another "
            f"checkpoint, copy the folder, and put that one into the copy as {CHECKPOINT}"
        )
    if not os.path.isfile(folder / PLAN):
        raise SetupError(f"{folder} is not the output folder of a run: it has no {PLAN}")
    if not os.path.isfile(folder / CHECKPOINT):
        raise SetupError(
            f"{folder} has no {CHECKPOINT} to go on from: start afresh with run --overwrite"
        )
    return folder


@contextmanager
def holding(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """Keep other commands out of a folder, or refuse it if it is in use or cannot be written."""
    with ExitStack() as held:
        on_first_rank(comm, lambda: make_writable_folder(folder))
        on_first_rank(comm, lambda: held.enter_context(claimed(folder / PLAN, folder)))
        yield


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds results, from this rank alone."""
    found = [name for name in RESULTS if (folder / name).exists()]
    found += [path.name for path in FrameIndex(folder / FRAMES).files()]
    if found and not overwrite:
        can_go_on = CHECKPOINT in found and PLAN in found
        raise SetupError(
            f"{folder} already holds results ({found[0]}): choose another --output, or replace "
            "them with --overwrite" + ", or go on with the command restart" * can_go_on
        )


class Opening(Output):
    """Readies a folder for a run. It replaces nothing until all outputs have passed their checks.

    Args:
        folder: The run's folder.
        plan: What to record there.
        files: The run's outputs into it.
    """

    _order = -1

    def __init__(self, folder: Path, plan: Plan, files: list[FileOutput]) -> None:
        super().__init__(Schedule())
        self._folder = folder
        self._plan = plan
        self._files = files

    def _check(self, run: Run) -> None:
        # The checkpoint has all that a restart needs, and the user's edits must not be lost.
        for file in self._files:
            file._keeps_unknown = run.journal.restarted

    def _keep(self, run: Run) -> None:
        on_first_rank(run.comm, lambda: self._keep_the_rest(run))

    def _open(self, run: Run) -> None:
        on_first_rank(run.comm, lambda: self._record(run.journal))

    def _write(self, run: Run) -> None:
        pass

    def _keep_the_rest(self, run: Run) -> None:
        """This comes after the files' turns, and completes what they have kept."""
        if run.earlier.is_used(self._folder.absolute()):
            for name in (PLAN, PICTURE):
                run.earlier.keep(self._folder.absolute() / name)

    def _record(self, journal: Journal) -> None:
        with naming_failures(self._folder):
            if not journal.restarted:
                # An old checkpoint must never be found beside the new plan.
                (self._folder / CHECKPOINT).unlink(missing_ok=True)
            self._plan.save(self._folder)
            (self._folder / PICTURE).unlink(missing_ok=True)
