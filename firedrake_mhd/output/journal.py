"""What a simulation remembers of its past, from run to run."""

from __future__ import annotations

import bisect
import hashlib
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Moment(NamedTuple):
    """The state that a frame or a checkpoint has.

    Attributes:
        mark: A digest of its row of the history, which tells apart the branches of one run. It is
            0 in the frames of a release that did not store it.
    """

    time: float
    step: int = 0
    mark: int = 0


def moment_of(row: Mapping[str, float]) -> Moment:
    """That of a row of the history."""
    # A restart can add columns, with zeros or NaN in the old rows.
    values = np.sort(np.array([*row.values()], dtype="<f8"))
    digest = hashlib.blake2b(values[np.abs(values) > 0].tobytes(), digest_size=6).digest()
    return Moment(float(row["time"]), int(row["step"]), 1 + int.from_bytes(digest))


@dataclass
class Journal:
    """The history, and which files are the simulation's own.

    Attributes:
        rows: The diagnostics at the start and after every step.
        identity: Marks the files of this simulation and of its restarts.
        restarted: Whether it came from a checkpoint.
        served_step: The last step that a run has shown to its outputs.
        tables: The CSV files that it has written.
    """

    rows: list[dict[str, float]]
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    restarted: bool = False
    served_step: int | None = None
    tables: set[Path] = field(default_factory=set)

    def has_passed(self, moment: Moment) -> bool:
        """Whether the simulation has been in that state, which is of its own run."""
        if not moment.mark:
            return moment.time <= self.rows[-1]["time"]
        index = bisect.bisect_right(self.rows, moment.step, key=itemgetter("step")) - 1
        return moment_of(self.rows[index]).mark == moment.mark

    def count_passed(self, series: Sequence[Moment]) -> int:
        """How many frames, from the first on, show the simulation's own past."""
        count = len(series)
        while count and not self.has_passed(series[count - 1]):
            count -= 1
        return count
