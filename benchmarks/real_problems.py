"""The table of problems as users bring them: measured fields, boundaries, several terms."""

from __future__ import annotations

from typing import Any

import athena
from running import in_turns, work
from verification.rst_tables import format_table

BIPOLE_CELLS, BIPOLE_END, CORONA_END = 48, 0.14, 5
SIDES = {"walls": "bipole", "open sides": "open bipole"}


def bipoles(field: float, rate: float | None) -> str:
    """The twisted bipole from its start, beside Athena++ if its zone-cycles a second are given."""
    rows = []
    for sides, name in SIDES.items():
        run = work("real", name=name, cells=BIPOLE_CELLS, field=field, until=BIPOLE_END)
        steps = BIPOLE_END * field / athena.BIPOLE_48_STEP
        ratio = f"{run['seconds'] * rate / (steps * BIPOLE_CELLS**3):.2f}" if rate else "–"
        rows.append([sides, *_costs(run), ratio])
    header = ["sides", *_COSTS, "÷ Athena++"]
    return format_table(f"The bipole in a field of {field:g}", header, rows)


def coronas(path: str) -> str:
    """The corona of a map, or of the case's own harmonics, and how its cost scales."""
    corona: dict[str, Any] = {"name": "corona", "cells": 20, "layers": 32, "path": path}
    early = {**corona, "steps": 8}
    runs = {
        f"to t = {CORONA_END}": {**corona, "until": CORONA_END},
        "the same on 2 ranks": {**corona, "until": CORONA_END, "ranks": 2},
        "steps 4 to 11": early,
        "the same, ten times the field": {**early, "field": 10},
        "the same on a coarser mesh": {**early, "cells": 16},
        "the same on a finer one": {**early, "cells": 35, "layers": 68},
    }
    rows = [[title, *_costs(work("real", **arguments))] for title, arguments in runs.items()]
    return format_table("The corona", ["run", *_COSTS], rows)


def additions() -> str:
    """What a node's step costs with all that such a problem adds, over one without."""
    mild = {"cells": 32, "field": 3, "steps": 2}
    flat, loop = {"cells": 64, "steps": 20}, {"cells": 300, "steps": 100}
    pairs: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "the open bipole in a field of 3 ÷ a periodic box": (
            {**mild, "name": "open bipole"},
            {"name": "periodic box", "cells": 32, "steps": 2},
        ),
        "a stretched box ÷ an even one, at a Courant number of 5": (
            {**mild, "name": "stretched bipole", "field": 30},
            {**mild, "name": "bipole", "field": 30},
        ),
        "a dipole's wind on 64 × 48 cells ÷ Orszag-Tang at 256²": (
            {**flat, "name": "dipole"},
            {"name": "orszag-tang", "cells": 256, "steps": 3},
        ),
        "a 1D loop with conduction, cooling and heating ÷ without": (
            {**loop, "name": "loop"},
            {**loop, "name": "bare loop"},
        ),
    }
    rows = []
    for title, pair in pairs.items():
        full, plain = (run["step"] for run in in_turns(10, *pair))
        rows.append([title, f"{1e6 * full:.1f}", f"{1e6 * plain:.1f}", f"{full / plain:.2f}"])
    header = ["a node's step", "µs", "µs without", "ratio"]
    return format_table("What real problems add", header, rows)


_COSTS = ["nodes", "steps", "seconds", "µs a node and step", "Krylov a step", "peak GB"]


def _costs(run: dict[str, float]) -> list[str]:
    counts = [f"{run[name]:.0f}" for name in ("nodes", "steps", "seconds")]
    return [*counts, f"{1e6 * run['step']:.1f}", f"{run['krylov']:.0f}", f"{run['peak'] / 1e9:.2f}"]
