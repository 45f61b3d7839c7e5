"""The files of a run's output folder, and the plan that lets `restart` go on."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

from ..cases import CASES, Case
from ..errors import SetupError
from ..files import make_writable_folder, write_atomically
from ..output import CSV, VTK, Checkpoint
from ..output.base import Output
from .arguments import SCHEDULE_FLAGS

PLAN, HISTORY, FRAMES = "run.json", "history.csv", "solution.pvd"
CHECKPOINT, PICTURE = "checkpoint.h5", "final.png"
RESULTS = (HISTORY, FRAMES, CHECKPOINT, PICTURE, PLAN)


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
        return [
            CSV(folder / HISTORY, overwrite=overwrite),
            VTK(folder / FRAMES, **self.schedules["frame"], overwrite=overwrite),
            Checkpoint(folder / CHECKPOINT, **self.schedules["checkpoint"], overwrite=overwrite),
        ]

    def save(self, folder: Path) -> None:
        """Write the plan, from this rank alone."""
        parameters = dataclasses.asdict(self.case)
        entries = {"case": self.name, "parameters": parameters, "schedules": self.schedules}
        write_atomically(folder / PLAN, json.dumps(entries, indent=2) + "\n")


def load_plan(folder: Path) -> Plan:
    """Read a plan, from this rank alone."""
    if not (folder / PLAN).is_file():
        raise SetupError(f"{folder} is not the output folder of a run: it has no {PLAN}")
    try:
        entries = json.loads((folder / PLAN).read_text())
        case = CASES[entries["case"]](**entries["parameters"])
        schedules = {name: dict(entries["schedules"][name]) for name in ("frame", "checkpoint")}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SetupError(f"cannot read {folder / PLAN}: {error!r}") from None
    make_writable_folder(folder)
    return Plan(entries["case"], case, schedules)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written or that holds results, from this rank alone."""
    make_writable_folder(folder)
    found = [name for name in RESULTS if (folder / name).exists()]
    if found and not overwrite:
        raise SetupError(
            f"{folder} already holds results ({found[0]}): choose another --output, replace them "
            "with --overwrite, or go on with the command restart"
        )
