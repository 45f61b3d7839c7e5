"""Checkpoints on a schedule."""

from __future__ import annotations

import warnings

from ..errors import SetupError
from ..support.files import on_first_rank
from .base import Run
from .checkpoint_file import read_header
from .hdf5_output import Hdf5Output
from .journal import moment_of
from .schedule import Schedule

DEFAULT_WALL_INTERVAL = 600


class Checkpoint(Hdf5Output):
    """One file for :meth:`Simulation.from_checkpoint`, replaced atomically each time.

    It is written on its schedule, which by default is every 600 seconds, at the start if there is
    none yet, at the end, and when a signal, the wall time or an exception stops the run.

    Args:
        path: The HDF5 file.
        interval: Write at the multiples of this simulation time.
        step_interval: Write at the multiples of this number of steps.
        wall_interval: Write after this many seconds.
        overwrite: Whether to replace the file of another run.
    """

    _order = 2

    def _default_schedule(self) -> Schedule:
        return Schedule(wall_interval=DEFAULT_WALL_INTERVAL)

    def _read_identity(self) -> str:
        description, history = read_header(self._path)
        self._found = moment_of({name: column[-1] for name, column in history.items()})
        return description["identity"]

    def _keep_surplus(self, run: Run) -> bool:
        is_past = run.journal.has_passed(self._found)
        if not is_past:
            self._keep_whole(run)
        return is_past

    def _start(self, run: Run) -> None:
        self._saved_step: int | None = None
        if not self._continues:
            self._append(run)

    def _is_owed(self, run: Run) -> bool:
        return self._saved_step != run.simulation.steps

    def _append(self, run: Run) -> None:
        run.save(self._path)
        self._saved_step = run.simulation.steps

    def _rescue(self, run: Run) -> None:
        try:
            self._write(run)
        except SetupError as error:
            # The folder has been moved, and another run has taken its place.
            spare = self._path.with_stem(f"{self._path.stem}-{run.journal.identity[:8]}")
            run.save(spare)
            message = f"the checkpoint is in {spare}, since {error}"
            on_first_rank(run.comm, lambda: warnings.warn(message, stacklevel=1))
