"""Taking a run to another mesh."""

from .declarations import moved, problem_on
from .fields import book, interpolated, transfer

__all__ = ["book", "interpolated", "moved", "problem_on", "transfer"]
