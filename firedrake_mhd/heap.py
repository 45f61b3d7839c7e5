"""Giving freed memory back to the system."""

from __future__ import annotations

import ctypes


def release_freed_memory() -> None:
    """Call it after a stage of the set-up, or glibc keeps its temporaries and the peaks add up."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)
