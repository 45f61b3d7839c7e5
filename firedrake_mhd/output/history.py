"""The history as a CSV file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

from ..support.files import naming_failures, on_first_rank, write_atomically
from .base import Run
from .file_output import FileOutput
from .journal import Journal
from .schedule import Schedule

# What a kill leaves of a row: numbers, "nan" and "inf", and the zero bytes of a machine's crash.
_TORN_ROW = re.compile(r"[-+.,0-9aefin\0]*")


class CSV(FileOutput):
    """The whole history, with a header and one row a step, flushed as the run goes.

    Args:
        path: The file.
        overwrite: Whether to replace the file of another run.
    """

    def __init__(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        super().__init__(path, Schedule(step_interval=1), overwrite)

    def _is_own(self, journal: Journal) -> bool:
        has_written = self._path.resolve() in journal.tables
        if not (journal.restarted or has_written):
            return False
        text = self._path.read_text(encoding="utf-8", errors="replace")
        *lines, rest = text.split("\n")
        if not lines:
            self._has_surplus = not _line(journal.rows[0]).startswith(text)
            return has_written or not self._has_surplus
        # Terms come and go, and an earlier release wrote fewer columns.
        names = lines[0].split(",")
        found = lines[1:]
        shared = 0
        for line, row in zip(found, journal.rows, strict=False):
            entries = line.split(",")
            pairs = zip(names, entries, strict=False)
            if len(entries) != len(names) or any(n in row and str(row[n]) != e for n, e in pairs):
                break
            shared += 1
        has_others = not journal.rows[0].keys() >= {*names}
        self._has_surplus = shared < len(found) or has_others or not _TORN_ROW.fullmatch(rest)
        # Another run can start from the same state, so the first step has to agree too.
        is_related = "time" in names and shared >= min(2, len(found), len(journal.rows))
        return has_written or is_related

    def _keep_surplus(self, run: Run) -> bool:
        if self._has_surplus:
            self._keep_whole(run)
        return True

    def _start(self, run: Run) -> None:
        rows = run.journal.rows
        on_first_rank(
            run.comm, lambda: write_atomically(self._path, _line(rows[0]) + _lines(rows, start=0))
        )
        run.journal.tables.add(self._path.resolve())
        self._written = len(rows)

    def _is_owed(self, run: Run) -> bool:
        return self._written < len(run.journal.rows)

    def _append(self, run: Run) -> None:
        def append() -> None:
            with naming_failures(self._path), self._path.open("a") as file:
                file.write(_lines(run.journal.rows, start=self._written))

        on_first_rank(run.comm, append)
        self._written = len(run.journal.rows)


def _line(entries: Iterable[object]) -> str:
    return ",".join(map(str, entries)) + "\n"


def _lines(rows: list[dict[str, float]], start: int) -> str:
    """In the order of the first row, which after a restart is that of the stored history."""
    return "".join(_line(row[name] for name in rows[0]) for row in rows[start:])
