"""Arrays laid out for the kernels: aligned, and in batches of one entity a SIMD lane."""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

RECORD = 8  # The doubles in a node's record, which fill a cache line.
_CACHE_LINE = 64


@functools.cache
def _has_avx512() -> bool:
    description = Path("/proc/cpuinfo")
    return description.exists() and "avx512dq" in description.read_text()


def lane_count(comm: MPI.Comm, dtype: Any = float) -> int:
    """How many numbers a batch holds. FIREDRAKE_MHD_LANES=4 overrides AVX-512's eight doubles."""
    wide = _has_avx512() and os.environ.get("FIREDRAKE_MHD_LANES") != "4"
    return comm.allreduce(64 if wide else 32, op=MPI.MIN) // np.dtype(dtype).itemsize


def batch_count(entities: int, lanes: int) -> int:
    """The number of batches that hold so many entities."""
    return -(-entities // lanes)


def zeros(*shape: int, dtype: Any = float) -> np.ndarray:
    """An array of zeros that starts on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def clear(array: np.ndarray) -> None:
    """Set a contiguous array to zero. As bytes, because only then does NumPy use memset."""
    array.view(np.uint8).fill(0)


def copy_columns(source: np.ndarray, target: np.ndarray, factor: Any = 1.0) -> None:
    """Set target to source times a number, or one a row. NumPy is slow along short rows."""
    for k in range(source.shape[1]):
        np.multiply(source[:, k], factor, out=target[:, k])


def in_batches(values: np.ndarray, lanes: int, padding: Any, dtype: Any = float) -> np.ndarray:
    """Rearrange (entities, ...) as (batches, ..., lanes), filling the last batch up."""
    count, *inner = values.shape
    integers = np.issubdtype(values.dtype, np.integer)
    result = zeros(batch_count(count, lanes), *inner, lanes, dtype=np.int32 if integers else dtype)
    by_entity = np.moveaxis(result, -1, 1)
    whole, rest = divmod(count, lanes)
    by_entity[:whole] = values[: whole * lanes].reshape(whole, lanes, *inner)
    if rest:
        by_entity[whole, :rest] = values[whole * lanes :]
        by_entity[whole, rest:] = padding
    return result
