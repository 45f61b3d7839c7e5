"""Labelled pictures, drawn on rank 0."""

from .fields import plot_fields
from .history import plot_history
from .perspective import plot_field_lines

__all__ = ["plot_field_lines", "plot_fields", "plot_history"]
