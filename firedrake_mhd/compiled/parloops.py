"""Runs the tuned kernels through PyOP2.

A parloop runs over batches of nodes, node pairs or cells. PyOP2's maps would pack each entity's
data on its own, which defeats SIMD, so a kernel gets its batch's number `b` and a struct of arrays
`a`, and does its own indexing: ``KERNEL(name) { ... }``.
"""

from __future__ import annotations

import ctypes
import functools
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2 import op2
from pyop2.global_kernel import compile_global_kernel

from .batches import RECORD, lane_count

_C_TYPES = {"float64": "double", "float32": "float", "int32": "int", "int64": "long"}
_RUN = 64  # Consecutive batches that one call of a kernel takes.


class Program:
    """C kernels together with the arrays and numbers that they share.

    Args:
        comm: The ranks that compile the kernels together.
        files: C files, joined after this folder's. PyOP2's cache would not notice an #include.
        constants: Numbers become macros, and arrays become tables.
        enums: Each becomes an enum with the same members.
        records: Each becomes a struct of its name, with a double for each member, in lower case.
        arrays: The arrays that the kernels read and write in place.
        numbers: The first values of `a->name`; set later ones on :attr:`numbers`.
        dtype: The precision of the kernels' `real`, and of the tables.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        files: Iterable[Path],
        *,
        constants: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray],
        numbers: Mapping[str, float],
        enums: Iterable[type[IntEnum]] = (),
        records: Iterable[type[IntEnum]] = (),
        dtype: Any = float,
    ) -> None:
        assert all(array.flags.c_contiguous for array in arrays.values())
        fields: list[tuple[str, Any]] = [(name, ctypes.c_void_p) for name in arrays]
        fields += [(name, ctypes.c_double) for name in numbers]
        struct: Any = type("Data", (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})
        self._struct = op2.Global(len(fields), dtype=np.int64, comm=comm)
        self.numbers = struct.from_buffer(self._struct.data)
        addresses = {name: array.ctypes.data for name, array in arrays.items()}
        for name, value in {**addresses, **numbers}.items():
            setattr(self.numbers, name, value)
        members = [f"{_C_TYPES[array.dtype.name]} *{name};" for name, array in arrays.items()]
        members += [f"double {name};" for name in numbers]
        single = np.dtype(dtype) == np.float32
        constants = {
            "SINGLE": single,
            "LANES": lane_count(comm, dtype),
            "RECORD": RECORD,
            **constants,
        }
        headers = ["lanes.h", "rows.h", *([] if single else ["functions.h"])]
        source = "\n".join(
            [
                *(_declaration(name, value, dtype) for name, value in constants.items()),
                *map(_enum, enums),
                *map(_record, records),
                f"typedef const struct {{ {' '.join(members)} }} *Data;",
                *(file.read_text() for file in [*map(Path(__file__).with_name, headers), *files]),
            ]
        )
        # One entry point for all kernels, because most of a compilation goes on headers.
        self._names = re.findall(r"^KERNEL\((\w+)\)", source, re.MULTILINE)
        # Loopy's cache warns of a collision when two sources have one name. It also takes
        # digits after an underscore for a number, and would drop a leading 0.
        entry = f"mhd_x{zlib.crc32(source.encode()):08x}"
        source += (
            f"static void (*const kernels[])(const int *, Data) = {{{', '.join(self._names)}}};\n"
            f"static inline void {entry}(const int *run, const int *which, const void *a) "
            "{ kernels[*which](run, a); }\n"
        )
        self._kernel = op2.Kernel(source, entry)
        self._comm = comm
        self._arrays = dict(arrays)

    def use(self, **arrays: np.ndarray) -> None:
        """Put other arrays, which are at least as long, in the place of some."""
        for name, array in arrays.items():
            if array is not self._arrays[name]:
                self._arrays[name] = array
                setattr(self.numbers, name, array.ctypes.data)

    def loop(self, kernel: str, batches: Iterable[int]) -> Callable[[], None]:
        """A kept parloop of one kernel over some batches. Build it on all ranks."""
        runs = _runs(np.fromiter(batches, dtype=np.int32))
        run_set = op2.Set(len(runs), name="runs", comm=self._comm)
        parloop = op2.ParLoop(
            self._kernel,
            run_set,
            op2.Dat(run_set**2, runs, dtype=np.int32)(op2.READ),
            op2.Global(1, self._names.index(kernel), dtype=np.int32, comm=self._comm)(op2.READ),
            self._struct(op2.READ),
        )
        return _KeptLoop(self, parloop, kernel)


class _KeptLoop:
    """Calls a parloop's compiled code directly.

    It has no halos or reductions for PyOP2 to look after, and the general call costs as much as a
    kernel takes for several thousand nodes.
    """

    def __init__(self, program: Program, parloop: Any, kernel: str) -> None:
        self._owners = program, parloop  # The code is given addresses only.
        self._event = PETSc.Log.Event("MHD" + kernel.title().replace("_", ""))
        code = compile_global_kernel(parloop.global_kernel, parloop.comm)
        self._code = functools.partial(code, 0, parloop.iterset.size, *parloop.arglist)

    def __call__(self) -> None:
        with self._event:
            self._code()


def _runs(batches: np.ndarray) -> np.ndarray:
    """Rising batch numbers as rows (first, one past the last)."""
    starts = (np.diff(batches, prepend=-2) != 1) | (batches % _RUN == 0)
    return np.column_stack([batches[starts], batches[np.roll(starts, -1)] + 1])


def _enum(members: type[IntEnum]) -> str:
    return f"enum {{ {', '.join(f'{member.name} = {member.value}' for member in members)} }};"


def _record(columns: type[IntEnum]) -> str:
    names = ", ".join(columns(k).name.lower() for k in range(len(columns)))
    return f"typedef struct {{ double {names}; }} {columns.__name__};"


def _declaration(name: str, value: Any, dtype: Any) -> str:
    if isinstance(value, float):
        return f"#define {name} ({float(value)!r})"
    if not isinstance(value, np.ndarray):
        return f"#define {name} {int(value)}"
    shape = "".join(f"[{length}]" for length in value.shape)
    entries = str(value.tolist()).replace("[", "{").replace("]", "}")
    kind = _C_TYPES[np.dtype(dtype if value.dtype.kind == "f" else value.dtype).name]
    return f"static const {kind} {name}{shape} __attribute__((unused)) = {entries};"
