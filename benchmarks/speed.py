"""Time the package beside plain Firedrake and, if given, Athena++. Run nothing else meanwhile."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import athena
import real_problems
from running import Result, in_turns, work
from verification.rst_tables import format_table

IMPLICIT = ("viscosity", "conduction", "parallel conduction", "Spitzer conduction")
IMPLICIT += ("saturated conduction",)
PHYSICS = ("Coriolis", "heating", "tracer", "cooling", "rotation", "sponge", *IMPLICIT)
PHYSICS += ("isothermal gas", "electric field", "resistivity of the current")
PHYSICS += ("three components", "Hall", "ambipolar", "stiff ambipolar", "self-gravity")
# Cells, field and ranks.
TWISTED_RUNS = [(cells, field, 1) for cells in (16, 32) for field in athena.TWISTED_CELL]
TWISTED_RUNS += [(96, field, ranks) for ranks in (1, 2) for field in (1, 100)]
# Cells a side, and steps.
STIRRED = {
    "triangle": (96, 10),
    "hexahedron": (32, 8),
    "line-tied box": (32, 8),
    "line-tied cylinder": (16, 3),
    "tetrahedron": (16, 3),
}
WEAK, STIFF = 0.1, 100  # Alfvén Courant numbers.


def stirred_title(shape: str, courant: float, ranks: int) -> str:
    """The name of a run of the stirred box."""
    return shape + f", {ranks} ranks" * (ranks > 1) + f", Courant {courant}"


def twisted_title(cells: int, field: int, ranks: int = 1) -> str:
    """The name of a run of the twisted cell."""
    return f"twisted {cells}², field {field}" + f", {ranks} ranks" * (ranks > 1)


def as_accurate(errors: tuple[float, float], sizes: range, **arguments: Any) -> Result:
    """The vortex on the coarsest of some meshes on which both errors are at most those given."""
    for cells in sizes:
        result = work("case", cells=cells, **arguments)
        if result["v"] <= errors[0] and result["B"] <= errors[1]:
            return result
    raise SystemExit(f"no mesh in {sizes} is as accurate as Athena++ for {arguments}")


def seconds_to_first_step(cold: bool) -> float:
    """From the command to its first line of progress."""
    with tempfile.TemporaryDirectory() as folder:
        caches = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
        environment = os.environ | (dict.fromkeys(caches, folder) if cold else {})
        command = [sys.executable, "-m", "firedrake_mhd", "run", "orszag-tang", "--cells", "64"]
        command += ["--until", "0.02", "--output", f"{folder}/run"]
        start = time.perf_counter()
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as run:
            assert run.stdout is not None
            next(line for line in run.stdout if " step 1 " in line)
            seconds = time.perf_counter() - start
            run.communicate()
    return seconds


def bare_import() -> tuple[float, float]:
    """The seconds and the peak bytes of `python -c "import firedrake"`."""
    code = "import firedrake, resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    start = time.perf_counter()
    kilobytes = int(subprocess.check_output([sys.executable, "-c", code]))
    return time.perf_counter() - start, 1024 * kilobytes


def measure() -> dict[str, Result]:
    """All runs of the package."""
    tang, blast = {"name": "orszag-tang"}, {"name": "blast-3d"}
    medium = {**tang, "cells": 256, "steps": 5}
    one, two, twice = in_turns(60, medium, {**medium, "ranks": 2}, {**medium, "copies": 2})
    # Both reach about the same time.
    small, large = in_turns(
        20, {**tang, "cells": 160, "steps": 3}, {**tang, "cells": 512, "steps": 10}
    )
    return {
        "Orszag-Tang 128²": work("case", **tang, cells=128),
        "Orszag-Tang 256²": work("case", **tang, cells=256),
        "256², 300 steps": one,
        "256², 300 steps, 2 ranks": two,
        "256², 300 steps, twice": twice,
        "160², 60 steps": small,
        "512², 200 steps": large,
        "vortex": as_accurate(athena.VORTEX_ERRORS, range(100, 161, 10), name="vortex"),
        "guided vortex": as_accurate(
            athena.GUIDED_VORTEX_ERRORS, range(58, 91, 4), name="guide-vortex"
        ),
        **{
            twisted_title(cells, field, ranks): work(
                "case", name="twisted-cell", cells=cells, field=field, ranks=ranks
            )
            for cells, field, ranks in TWISTED_RUNS
        },
        "blast 48³": work("case", **blast, cells=48, steps=5),
        **{
            f"blast {n}³, hexahedra": work("case", **blast, cells=n, steps=5, shape="hexahedron")
            for n in (48, 64)
        },
        "guide field 0, 60²": work("case", name="guide-vortex", guide_field=0),
        "guide field 1000, 60²": work("case", name="guide-vortex", guide_field=1000),
        **{
            stirred_title(shape, courant, ranks): work(
                "stirred", shape=shape, cells=cells, courant=courant, steps=steps, ranks=ranks
            )
            for shape, (cells, steps) in STIRRED.items()
            for ranks in (1, 2)
            for courant in (WEAK, STIFF)
        },
        "flute 16³": work("flute", cells=16),
    }


def physics_table() -> str:
    """What each piece of physics adds to a step of Orszag-Tang at 256²."""
    rows = []
    for first in range(0, len(PHYSICS), 5):  # As many as fit in memory at once.
        names, run = PHYSICS[first : first + 5], {"name": "orszag-tang", "cells": 256, "steps": 3}
        plain, *others = in_turns(12, run, *({**run, "physics": name} for name in names))
        for name, result in zip(names, others, strict=True):
            iterations = "–"
            if name in IMPLICIT:
                (coarse,) = in_turns(3, {**run, "cells": 64, "physics": name})
                iterations = " / ".join(f"{r[name.split()[-1]]:.0f}" for r in (coarse, result))
            rows.append([name, f"{result['step'] / plain['step'] - 1:.2f}", iterations])
    header = ["physics", "added, in plain steps", "iterations at 64² / 256²"]
    return format_table("Added physics", header, rows)


def data_table() -> str:
    """Axisymmetry, and data in and out."""
    steps, (one, many) = (
        work("sections", cells=192),
        (work("stored_frames", frames=n) for n in (1, 1000)),
    )
    ratios = {
        **{
            f"axisymmetric ÷ planar step, {shape}s": steps[f"{shape} axisymmetric"]
            / steps[f"{shape} cartesian"]
            for shape in ("triangle", "quadrilateral")
        },
        "loading one frame of 1000 ÷ of 1, time": many["seconds"] / one["seconds"],
        "the same, the process's peak memory": many["peak"] / one["peak"],
        "sampling 512² points ÷ a step at 512²": work("gridded", cells=512)["steps"],
    }
    rows = [[name, f"{ratio:.3g}"] for name, ratio in ratios.items()]
    return format_table("Axisymmetry and data", ["work", "ratio"], rows)


def gravity_table() -> str:
    """What self-gravity adds to a step of a cloud."""
    rows = []
    for shape, cells, periodic in (
        ("hexahedron", 48, True),
        ("hexahedron", 48, False),
        ("tetrahedron", 32, False),
        ("triangle", 256, False),
    ):
        run = {"name": "cloud", "shape": shape, "cells": cells, "periodic": periodic, "steps": 2}
        own, plain = (
            r["step"] for r in in_turns(10, *({**run, "attracts": a} for a in (True, False)))
        )
        sides = "periodic" if periodic else "isolated"
        rows.append([shape, cells, sides, f"{1e6 * plain:.2f}", f"{own / plain - 1:.2f}"])
    return format_table("Self-gravity", ["cells", "N", "sides", "µs without", "added steps"], rows)


def measuring_table() -> str:
    """Lines, images and energies."""
    seconds = work("measuring", cells=48)
    rows = [
        [title, f"{each:.2f}", f"{each / seconds['step']:.1f}"] for title, each in seconds.items()
    ]
    return format_table("Measuring the bipole on 48³ cells", ["work", "seconds", "steps"], rows)


def run_rows(runs: dict[str, Result], imported: float) -> list[list[Any]]:
    """One row for each run."""
    rows = []
    for title, run in runs.items():
        parts = (
            run["step"],
            run["euler"],
            run["magnetic"],
            run["step"] - run["euler"] - run["magnetic"],
        )
        # Memory says something only where the mesh outweighs the libraries, and is there once.
        large = run["nodes"] > 1e5 or "blast" in title
        memory = f"{(run['peak'] - imported) / run['nodes'] / 1e3:.2f}" if large else "–"
        counts = f"{run['newton']:.1f} / {run['krylov']:.1f}"
        if title.startswith("guide field"):
            counts = "–"  # `make verify` gives them, with that vortex's errors.
        rows.append([title, run["nodes"], *(f"{1e6 * part:.2f}" for part in parts), counts, memory])
    return rows


def own_ratios(runs: dict[str, Result], plain: float, start_up: float) -> dict[str, float]:
    """The ratios that need no Athena++."""
    step = {title: run["step"] for title, run in runs.items()}
    serial = step["256², 300 steps"]
    twisted = {run: runs[twisted_title(*run)]["seconds"] for run in TWISTED_RUNS}
    return {
        "twisted 96², field 100 ÷ field 1": twisted[96, 100, 1] / twisted[96, 1, 1],
        "the same on 2 ranks": twisted[96, 100, 2] / twisted[96, 1, 2],
        "step at 128² ÷ the plain magnetic solve": step["Orszag-Tang 128²"] / plain,
        "speed-up on 2 ranks at 256²": serial / step["256², 300 steps, 2 ranks"],
        "the same of two separate runs at once": 2 * serial / step["256², 300 steps, twice"],
        "time per node at 512² ÷ at 160²": step["512², 200 steps"] / step["160², 60 steps"],
        "first step, warm ÷ import firedrake": start_up,
        "stiff ÷ plain step, guide field": step["guide field 1000, 60²"]
        / step["guide field 0, 60²"],
        **{
            f"{stirred_title(shape, STIFF, ranks)} ÷ {WEAK}": step[
                stirred_title(shape, STIFF, ranks)
            ]
            / step[stirred_title(shape, WEAK, ranks)]
            for shape in STIRRED
            for ranks in (1, 2)
        },
    }


def athena_ratios(runs: dict[str, Result], planar: float, solid: float) -> dict[str, float]:
    """The ratios to Athena++, given its zone-cycles a second in 2D and 3D."""
    tang, flute, twisted = runs["Orszag-Tang 256²"], runs["flute 16³"], {}
    for field, (zone_cycles, _) in athena.TWISTED_CELL.items():
        for title in (twisted_title(cells, field) for cells in (16, 32)):
            twisted[f"{title} ÷ Athena++"] = runs[title]["seconds"] * planar / zone_cycles
    return {
        **twisted,
        "Euler stage's node updates ÷ zone-cycles": 6 / tang["euler"] / planar,
        "Orszag-Tang 256² ÷ Athena++": tang["seconds"] * planar / athena.ORSZAG_TANG_256,
        "vortex ÷ Athena++, as accurate": runs["vortex"]["seconds"] * planar / athena.VORTEX_240,
        "the same with a guide field of 100": runs["guided vortex"]["seconds"]
        * planar
        / athena.GUIDED_VORTEX_240,
        "blast 48³, node step ÷ zone-cycle": runs["blast 48³"]["step"] * solid,
        "the same on hexahedra": runs["blast 48³, hexahedra"]["step"] * solid,
        "flute 16³ ÷ Athena++": flute["seconds"] * solid / athena.FLUTE_32,
    }


def error_rows(runs: dict[str, Result]) -> list[list[str]]:
    """The errors of v in the runs that Athena++ does not match, and its own."""
    errors = {
        twisted_title(cells, field): error
        for field, (_, error) in athena.TWISTED_CELL.items()
        for cells in (16, 32)
    } | {"flute 16³": athena.FLUTE_ERROR}
    return [[title, f"{runs[title]['v']:.1e}", f"{error:.1e}"] for title, error in errors.items()]


def solid_rate(binary: Path | None) -> float | None:
    """Athena++'s zone-cycles a second at 48³, in the better of two runs."""
    if binary is None:
        return None
    return max(athena.zone_cycles_per_second(binary, (48, 48, 48), 25) for _ in range(2))


def model_tables(binary: Path | None) -> str:
    """The model problems, mostly in periodic boxes."""

    def athena_rates() -> list[float]:
        sizes = (((256, 256, 1), 100), ((48, 48, 48), 25))
        return [athena.zone_cycles_per_second(binary, *size) for size in sizes if binary]

    seconds_to_first_step(False)  # Compiles the kernels, whose memory is not a run's.
    before, runs = athena_rates(), measure()
    # Athena++ gets the better of its two timings.
    rates = list(map(max, before, athena_rates()))
    plain = work("plain_firedrake", cells=128)["step"]
    cold, warm = seconds_to_first_step(True), min(seconds_to_first_step(False) for _ in range(3))
    imported, import_memory = min(bare_import() for _ in range(3))

    header = ["run", "nodes", "step", "Euler", "magnetic", "rest", "Newton / Krylov", "kB a node"]
    parts = [
        format_table("Microseconds per node and step", header, run_rows(runs, import_memory)),
        format_table("Errors of v", ["run", "ours", "Athena++"], error_rows(runs)),
        f"The plain-Firedrake magnetic solve at 128²: {1e6 * plain:.1f} µs a node.",
        f"To the first step at 64²: {cold:.1f} s cold, {warm:.1f} s warm.",
        f"Importing Firedrake: {imported:.1f} s, and {import_memory / 1e9:.2f} GB.",
    ]
    ratios = own_ratios(runs, plain, warm / imported)
    if rates:
        parts.append(f"Athena++'s zone-cycles a second: {rates[0]:.3g}, in 3D {rates[1]:.3g}.")
        ratios = athena_ratios(runs, *rates) | ratios
    rows = [[name, f"{ratio:.3g}"] for name, ratio in ratios.items()]
    return "\n".join([*parts, format_table("Ratios", ["work", "ratio"], rows)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--athena", type=Path, help="an Athena++ binary for its Orszag-Tang problem"
    )
    parser.add_argument("--map", default="", help="a synoptic map for the corona")
    parser.add_argument("--field", type=float, default=300, help="the bipole's field")
    parts: dict[str, Callable[[], str]] = {
        "bipole": lambda: real_problems.bipoles(arguments.field, solid_rate(binary)),
        "corona": lambda: real_problems.coronas(arguments.map),
        "additions": real_problems.additions,
        "models": lambda: model_tables(binary),
        "physics": physics_table,
        "gravity": gravity_table,
        "data": data_table,
        "measuring": measuring_table,
    }
    parser.add_argument("--only", choices=parts, nargs="+", help="make just these tables")
    arguments = parser.parse_args()
    binary = arguments.athena
    if binary is not None and not os.access(binary, os.X_OK):
        parser.error(f"{binary} is not an executable file")
    for name in arguments.only or parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
