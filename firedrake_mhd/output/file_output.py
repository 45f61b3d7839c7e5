"""An output that goes on with its simulation's own file, and loses nothing that it finds there."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..errors import SetupError
from ..support.claims import claimed
from ..support.files import (
    checked_path,
    make_writable_folder,
    naming_failures,
    on_first_rank,
    stamp_of,
)
from .base import Output, Run
from .journal import Journal
from .schedule import Schedule


class FileOutput(Output):
    """A file of another run is refused at the start, unless it is to be overwritten.

    The run's own file can hold more than the simulation's past: later results, another branch, or
    edits. It is then kept beside the run. So is anything that takes the file's place on the way.
    """

    def __init__(self, path: Any, schedule: Schedule, overwrite: bool) -> None:
        super().__init__(schedule)
        self._path = checked_path(path)
        self._overwrite = overwrite
        # Whether to keep a file that is not known as the run's own, and not to refuse it.
        self._keeps_unknown = False

    def _check(self, run: Run) -> None:
        self._claim = run.cleanup.enter_context(ExitStack())
        self._continues = on_first_rank(run.comm, lambda: self._inspect(run))
        if not (self._continues or self._overwrite or self._keeps_unknown):
            on_first_rank(run.comm, lambda: self._refuse_existing(run.journal))

    def _keep(self, run: Run) -> None:
        if self._continues:
            self._continues = on_first_rank(run.comm, lambda: self._keep_surplus(run))
        elif self._keeps_unknown:
            on_first_rank(run.comm, lambda: self._keep_whole(run))

    def _open(self, run: Run) -> None:
        self._start(run)
        self._note_stamp(run)

    def _write(self, run: Run) -> None:
        if not self._is_owed(run):
            return
        if on_first_rank(run.comm, lambda: stamp_of(self._path) != self._stamp):
            self._recover(run)
        try:
            if self._is_owed(run):
                self._append(run)
        finally:
            self._note_stamp(run)

    def _note_stamp(self, run: Run) -> None:
        self._stamp = None if run.comm.rank else stamp_of(self._path)

    def _recover(self, run: Run) -> None:
        """Go on after someone has moved, edited or replaced the file."""
        self._continues = on_first_rank(run.comm, lambda: self._inspect(run))
        if self._continues:
            self._keep(run)
        else:
            on_first_rank(run.comm, lambda: self._keep_whole(run))
            on_first_rank(run.comm, self._warn_if_gone)
        run.earlier.report(run.comm)
        self._start(run)

    def _warn_if_gone(self) -> None:
        if not self._path.exists():
            warnings.warn(f"{self._path} has gone, so the run starts it anew", stacklevel=1)

    def _inspect(self, run: Run) -> bool:
        """Claim the path. Returns whether it has the run's own file. For the first rank."""
        self._claim.close()
        make_writable_folder(self._path.parent)
        self._claim.enter_context(claimed(self._path, self._path))
        if self._path.is_dir():
            raise SetupError(f"cannot write the file {self._path}: it is a folder")
        with naming_failures(self._path):
            return self._path.is_file() and self._is_own(run.journal)

    def _refuse_existing(self, journal: Journal) -> None:
        for path in self._existing():
            edited = ", or has been changed since this one wrote it" * journal.restarted
            if path != self._path:
                edited = f", or has lost its {self._path.name}"
            raise SetupError(
                f"{path} holds the results of another run{edited}: move it away, choose another "
                "path, or pass overwrite=True to replace it"
            )

    def _existing(self) -> list[Path]:
        """The files and folders whose contents a fresh start would destroy."""
        return [self._path] if self._path.exists() else []

    def _keep_whole(self, run: Run) -> None:
        """Keep all of those. For the first rank."""
        run.earlier.keep(self._path)

    @abstractmethod
    def _is_own(self, journal: Journal) -> bool:
        """Whether this simulation, or the one that it restarts, wrote the file. For rank 0."""

    @abstractmethod
    def _keep_surplus(self, run: Run) -> bool:
        """Keep what `_is_own` has found beyond the simulation's past. For the first rank.

        Returns:
            Whether the run can go on with the rest of the file.
        """

    @abstractmethod
    def _start(self, run: Run) -> None:
        """Cut the file down to the simulation's past if `_continues`, or else replace it."""

    @abstractmethod
    def _is_owed(self, run: Run) -> bool:
        """Whether the file lacks the present state."""

    @abstractmethod
    def _append(self, run: Run) -> None:
        """Write the present state."""
