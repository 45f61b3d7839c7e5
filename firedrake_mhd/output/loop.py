"""Steps up to a time, with the outputs served on the way."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..errors import SetupError, completes
from ..support.files import WriteError
from ..support.heap import destroy_dropped
from .base import Output, Run, Running
from .callback import Callback
from .file_output import FileOutput
from .journal import Journal
from .schedule import same_time
from .signals import StopRequest, deferred_signals, ending


def advance(
    simulation: Running,
    journal: Journal,
    save: Callable[[Path], None],
    until: float,
    given: Any,
    wall_time: float,
) -> None:
    """Do what :meth:`Simulation.run` describes."""
    outputs = _as_outputs(given)
    destroy_dropped(simulation.problem.mesh.comm)
    with ExitStack() as cleanup:
        # The second is for agreeing on a failure, which can find other ranks inside the first.
        comm, spare_comm = (simulation.problem.mesh.comm.Dup() for _ in range(2))
        cleanup.callback(comm.Free)
        cleanup.callback(spare_comm.Free)
        run = Run(simulation, journal, save, until, comm, cleanup)
        request = cleanup.enter_context(deferred_signals())
        watch = _Watch(run, request)
        _open(run, outputs)
        try:
            _take_steps(run, outputs, watch, wall_time)
        except BaseException as error:
            if not request.is_urgent and completes(spare_comm.Ibarrier()):
                for failure in _rescue(run, outputs):
                    error.add_note(f"The last state could not be saved: {failure}")
            raise
        watch.read()
    if watch.signal:
        raise ending(watch.signal)


def _open(run: Run, outputs: list[Output]) -> None:
    for output in outputs:
        output._schedule.check_resolution(run.simulation.time, run.until)
        output._check(run)
    for output in reversed(outputs):
        output._keep(run)
    run.earlier.report(run.comm)
    for output in outputs:
        run.cleanup.callback(output._close, run)
        output._open(run)
    run.journal.served_step = run.simulation.steps


class _Watch:
    """The wall time and any signal, agreed between the ranks in one collective call."""

    def __init__(self, run: Run, request: StopRequest) -> None:
        self._run = run
        self._request = request
        self._start = time.monotonic()
        self.signal = self.warnings = 0

    def read(self) -> None:
        request = self._request
        news = np.array([time.monotonic() - self._start, request.number, request.warnings])
        self._run.comm.Allreduce(MPI.IN_PLACE, news, op=MPI.MAX)
        self._run.seconds = float(news[0])
        self.signal = int(news[1])
        self.warnings = int(news[2])


def _take_steps(run: Run, outputs: list[Output], watch: _Watch, wall_time: float) -> None:
    simulation = run.simulation
    written_at = dict.fromkeys(outputs, 0.0)
    heeded = 0
    while simulation.time < run.until:
        simulation.step(until=_next_stop(run, outputs))
        run.journal.served_step = simulation.steps
        watch.read()
        if simulation.time == run.until:
            break
        for output in outputs:
            pause = run.seconds - written_at[output]
            if output._schedule.is_due(simulation.time, simulation.steps, pause):
                output._write(run)
                written_at[output] = run.seconds
        watch.read()  # A signal that came meanwhile cannot wait for another step.
        if watch.signal or watch.warnings > heeded or run.seconds >= wall_time:
            heeded = watch.warnings
            for failure in _rescue(run, outputs):
                raise failure
            watch.read()
            if watch.signal or run.seconds >= wall_time:
                return
    for output in outputs:
        output._write(run)


def _next_stop(run: Run, outputs: list[Output]) -> float:
    times = (output._schedule.next_time(run.simulation.time) for output in outputs)
    nearest = min(times, default=math.inf)
    return run.until if same_time(nearest, run.until) else min(nearest, run.until)


def _rescue(run: Run, outputs: list[Output]) -> list[Exception]:
    """Write all checkpoints that can be written. Returns the errors of the others."""
    failures: list[Exception] = []
    for output in outputs:
        try:
            output._rescue(run)
        except (WriteError, SetupError) as failure:
            failures.append(failure)
    return failures


def _as_outputs(given: Any) -> list[Output]:
    outputs = []
    for entry in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(entry, type) or not (isinstance(entry, Output) or callable(entry)):
            raise SetupError(
                "an output must be VTK(...), CSV(...), Checkpoint(...), Snapshots(...), "
                f"Progress(), Callback(...) or a function of the simulation, not {entry!r:.60}"
            )
        outputs.append(entry if isinstance(entry, Output) else Callback(entry))
    paths = [output._path.resolve() for output in outputs if isinstance(output, FileOutput)]
    for path in paths:
        if paths.count(path) > 1:
            raise SetupError(f"two outputs would both write {path}")
    return sorted(dict.fromkeys(outputs), key=lambda output: output._order)
