"""A text file of two columns of numbers, as people and spreadsheets save it."""

from __future__ import annotations

import csv
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SetupError

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # Those are a spreadsheet's errors.
_POWER = re.compile(r"(?<![\w.])(?:(\d[\d.]*(?:,\d+)?) ?[×x·⋅*] ?)?10([⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_columns(path: Path) -> tuple[list[str], np.ndarray]:
    """The lines above the numbers, and those as (row, 2)."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise SetupError(f"cannot read the table {path}: {error.strerror}") from None
    if "\0" in text:
        raise SetupError(f"{path} is not UTF-8 text: save the table as CSV UTF-8")
    # Superscripts and fractions must not become more digits of their numbers.
    text = _POWER.sub(lambda match: f"{match[1] or 1}e{_plain(match[2])}", text)
    text = "".join(c if unicodedata.category(c) == "No" else _plain(c) for c in text)
    titles: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(text.splitlines(), 1):
        content, *comment = _COMMENT.split(line, 1)
        fields = _fields(content)
        if not rows and _is_title(fields):
            titles.append(content.strip() or "".join(comment))
        elif fields:
            rows[number] = fields
    # Fortran programs' tables start with their length.
    if rows and rows[min(rows)] == [str(len(rows) - 1)]:
        del rows[min(rows)]
    if not rows:
        raise SetupError(f"{path} has no line that starts with a number")
    for number, fields in rows.items():
        if len(fields) != 2 or not all(map(_NUMBER.fullmatch, fields)):
            raise SetupError(f"line {number} of {path} must have two numbers, not {fields!r:.80}")
    return titles, _numbers(path, rows)


def as_columns(table: Any) -> np.ndarray | None:
    """Two arrays of one length, or rows of two numbers, as (2, row). None if it is neither."""
    try:
        values = np.array(table, dtype=float)
    except (TypeError, ValueError):
        return None
    if values.ndim != 2 or 2 not in values.shape:
        return None
    return values if len(values) == 2 else values.T


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def _is_title(fields: list[str]) -> bool:
    """A first row with a spoilt temperature is not, or it would be dropped without a word."""
    numeric = [bool(_NUMBER.fullmatch(field)) for field in fields]
    is_spoilt = numeric == [False, True] and not re.fullmatch(
        r"(?i)(?!nan |inf )[a-z]{3,} \d+", " ".join(fields)
    )
    return not (any(numeric[:1]) or is_spoilt or numeric == [False, True, True])


def _fields(line: str) -> list[str]:
    line = line.strip()
    words = line.split()
    separator = next((mark for mark in ";\t|" if mark in line), ",")
    # In "1,5 2,5" the commas are decimal ones.
    is_spaced = len(words) > 1 and not re.search(r',\s|\s,|"', line)
    if separator == "," and is_spaced and ("," not in line or _NUMBER.fullmatch(words[0])):
        return words
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip() for field in fields if field.strip()]


def _numbers(path: Path, rows: dict[int, list[str]]) -> np.ndarray:
    entries = [(number, field) for number, fields in rows.items() for field in fields]
    commas = [(number, field) for number, field in entries if "," in field]
    unclear = [(n, field) for n, field in entries if field.count(",") + field.count(".") > 1]
    if any("." in field for _, field in entries) or all(_GROUPED.fullmatch(f) for _, f in commas):
        unclear += commas
    for number, field in unclear[:1]:
        raise SetupError(
            f"line {number} of {path} has {field!r}, in which the decimal mark is not clear: "
            "write all numbers with a decimal point, and with no mark between thousands"
        )
    plain = str.maketrans(",dD", ".ee")
    return np.array([float(field.translate(plain)) for _, field in entries]).reshape(-1, 2)
