"""The sections of a Gmsh file, and the numbers in them, whether ASCII or binary."""

from __future__ import annotations

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..errors import SetupError

_SECTION_START = re.compile(rb"\$(\w+)[ \t]*(?:\r*\n|\r|\Z)")


class Damaged(Exception):
    """A section does not hold what it should. The message follows the section's name."""


def decoded(text: bytes, subject: str) -> str:
    """A part of the file that is text. The whole cannot be decoded, since it may be binary."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise SetupError(
            f"{subject} is not UTF-8 text, and encodings such as Latin-1 or UTF-16 are not read; "
            "save the .geo file as UTF-8 and mesh it again, or convert an ASCII mesh to UTF-8"
        ) from None


def sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Each section's name and body, in the file's order."""
    if b"$MeshFormat" not in data:
        if not decoded(data, "the file").strip():
            raise SetupError("the file is empty")
        raise SetupError(
            "it has no $MeshFormat section, so it is truncated, not UTF-8 text or not a Gmsh mesh; "
            "save it from Gmsh in format 4.1 or 2.2"
        )
    position = 0
    while start := _SECTION_START.search(data, position):
        name = start[1].decode()
        closing = b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0:
            raise SetupError(f"the file is truncated: ${name} has no $End{name}")
        yield name, data[start.end() : end]
        position = end + len(closing)
    if data[position:].strip() == b"$":
        raise SetupError("the file is truncated at the start of a section")


class Numbers(ABC):
    """Hands out a section's numbers in order, as the C types `int`, `size` or `double`."""

    position = 0

    @abstractmethod
    def records(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        """One (count, width) array for each (type, width) field of the next `count` records."""

    @abstractmethod
    def finish(self) -> None:
        """Check that nothing is left."""

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.records(count, (kind, 1))[0][:, 0]

    def integers(self, kind: str, count: int) -> list[int]:
        return self.take(kind, count).tolist()

    def integer(self, kind: str) -> int:
        return self.integers(kind, 1)[0]

    def counted(self, kind: str) -> np.ndarray:
        """A list that starts with its length."""
        return self.take(kind, self.integer("size"))

    def _advance(self, length: int, total: int) -> slice:
        if length < 0 or self.position + length > total:
            raise Damaged("holds less than it announces")
        self.position += length
        return slice(self.position - length, self.position)


class TextNumbers(Numbers):
    def __init__(self, body: bytes, dtype: type = float) -> None:
        try:
            with warnings.catch_warnings():
                # Older NumPy only warns when it stops at a word.
                warnings.simplefilter("error", DeprecationWarning)
                self.values: np.ndarray = np.fromstring(body, dtype=dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            raise Damaged(f"holds {_first_bad_word(body, dtype)}") from None

    def records(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        width = sum(columns for _, columns in fields)
        table = self.values[self._advance(count * width, len(self.values))].reshape(count, width)
        arrays = []
        for kind, columns in fields:
            array, table = table[:, :columns], table[:, columns:]
            arrays.append(array if kind == "double" else _whole(array))
        return arrays

    def finish(self) -> None:
        if self.position != len(self.values):
            raise Damaged("holds more than it announces")


class BinaryNumbers(Numbers):
    def __init__(self, body: bytes, byte_order: str, size_bytes: int) -> None:
        self.body = memoryview(body)
        codes = {"int": "i4", "size": f"i{size_bytes}", "double": "f8"}
        self.types = {kind: np.dtype(byte_order + code) for kind, code in codes.items()}

    def records(self, count: int, *fields: tuple[str, int]) -> list[np.ndarray]:
        record = np.dtype([("", self.types[kind], (columns,)) for kind, columns in fields])
        span = self._advance(count * record.itemsize, len(self.body))
        table = np.frombuffer(self.body[span], dtype=record)
        return [
            table[f"f{index}"].astype(float if kind == "double" else np.int64)
            for index, (kind, _) in enumerate(fields)
        ]

    def finish(self) -> None:
        if bytes(self.body[self.position :]).strip():
            raise Damaged("holds more than it announces")


def _whole(array: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int64, copy=False)
    if whole is not array and (whole != array).any():
        raise Damaged(f"holds {array[whole != array][0]:g} in place of an integer")
    return whole


def _first_bad_word(body: bytes, dtype: type) -> str:
    for word in re.finditer(rb"\S+", body):
        try:
            dtype(word[0])
        except ValueError:
            return f"{word[0][:20].decode(errors='replace')!r} in place of a number"
    return "something other than numbers"
