"""Giving the set-up's memory back to the system."""

from __future__ import annotations

import ctypes


def forget(owner: object, *names: str) -> None:
    """Drop cached properties that time steps do not need. They come back when asked for."""
    for name in names:
        vars(owner).pop(name, None)


def release_freed_memory() -> None:
    """Call it after a stage of the set-up, or glibc keeps its temporaries and the peaks add up."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)
