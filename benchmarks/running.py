"""Running the pieces of workloads.py, each in a process of its own."""

from __future__ import annotations

import contextlib
import json
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

Result = dict[str, float]


def command_for(kind: str, ranks: int = 1, **arguments: Any) -> list[str]:
    """The command for one of workloads.py."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    script = Path(__file__).with_name("workloads.py")
    print(f"timing {kind} {arguments} on {ranks} rank(s)", file=sys.stderr, flush=True)
    return [*launcher, sys.executable, str(script), kind, json.dumps(arguments)]


def work(kind: str, **arguments: Any) -> Result:
    """Run one of workloads.py."""
    output = subprocess.check_output(command_for(kind, **arguments), text=True)
    return json.loads(output.splitlines()[-1])


def in_turns(turns: int, *workloads: dict[str, Any]) -> list[Result]:
    """Cases that a ratio compares. They take short turns, so that a slow spell hits all alike.

    A workload's `copies` take their turn at once, and the slowest counts.
    """
    stack, pipe = contextlib.ExitStack(), subprocess.PIPE

    def report(run: Any) -> Result:
        return json.loads(next(line for line in run.stdout if line.startswith("{")))

    def set_up(copies: int = 1, **arguments: Any) -> list[Any]:
        command, runs = command_for("in_turns", turns=turns, **arguments), []
        for _ in range(copies):
            run = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
            runs.append(stack.enter_context(run))
            report(run)
        return runs

    def turn(runs: list[Any]) -> Result:
        for run in runs:
            print(file=run.stdin, flush=True)
        return max(map(report, runs), key=lambda result: result["step"])

    with stack:
        groups = [set_up(**arguments) for arguments in workloads]
        rounds = [[turn(runs) for runs in groups] for _ in range(turns)]
    return [
        {name: statistics.mean(each[name] for each in results) for name in results[0]}
        | {"peak": results[-1]["peak"]}
        for results in zip(*rounds, strict=True)
    ]
