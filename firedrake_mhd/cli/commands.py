"""The commands `list`, `run` and `restart`."""

from __future__ import annotations

import dataclasses
import os
import shlex
import sys
import time
from decimal import Decimal
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..analysis.plotting import plot_fields
from ..cases import CASES
from ..errors import SetupError, SolverError, checked_number
from ..euler.solver import GraphViscosity
from ..output import Progress
from ..output.base import Output
from ..output.checkpoint import DEFAULT_WALL_INTERVAL
from ..simulation import Simulation
from ..support.compiling import announcing_compilation
from ..support.files import WriteError, on_first_rank
from ..support.toolchain import check_toolchain
from .arguments import ELEMENT_FLAGS, PROGRAM, SCHEME_FLAGS, describe
from .folder import CHECKPOINT, PICTURE, Plan, check_folder, folder_to_restart, holding, load_plan
from .memory import check_memory
from .summary import Stopwatch, node_count, summary

_FRAMES = 10


def list_cases(options: dict[str, Any]) -> None:
    """Print each case's name and description."""
    for name, case in CASES.items():
        print(f"{name:<17}{describe(case)}")


def run(options: dict[str, Any]) -> None:
    """Run a case from its start."""
    comm = MPI.COMM_WORLD
    deadline = _deadline(options)
    name = options["case"]
    overwrite = options.get("overwrite", False)
    fields = dataclasses.fields(CASES[name])
    case = CASES[name](**{f.name: options[f.name] for f in fields if f.name in options})
    check_memory(case, comm)
    check_toolchain(comm)
    schedules: dict[str, dict[str, Any]] = {
        "frame": {"interval": float(Decimal(repr(case.until)) / _FRAMES)},
        "checkpoint": {"wall_interval": DEFAULT_WALL_INTERVAL},
    }
    plan = Plan(name, case, schedules)
    folder = _path(options.get("output", f"output/{name}"))
    plan.reschedule(options)
    outputs = plan.outputs(folder, overwrite)
    with holding(folder, comm):
        on_first_rank(comm, lambda: check_folder(folder, overwrite))
        with announcing_compilation("the set-up", sys.stdout):
            simulation = Simulation(case.problem(case.mesh()), **_keywords(options))
        _advance(simulation, plan, folder, outputs, deadline)


def restart(options: dict[str, Any]) -> None:
    """Go on from the checkpoint in a run's folder."""
    comm = MPI.COMM_WORLD
    deadline = _deadline(options)
    folder = on_first_rank(comm, lambda: folder_to_restart(_path(options["folder"])))
    with holding(folder, comm):
        plan = on_first_rank(comm, lambda: load_plan(folder))
        plan.case = dataclasses.replace(plan.case, until=options.get("until", plan.case.until))
        plan.reschedule(options)
        outputs = plan.outputs(folder, overwrite=False)
        check_memory(plan.case, comm)
        with announcing_compilation("the set-up", sys.stdout):
            simulation = Simulation.from_checkpoint(
                folder / CHECKPOINT, plan.problem, **_keywords(options)
            )
        if plan.case.until < simulation.time:
            raise SetupError(
                f"the checkpoint is at t = {simulation.time:.9g}, past --until {plan.case.until:g}"
            )
        _advance(simulation, plan, folder, outputs, deadline)


def _path(word: str) -> Path:
    """A shell leaves the ~ of --output=~/run as it is."""
    if not word:
        raise SetupError("the folder's name is empty")
    return Path(os.path.expanduser(word))


def _deadline(options: dict[str, Any]) -> float | None:
    if "wall_time" not in options:
        return None
    return time.monotonic() + checked_number("--wall-time", options["wall_time"], above=0)


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    keywords = {name: options[name] for name in (*SCHEME_FLAGS, *ELEMENT_FLAGS) if name in options}
    if "viscosity" in options:
        keywords["euler"] = GraphViscosity(viscosity=options["viscosity"])
    return keywords


def _advance(
    simulation: Simulation, plan: Plan, folder: Path, outputs: list[Output], deadline: float | None
) -> None:
    comm = MPI.COMM_WORLD
    case = plan.case
    first_step = simulation.steps
    ranks = f"{comm.size} rank" + "s" * (comm.size > 1)
    span = f"from t = {simulation.time:.6g} to {case.until:g}"
    print(f"{plan.name}: {node_count(simulation):,} nodes on {ranks}, {span}", flush=True)
    stopwatch = Stopwatch(simulation)
    wall_time = None if deadline is None else max(deadline - time.monotonic(), 0)
    try:
        simulation.run(case.until, outputs=[*outputs, Progress(), stopwatch], wall_time=wall_time)
    except (SolverError, KeyboardInterrupt, SystemExit):
        _explain_restart(simulation, folder)
        raise
    except WriteError:
        if os.path.isfile(folder / CHECKPOINT):
            print(f"To go on from the last checkpoint: {_restart_command(folder)}")
        raise
    if simulation.time < case.until:
        print("The wall time is used up.")
        _explain_restart(simulation, folder)
        return
    print(f"Reached t = {simulation.time:g}.")
    print(summary(simulation, case, stopwatch if simulation.steps > first_step else None))
    plot_fields(simulation, case.panels, path=folder / PICTURE, title=plan.name, **case.view)
    print(f"The results are in {folder}: see {folder / PICTURE}")


def _explain_restart(simulation: Simulation, folder: Path) -> None:
    print(
        f"Stopped at t = {simulation.time:.9g}, step {simulation.steps}. To go on from "
        f"{folder / CHECKPOINT}: {_restart_command(folder)}",
        flush=True,
    )


def _restart_command(folder: Path) -> str:
    # Without ./ a name that starts with a dash would be taken for an option.
    return f"{PROGRAM} restart {shlex.quote('./' * str(folder).startswith('-') + str(folder))}"
