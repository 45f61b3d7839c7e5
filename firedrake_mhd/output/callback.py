"""A user's function on a schedule."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from ..errors import SetupError, completes, on_all_ranks
from .base import Output, Run
from .schedule import Schedule


class Callback(Output):
    """Calls `function(simulation)` on all ranks: at the start, on a schedule, and at the end.

    Without a schedule it is called after every step, as is a bare function among the outputs.
    A run that goes on from another, or from a checkpoint, does not repeat the call at its start.
    An exception on one rank is raised on all.

    Args:
        function: What to call.
        interval: Call at the multiples of this simulation time.
        step_interval: Call at the multiples of this number of steps.
        wall_interval: Call after this many seconds.
    """

    _order = 1

    def __init__(
        self,
        function: Callable[[Any], object],
        *,
        interval: float | None = None,
        step_interval: int | None = None,
        wall_interval: float | None = None,
    ) -> None:
        if not callable(function):
            raise SetupError(f"Callback takes a function of the simulation, not {function!r:.60}")
        schedule = Schedule(interval, step_interval, wall_interval)
        super().__init__(Schedule(step_interval=1) if schedule == Schedule() else schedule)
        self._function = function

    def _open(self, run: Run) -> None:
        self._called_step = run.journal.served_step
        self._write(run)

    def _write(self, run: Run) -> None:
        if self._called_step == run.simulation.steps:
            return
        self._called_step = run.simulation.steps
        error: BaseException | None = None
        try:
            self._function(run.simulation)
        except (Exception, SystemExit) as caught:
            error = caught
        _raise_everywhere(run.comm, error)


def _raise_everywhere(comm: MPI.Comm, error: BaseException | None) -> None:
    failures = np.array([error is not None], dtype=np.intc)
    request = comm.Iallreduce(MPI.IN_PLACE, failures)
    if error is not None and not completes(request):
        traceback.print_exception(error)
        print(f"A callback failed on rank {comm.rank} alone.", file=sys.stderr, flush=True)
        comm.Abort(1)
    request.Wait()
    if not failures[0]:
        return
    with on_all_ranks(comm):
        if isinstance(error, Exception):
            raise error
    raise next(request for request in comm.allgather(error) if request is not None)
