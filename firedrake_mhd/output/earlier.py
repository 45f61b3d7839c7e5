"""The folders beside a run that keep what it would otherwise drop."""

from __future__ import annotations

import itertools
import os
import shutil
import warnings
from pathlib import Path

from mpi4py import MPI

from ..support.files import naming_failures, on_first_rank, replacing


class Earlier:
    """Fills a new `earlier-N` beside the files. All but :meth:`report` is for the first rank."""

    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}
        self._names: dict[Path, list[str]] = {}

    def is_used(self, folder: Path) -> bool:
        """Whether anything of a folder has been kept since the last report."""
        return folder in self._folders

    def place_for(self, path: Path) -> Path:
        """Where to keep a file or a folder."""
        if path.parent not in self._folders:
            places = (path.parent / f"earlier-{number}" for number in itertools.count(1))
            with naming_failures(path.parent):
                self._folders[path.parent] = next(filter(_has_made, places))
        folder = self._folders[path.parent]
        self._names.setdefault(folder, []).append(path.name + "/" * path.is_dir())
        return folder / path.name

    def keep(self, path: Path) -> None:
        """Keep a file, if there is one. It has to be replaced afterwards, and not written to."""
        if os.path.lexists(path):
            _duplicate(path, self.place_for(path))

    def keep_folder(self, folder: Path, files: list[Path]) -> None:
        """The same for some files of a folder."""
        place = self.place_for(folder)
        with naming_failures(place):
            place.mkdir()
        for path in files:
            _duplicate(path, place / path.name)

    def report(self, comm: MPI.Comm) -> None:
        """Say what has been kept where. Anything later gets new folders."""
        on_first_rank(comm, self._warn)

    def _warn(self) -> None:
        kept, self._folders, self._names = self._names, {}, {}
        for folder, names in kept.items():
            warnings.warn(
                f"kept {', '.join(sorted(names))} in {folder}, since the run does not go on from "
                "all that was there: later results, those of another branch, or edits",
                stacklevel=1,
            )


def _has_made(folder: Path) -> bool:
    """Another run may be looking for a free name too."""
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


def _duplicate(path: Path, target: Path) -> None:
    """As a hard link, which takes no room, where the file system has those."""
    try:
        os.link(path, target, follow_symlinks=False)
    except OSError:
        with replacing(target) as draft:
            shutil.copy2(path, draft)
