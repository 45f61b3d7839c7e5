"""What the command `plot` offers beside the panels of a frame."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..analysis.free_energy import free_energy, relative_helicity
from ..analysis.lines.connectivity import connectivity
from ..analysis.plotting.perspective import lines_over_side, plot_field_lines
from ..analysis.sight.line_of_sight import line_of_sight
from ..analysis.solution import Solution
from ..errors import SetupError

# The flags that each kind of result reads.
_FLAGS = {
    "frame": {"film", "quantities", "plane", "field_lines", "output"},
    "lines": {"field_lines", "in_space", "side", "direction", "output"},
    "connectivity": {"connectivity", "pixels", "output"},
    "line_of_sight": {
        "line_of_sight",
        "direction",
        "pixels",
        "response",
        "temperature_unit",
        "log10",
        "output",
    },
    "free_energy": {"free_energy"},
}
_TITLES = {"frame": "the panels of a frame", "lines": "field lines in space"}


def kind_of(options: dict[str, Any], solution: Solution) -> str:
    """Which result the flags ask for. Any flag that it would ignore is refused."""
    is_solid = solution.state.spaces.cells.dimension == 3
    is_for_paraview = options.get("output", "").lower().endswith(".vtp")
    kind = next((name for name in _FLAGS if name in options), "frame")
    if kind == "frame" and (
        "in_space" in options or is_for_paraview or (is_solid and "field_lines" in options)
    ):
        kind = "lines"
    for name in sorted(set().union(*_FLAGS.values()) & options.keys() - _FLAGS[kind]):
        title = _TITLES.get(kind, f"--{kind}".replace("_", "-"))
        raise SetupError(f"--{name.replace('_', '-')} does not go with {title}")
    return kind


def print_free_energy(solution: Solution) -> None:
    """And the relative helicity."""
    energy, helicity = free_energy(solution), relative_helicity(solution)
    print(f"t = {solution.time:.6g}: free energy {energy:.6g}, relative helicity {helicity:.6g}")


def draw(kind: str, solution: Solution, options: dict[str, Any], target: Path) -> None:
    """Any other kind but a frame."""
    given = {
        name: options[name] for name in _FLAGS[kind] & options.keys() - {kind, "output", "in_space"}
    }
    if "direction" in given:
        given["direction"] = _direction(given["direction"])
    if kind == "connectivity":
        connectivity(solution, _side(options[kind]), **given).plot(target)
    elif kind == "line_of_sight":
        is_solid = solution.state.spaces.cells.dimension == 3
        given.setdefault("direction", "z" if is_solid else "y")
        line_of_sight(solution, options[kind], **given).plot(target)
    else:
        count, side = given.pop("field_lines", 60), _side(given.pop("side", None))
        if target.suffix.lower() == ".vtp":
            lines_over_side(solution, count, side)[0].write(target)
        else:
            plot_field_lines(solution, count, path=target, side=side, **given)


def _side(word: str | None) -> Any:
    return int(word) if word and word.isdecimal() else word


def _direction(word: str) -> Any:
    try:
        return [float(part) for part in word.split(",")]
    except ValueError:
        return word
