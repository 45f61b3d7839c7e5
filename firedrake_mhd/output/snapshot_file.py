"""The format of Snapshots: a Firedrake CheckpointFile's mesh, and arrays with a row for each frame.

HDF5 cannot change its own structure safely under a kill. So the arrays are contiguous and have
room to spare, a frame goes into that room as plain bytes, and only then is `count` raised, in one
write. A file that is full is replaced by a larger copy. Every rank reads and writes its own rows,
and all the rest is for one rank.
"""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import SetupError
from ..support.files import draft_of, naming_failures, replacing
from . import untrusted
from .description import check_names, read_description
from .journal import Moment

# The index in an array at which some values start, and those.
Block = tuple[tuple[int, ...], Any]

FORMAT = 2
_GROUP = "snapshots"
_PIECE = 2**18  # Rows that are copied at once.
_KIND = re.compile(r"nodes|cells|lattice|degree_(1?[1-9]|[12]0)")


@dataclass(frozen=True)
class Contents:
    """All of a file but its fields.

    Attributes:
        shapes: Those of one frame of each array, by its path in the group.
        capacity: How many frames there is room for.
    """

    description: dict[str, Any]
    moments: list[Moment]
    shapes: dict[str, tuple[int, ...]]
    capacity: int


@contextmanager
def opened(path: Path) -> Iterator[h5py.Group]:
    """The own group of a file whose :func:`contents` are known, with any fault as a SetupError."""
    with untrusted.naming_damage(str(path)), untrusted.opened(path) as file:
        yield file[_GROUP]


def contents(path: Path) -> Contents:
    """Check the file, and read them."""
    if not path.is_file():
        raise SetupError(f"there is no file of snapshots {path}")
    with untrusted.naming_damage(str(path)), untrusted.opened(path) as file:
        untrusted.check_contents(file)
        if _GROUP not in file:
            hint = ": use Simulation.from_checkpoint" * ("firedrake_mhd" in file)
            raise SetupError(f"{path} was not written by Snapshots{hint}")
        group = file[_GROUP]
        if (found := group.attrs["format"]) > FORMAT:
            raise SetupError(f"{path} has format {found}, which is too new: upgrade the package")
        # Format 1 has no marks, and no fields in elements of their own.
        description = {"elements": {}, **read_description(group)}
        check_names([*description["fields"], *description["tracers"]])
        if not all(map(_KIND.fullmatch, description["fields"].values())):
            raise untrusted.Forbidden("it has a field of an unknown kind")
        count = int(group["count"][()])
        arrays = {name: group[name] for name in _framed(group)}
        if not all(0 <= count <= len(array) and array.dtype == "<f8" for array in arrays.values()):
            raise untrusted.Forbidden("its arrays do not hold its frames")
        marks = group["mark"][:count] if "mark" in group else np.zeros(count)
        rows = zip(group["time"][:count].tolist(), group["step"][:count], marks, strict=True)
        moments = [Moment(time, int(step), int(mark)) for time, step, mark in rows]
        shapes = {name: array.shape[1:] for name, array in arrays.items()}
        return Contents(description, moments, shapes, len(group["time"]))


def lay_out(
    path: Path,
    description: Mapping[str, Any],
    places: Mapping[str, tuple[int, int]],
    shapes: Mapping[str, tuple[int, ...]],
    capacity: int,
) -> None:
    """Add the group, with room for arrays of these shapes, to the draft that has a file's mesh."""
    with naming_failures(path), draft_of(path).open("r+b") as raw, h5py.File(raw, "r+") as file:
        group = file.create_group(_GROUP)
        group.attrs["format"] = FORMAT
        group["description"], group["count"] = json.dumps(description), np.float64(0)
        for name, extent in places.items():
            _reserve(group, f"places/{name}", extent)
        for name, shape in shapes.items():
            _reserve(group, name, (capacity, *shape))


def copy(path: Path, target: Path, frames: range, capacity: int) -> None:
    """Write some frames to a file, which may be the same, in today's format and with that room."""
    with (
        replacing(target) as draft,
        draft.open("w+b") as raw,
        h5py.File(raw, "w") as file,
        untrusted.opened(path) as source,
    ):
        old = source[_GROUP]
        file.attrs.update(source.attrs)
        for name in source.keys() - {_GROUP}:
            source.copy(name, file)
        group = file.create_group(_GROUP)
        group.attrs["format"], group["count"] = FORMAT, np.float64(len(frames))
        for name in ("description", "places"):
            old.copy(name, group)
        for name in _framed(old):
            array = _reserve(group, name, (capacity, *old[name].shape[1:]))
            for number, old_number in enumerate(frames):
                for rows in _pieces(array.shape):
                    array[number, *rows] = old[name][old_number, *rows]
        if "mark" not in old:
            _reserve(group, "mark", (capacity,))[:] = 0


def write(path: Path, blocks: Mapping[str, Block]) -> None:
    """Put values into the arrays of those names. They are on the disk when it returns."""
    with opened(path) as group:
        layouts = {name: (group[name].id.get_offset(), group[name].shape) for name in blocks}
    # With this flag, NFS also leaves alone the bytes of other ranks in the same page.
    with naming_failures(path), open(os.open(path, os.O_WRONLY | os.O_DSYNC), "wb") as file:
        for name, (index, values) in blocks.items():
            offset, shape = layouts[name]
            entry = sum(k * math.prod(shape[axis + 1 :]) for axis, k in enumerate(index))
            file.seek(offset + 8 * int(entry))
            file.write(np.ascontiguousarray(values, dtype="<f8").data)


def set_count(path: Path, count: int) -> None:
    """Make so many frames count."""
    write(path, {"count": ((), count)})


def _pieces(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Indices that cover one frame of an array."""
    if len(shape) == 1:
        return [()]
    return [(slice(start, start + _PIECE),) for start in range(0, shape[1], _PIECE)]


def _framed(group: h5py.Group) -> list[str]:
    numbers = [name for name in Moment._fields if name in group]
    return [*numbers, *(f"fields/{name}" for name in group["fields"])]


def _reserve(group: h5py.Group, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
    """The room is not written to, so most file systems give it no space."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return group.create_dataset(name, shape, "<f8", dcpl=properties, fill_time="never")
