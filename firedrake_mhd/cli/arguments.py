"""The flags, and keeping them apart from PETSc's options."""

from __future__ import annotations

import argparse
import dataclasses
import inspect
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from firedrake.petsc import PETSc

from .._version import __version__
from ..cases import CASES, Case
from ..errors import SetupError, checked_number
from ..euler.solver import VISCOSITIES, GraphViscosity
from ..simulation import Simulation

PROGRAM = "firedrake-mhd"
_PETSC_HELP = "Options with one dash go to PETSc, such as -snes_monitor or -log_view."
# Keywords of Simulation.
SCHEME_FLAGS = {
    "cfl": (float, "the fraction of the largest stable step to take"),
    "max_dt": (float, "a cap on the time step"),
    "max_fast_courant": (float, "a cap on the fast wave's Courant number"),
    "tolerance": (float, "the error in time that a step may have"),
    "max_retries": (int, "how often one step may be redone"),
    "artificial_resistivity": (float, "a factor on the damping of noise in H"),
    "scheme": (str, "stabilised, or paper for the published scheme with nothing added"),
}
ELEMENT_FLAGS = {
    "field_family": (str, "N2curl or N1curl, on triangles and tetrahedra"),
    "field_degree": (int, "the degree of the field's element, 1 or 2"),
}
# The start of these names is the output, and the end a keyword of its schedule.
SCHEDULE_FLAGS = {
    "frame_interval": (float, "the time between frames (default: a tenth of the final time)"),
    "frame_step_interval": (int, "the steps between frames"),
    "frame_wall_interval": (float, "the seconds between frames"),
    "checkpoint_interval": (float, "the time between checkpoints"),
    "checkpoint_step_interval": (int, "the steps between checkpoints"),
    "checkpoint_wall_interval": (float, "the seconds between checkpoints (default: 600)"),
}


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, leaves out what is not given, and complains in one line."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **keywords)

    def error(self, message: str) -> NoReturn:
        raise SetupError(f"{message} (see {self.prog} --help)")


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """The command, and the values of the flags that are given."""
    ours, for_petsc = _separated(arguments)
    database = PETSc.Options()
    for word in arguments:
        # PETSc has read the whole command line, and would call these unused.
        if re.fullmatch("-[hxyzXYZ]|--[A-Za-z].*", word, re.DOTALL):
            database.delValue(word)
    names = {*SCHEME_FLAGS, *ELEMENT_FLAGS, *SCHEDULE_FLAGS, "output", "overwrite", "wall_time"}
    names.update(field.name for case in CASES.values() for field in dataclasses.fields(case))
    for option in for_petsc:
        if option[1:].replace("-", "_") in {*names, "viscosity", "time", "film", "quantities"}:
            raise SetupError(f"{option} needs two dashes: {_flag(option[1:])}")
    options = vars(_parser().parse_args(ours))
    for name in sorted(SCHEDULE_FLAGS.keys() & options):
        if options[name] == 0:
            kind = name.partition("_")[0]
            raise SetupError(
                f"{_flag(name)} must be greater than 0: for a {kind} at every step use "
                f"--{kind}-step-interval 1, and for none on the way a very large interval"
            )
        checked_number(_flag(name), options[name], above=0)
    return options


def describe(case: type[Case]) -> str:
    """A case in one line."""
    return (case.__doc__ or "").strip().splitlines()[0]


def _separated(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words for argparse, and the names of PETSc's options."""
    ours: list[str] = []
    for_petsc: list[str] = []
    previous = ""
    for word in arguments:
        if previous == "--direction" and re.fullmatch("-[xyzXYZ]", word):
            ours[-1] += f"={word}"
            word = ""
        elif _is_petsc_option(word):
            for_petsc.append(word)
        elif _is_petsc_option(previous) and not word.startswith("--") and word != "-h":
            pass
        elif (
            re.fullmatch("--[^=]+", previous)
            and word.startswith("-")
            and all(map(_is_number, word.split(",")))
        ):
            # argparse would take -1e-3 for a flag.
            ours[-1] += f"={word}"
        else:
            ours.append(word)
        previous = word
    return ours, for_petsc


def _is_petsc_option(word: str) -> bool:
    return bool(re.match("-[A-Za-z]", word)) and word != "-h" and not _is_number(word)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _parser() -> _Parser:
    parser = _Parser(prog=PROGRAM, description="Compressible MHD on Firedrake.", epilog=_PETSC_HELP)
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the cases")

    run = commands.add_parser(
        "run", help="run a case", epilog=f"`{PROGRAM} run CASE --help` lists a case's flags."
    )
    cases = run.add_subparsers(dest="case", required=True, metavar="CASE")
    for name, case in CASES.items():
        words = describe(case)
        one = cases.add_parser(name, help=words, description=words, epilog=_PETSC_HELP)
        _add_case_flags(one.add_argument_group("the case"), case)
        output = _add_common_flags(one, {**SCHEME_FLAGS, **ELEMENT_FLAGS}, with_defaults=True)
        output.add_argument("--output", metavar="DIR", help=f"the folder (default: output/{name})")
        output.add_argument("--overwrite", action="store_true", help="replace the results there")

    restart = commands.add_parser(
        "restart",
        help="go on from a run's checkpoint",
        description="Go on from a run's checkpoint. Flags that are not given keep their values.",
        epilog=_PETSC_HELP,
    )
    restart.add_argument("folder", metavar="DIR", help="the run's output folder, or its checkpoint")
    restart.add_argument("--until", type=float, metavar="T", help="a new final time")
    _add_common_flags(restart, SCHEME_FLAGS, with_defaults=False)

    plot = commands.add_parser("plot", help="draw a stored frame, or a film of all")
    plot.add_argument("source", metavar="PATH", help="a run's folder, or a file of Snapshots")
    when = plot.add_mutually_exclusive_group()
    _add_flag(when, "time", float, "the frame's time (default: the last)")
    when.add_argument("--film", action="store_true", help="draw all frames, as a GIF")
    plot.add_argument("--quantities", nargs="+", metavar="NAME", help="such as density or speed")
    plot.add_argument(
        "--plane", nargs=2, metavar=("NAME", "X"), help="where to cut, such as y 0.5 or radius 2"
    )
    _add_flag(plot, "field_lines", int, "how many field lines to draw: in space, on a 3D mesh")
    kind = plot.add_mutually_exclusive_group()
    kind.add_argument("--in-space", action="store_true", help="draw those in space on any mesh")
    kind.add_argument("--connectivity", metavar="SIDE", help="map the lines from a side")
    kind.add_argument(
        "--line-of-sight", metavar="NAME", help="integrate a quantity, or emission_measure"
    )
    kind.add_argument(
        "--free-energy", action="store_true", help="print that and the relative helicity"
    )
    plot.add_argument("--side", metavar="SIDE", help="the side that lines in space start on")
    plot.add_argument(
        "--direction", metavar="X,Y,Z", help="towards the observer; or an axis, such as -y"
    )
    _add_flag(plot, "pixels", int, "along each axis of a map or an image")
    plot.add_argument(
        "--response", metavar="FILE", help="a table of T and an instrument's response"
    )
    _add_flag(plot, "temperature_unit", float, "its temperature where p / ρ is 1")
    plot.add_argument("--log10", action="store_true", help="its first column is log T")
    plot.add_argument(
        "--output",
        metavar="FILE",
        help="the picture (default: beside the frames), or a .vtp file for the field lines",
    )
    plot.add_argument("--overwrite", action="store_true", help="replace that file")
    return parser


def _add_case_flags(group: Any, case: type[Case]) -> None:
    for field in dataclasses.fields(case):
        kind = {"int": int, "float": float}.get(str(field.type), type(field.default))
        words = _with_default(field.metadata["help"], field.default)
        _add_flag(group, field.name, kind, words, field.metadata["choices"])


def _add_common_flags(parser: Any, scheme_flags: dict[str, Any], with_defaults: bool) -> Any:
    """Returns the group of the output's flags."""
    keywords = inspect.signature(Simulation).parameters
    scheme = parser.add_argument_group("the scheme")
    for name, (kind, words) in scheme_flags.items():
        default = keywords[name].default if with_defaults else None
        _add_flag(scheme, name, kind, _with_default(words, default))
    viscosity = GraphViscosity().viscosity if with_defaults else None
    _add_flag(scheme, "viscosity", str, _with_default("of the Euler step", viscosity), VISCOSITIES)
    output = parser.add_argument_group("output")
    for name, (kind, words) in SCHEDULE_FLAGS.items():
        _add_flag(output, name, kind, words if with_defaults else words.partition(" (")[0])
    _add_flag(output, "wall_time", float, "stop with a checkpoint after this many seconds")
    return output


def _add_flag(group: Any, name: str, kind: type, words: str, choices: Any = None) -> None:
    text = "FILE" if name == "map" else "NAME"
    metavar = None if choices else {int: "N", float: "X"}.get(kind, text)
    group.add_argument(
        _flag(name), type=kind, choices=choices, metavar=metavar, help=words.replace("%", "%%")
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_default(words: str, default: Any) -> str:
    shown = f"{default:g}" if isinstance(default, float) else default
    return words if default in (None, "") else f"{words} (default: {shown})"
