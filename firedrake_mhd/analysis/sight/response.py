"""An instrument's response to the temperature, from a user's table."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np

from ...errors import SetupError, checked_number
from ...support.columns import as_columns, read_columns
from ...support.files import checked_path

_FAR = 30  # By this factor a gas may miss the table, before its unit is taken to be wrong.
_OF_TEMPERATURE = re.compile(
    r"(?<![a-z])(log|lg)(_?10)?[\s_(]*t(e|emp[a-z]*)?(?![a-z])", re.IGNORECASE
)


class Response:
    """Linear in ln T between the rows, and 0 beyond them."""

    def __init__(self, table: Any, log10: bool, temperature_unit: float) -> None:
        self._unit = checked_number("temperature_unit", temperature_unit, above=0)
        name, (temperatures, self._values) = _columns(table, log10)
        self._name = name
        if len(temperatures) < 2:
            raise SetupError(f"{name} needs at least two rows")
        with np.errstate(all="ignore"):
            self._levels = temperatures * np.log(10) if log10 else np.log(temperatures)
        is_fine = np.isfinite(self._levels) & np.isfinite(self._values) & (self._values >= 0)
        for row in np.flatnonzero(~is_fine)[:1]:
            raise SetupError(
                f"in {name}, T must be positive and the response at least 0, and not its "
                f"logarithm, but T = {temperatures[row]:g} has {self._values[row]:g}"
            )
        for row in np.flatnonzero(np.diff(self._levels) <= 0)[:1]:
            found = "{:g} is followed by {:g}".format(*temperatures[row : row + 2])
            raise SetupError(f"in {name}, the first column must be T and rise, but {found}")

    def __call__(self, temperature: np.ndarray) -> np.ndarray:
        return np.interp(np.log(self._unit * temperature), self._levels, self._values, 0, 0)

    def check_reach(self, coldest: float, hottest: float) -> None:
        """Refuse a table that is nowhere near these values of p / ρ."""
        coldest, hottest = self._unit * coldest, self._unit * hottest
        if np.log(hottest * _FAR) < self._levels[0] or np.log(coldest / _FAR) > self._levels[-1]:
            with np.errstate(over="ignore"):
                span = "{:.3g} to {:.3g}".format(*np.exp(self._levels[[0, -1]]))
            raise SetupError(
                f"{self._name} has temperatures from {span}, nowhere near the gas's of "
                f"{coldest:.3g} to {hottest:.3g} (p / ρ times temperature_unit). Check "
                "temperature_unit, and give log10=True if its first column is log T"
            )


def _columns(table: Any, log10: bool) -> tuple[str, np.ndarray]:
    if isinstance(table, str | os.PathLike):
        titles, rows = read_columns(checked_path(table))
        name, header = f"the response table {table}", titles[-1] if titles else ""
        if not log10 and _OF_TEMPERATURE.search(header) and rows[:, 0].max() < 20:
            raise SetupError(f"the header {header!r:.60} of {name} has log T: give log10=True")
        return name, rows.T
    if (values := as_columns(table)) is None:
        raise SetupError(
            f"a response is a file's path, or (T, response) as two arrays of one length, "
            f"not {table!r:.60}"
        )
    return "the response table", values
