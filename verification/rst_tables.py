"""Tables that can be pasted into the manual."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any


def format_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table in reStructuredText's simple form."""
    lines = [
        [f"{v:.2e}" if isinstance(v, float) else str(v) for v in row] for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rule = ["=" * width for width in widths]
    ruled = [rule, lines[0], rule, *lines[1:], rule]
    return "\n".join(
        [f"\n{title}\n", *("  ".join(map(str.ljust, line, widths)).rstrip() for line in ruled)]
    )
