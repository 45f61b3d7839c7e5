"""Telling the user why a first run seems to hang."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO


@contextmanager
def announcing_compilation(purpose: str, stream: TextIO, delay: float = 0.0) -> Iterator[None]:
    """Print one line if the block runs the C compiler, which only the first rank does.

    Of nested blocks, the outermost speaks.

    Args:
        purpose: What the kernels are for.
        stream: Where to print.
        delay: The seconds for which the block may compile in silence.
    """
    logger = logging.getLogger("pyop2")
    start = time.monotonic()
    is_said = False
    own_level, shown = logger.level, logger.getEffectiveLevel()

    def watch(record: logging.LogRecord) -> bool:
        nonlocal is_said
        if not is_said and "Compiling" in record.getMessage() and time.monotonic() >= start + delay:
            is_said = True
            line = f"Compiling kernels for {purpose}. This can take a minute; they are then cached."
            with suppress(OSError):
                print(line, file=stream, flush=True)
        return record.levelno >= shown

    logger.setLevel(min(shown, logging.INFO))
    logger.addFilter(watch)
    try:
        yield
    finally:
        logger.removeFilter(watch)
        logger.setLevel(own_level)
