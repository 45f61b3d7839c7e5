"""The command line. It is not part of the Python interface."""

from .entry import main

__all__ = ["main"]
