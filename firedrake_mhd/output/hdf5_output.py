"""What checkpoints and snapshots share: one HDF5 file that names its run."""

from __future__ import annotations

import os
from abc import abstractmethod

from ..errors import SetupError
from .checkpoint_file import check_name
from .file_output import FileOutput
from .journal import Journal
from .schedule import Schedule


class Hdf5Output(FileOutput):
    """A file that is a run's own if it holds that run's identity."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        interval: float | None = None,
        step_interval: int | None = None,
        wall_interval: float | None = None,
        overwrite: bool = False,
    ) -> None:
        schedule = Schedule(interval, step_interval, wall_interval)
        super().__init__(
            path, self._default_schedule() if schedule == Schedule() else schedule, overwrite
        )
        check_name(self._path)

    def _default_schedule(self) -> Schedule:
        return Schedule()

    @abstractmethod
    def _read_identity(self) -> str:
        """Read the file's header, or raise a `SetupError` if the file is not of this kind."""

    def _is_own(self, journal: Journal) -> bool:
        try:
            return self._read_identity() == journal.identity
        except SetupError:
            return False
