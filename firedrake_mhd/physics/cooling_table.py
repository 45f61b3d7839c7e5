"""A user's table of T and Λ: read as it says, or refused where it could mean something else."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np

from ..errors import SetupError
from ..support.columns import as_columns, read_columns
from ..support.files import checked_path
from .cooling_curve import Curve, through
from .cooling_fits import FITS

_LOGARITHM = re.compile(r"(?<![a-z])(log|lg|ln)(?:_?10)?[\s_]*(?:\(([^()]*)\))?", re.IGNORECASE)
_UNIT = re.compile(r"\[[^\]]*\]|\([^()]*\)|\{[^{}]*\}")
_TEMPERATURE = re.compile(r"(?i:t(emp[a-z]*)?(?![a-z]))")
_ANY_TEMPERATURE = re.compile(_TEMPERATURE.pattern + r"|k_?B?T|T(e|i|g|gas)(?![a-z])")
_LOSS = re.compile(r"(?i:\\?lambda|λ)")
_COLUMN = re.compile(f"{_ANY_TEMPERATURE.pattern}|{_LOSS.pattern}")
# By these factors a gas may be colder than the first row, or hotter than the last. Molecular gas
# is 1000 times colder than an atomic curve's start, and a gas in the code's units 10000 times.
_COLDER, _HOTTER = 3000, 100
_NO_LOGARITHM = 1e-6  # Nobody tabulates a Λ that stays this close to 1.


class Table:
    """Two arrays, a file or the name of a fit, checked.

    Attributes:
        curve: The power laws through the points, with T in the problem's units.
    """

    def __init__(self, given: Any, log10: bool, temperature_unit: float) -> None:
        self._unit = temperature_unit
        if isinstance(given, str) and not os.path.exists(checked_path(given)):
            self._take_fit(given, log10)
        else:
            self._take_points(*_columns(given, log10), log10)

    def _take_fit(self, name: str, log10: bool) -> None:
        if name.lower() not in FITS:
            raise SetupError(
                f"cannot read the table {name}: there is no such file, and no cooling curve of "
                f"that name. The curves are {', '.join(FITS)}"
            )
        if log10:
            raise SetupError(f"log10 describes a table of yours, and not the curve {name!r}")
        starts, factors, exponents = np.transpose(FITS[name.lower()])
        self._name, self._span = f"the cooling curve {name!r}", f"{10 ** starts[0]:g} K upwards"
        self._ends = (starts[0] * np.log(10), np.inf)
        shift = np.log(self._unit)
        intercepts = factors * np.log(10) + exponents * shift
        self.curve = Curve(starts * np.log(10) - shift, intercepts, exponents)

    def _take_points(self, name: str, columns: np.ndarray, log10: bool) -> None:
        self._name = name
        if columns.shape[1] < 2:
            raise SetupError(f"{name} needs at least two rows")
        if log10 and columns[1].all() and np.abs(columns[1]).max() < _NO_LOGARITHM:
            raise SetupError(
                f"with log10=True both columns must be logarithms, but {name} has Λ itself, such "
                f"as {columns[1, 0]:g}: give T and Λ both as they are, or both as logarithms"
            )
        first = columns[0, 0]
        if not log10 and not columns[1, 0]:
            columns = columns[:, np.argmax(columns[1] != 0) :]
        with np.errstate(all="ignore"):
            levels, rates = logs = columns * np.log(10) if log10 else np.log(columns)
            start = levels[0] if log10 else np.log(max(first, 0))
        for row in np.flatnonzero(~np.isfinite(logs).all(axis=0))[:1]:
            hint = "" if log10 else " (for a table of logarithms, give log10=True)"
            found = "T = {:g} has Λ = {:g}".format(*columns[:, row])
            raise SetupError(f"in {name}, T and Λ must be positive and finite, but {found}{hint}")
        for row in np.flatnonzero(np.diff(levels) <= 0)[:1]:
            found = "{:g} is followed by {:g}".format(*columns[0, row : row + 2])
            raise SetupError(f"in {name}, the temperatures must rise from row to row, but {found}")
        if len(levels) < 2:
            raise SetupError(f"{name} needs at least two rows with Λ above 0")
        self._ends = (start, levels[-1])
        self._span = ("10^{:g} to 10^{:g}" if log10 else "{:g} to {:g}").format(
            first, columns[0, -1]
        )
        self.curve = through(levels - np.log(self._unit), rates)

    def check_reach(self, coldest: float, hottest: float, shocked: float) -> None:
        """Refuse a table that is nowhere near these values of p / ρ."""
        coldest, hottest = coldest * self._unit, hottest * self._unit
        if np.log(max(hottest * _COLDER, shocked * self._unit)) < self._ends[0]:
            found = f"at most {hottest:.3g}"
        elif np.log(coldest / _HOTTER) > self._ends[1]:
            found = f"at least {coldest:.3g}"
        else:
            return
        raise SetupError(
            f"{self._name} has temperatures from {self._span}, nowhere near the gas's of {found} "
            "(p / ρ times temperature_unit). Check temperature_unit, log10, and that T is the "
            "first column. If that is all as meant, add a row at the gas's temperature: a first "
            "one can have Λ = 0"
        )


def _columns(table: Any, log10: bool) -> tuple[str, np.ndarray]:
    if isinstance(table, str | os.PathLike):
        titles, rows = read_columns(checked_path(table))
        name = f"the cooling table {table}"
        return name, _as_headed(name, titles, rows.T, log10)
    if (values := as_columns(table)) is None:
        raise SetupError(
            "a cooling table is a curve's name, a file's path, or (T, Λ) as two arrays of one "
            f"length, not {table!r:.60}. A power law is Cooling(coefficient=, exponent=)"
        )
    return "the cooling table", values


def _as_headed(name: str, titles: list[str], columns: np.ndarray, log10: bool) -> np.ndarray:
    """(T, Λ), unless the last title that names one of them contradicts that reading."""
    title = next((t for t in reversed(titles) if any(map(_COLUMN.match, _words(t)[1]))), None)
    if title is None:
        return columns
    logarithms, words = _words(title)
    header = f"the header {title.strip()!r:.60} of {name}"
    is_hot = [bool(_ANY_TEMPERATURE.match(word)) for word in words]
    starts_with_loss = bool(_LOSS.match(words[0])) and (len(words) == 2 or any(is_hot))
    if is_hot == [False, True] and _TEMPERATURE.match(words[1]):
        columns = columns[::-1]
    elif starts_with_loss or is_hot == [False, True]:
        raise SetupError(
            f"{header} leaves it unclear which column is the temperature: put that first, or call "
            "the two Lambda and T"
        )
    if len(words) == 2 and any(logarithms) and not (all(logarithms) and log10):
        raise SetupError(
            f"{header} has a logarithm: give T and Λ both as they are, or both as logarithms "
            "with log10=True"
        )
    if log10 and "ln" in logarithms:
        raise SetupError(f"{header} has natural logarithms, and log10=True needs those to base 10")
    if log10 and len(words) == 2 and not any(logarithms) and (columns > 0).all():
        raise SetupError(
            f"{header} has no logarithms: leave out log10=True, or call the columns logT and "
            "logLambda"
        )
    return columns


def _words(title: str) -> tuple[list[str], list[str]]:
    """For each name in a title the logarithm that is taken of it, or "", and the name itself."""
    marked = _LOGARITHM.sub(lambda match: f" {match[1].lower()}\0{match[2] or ''}", title)
    words = re.findall(r"""[^\s,;|"'#]+""", _UNIT.sub(" ", marked))
    parts = [word.rpartition("\0") for word in words]
    return [part[0] for part in parts], [part[2] for part in parts]
