"""The command `plot`."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from PIL import Image

from ..analysis.plotting import plot_fields
from ..analysis.quantities import expression_of
from ..analysis.solution import Solution
from ..cases import Case
from ..discrete.lattice import Lattice
from ..errors import SetupError, on_all_ranks
from ..output.loading import Frame, load
from ..simulation import Simulation
from ..support.files import make_writable_folder, on_first_rank, replacing
from . import measuring
from .folder import CHECKPOINT, PLAN, SNAPSHOTS, load_plan

_FILM_DPI = 80
_MILLISECONDS = 150


def plot(options: dict[str, Any]) -> None:
    """Draw a stored frame, or a film of all."""
    comm = MPI.COMM_WORLD
    source = Path(os.path.expanduser(options["source"]))
    is_film = options.get("film", False)
    panels, view = Case.panels, Case.view
    solution: Solution | None = None
    if on_first_rank(comm, (source / PLAN).is_file):
        folder, source = source, source / SNAPSHOTS
        plan = on_first_rank(comm, lambda: load_plan(folder))
        panels, view = plan.case.panels, plan.case.view
        # A folder of a release without snapshots has its last state in the checkpoint.
        if not (on_first_rank(comm, source.exists) or is_film or "time" in options):
            solution = Simulation.from_checkpoint(folder / CHECKPOINT, plan.problem)
    solution = solution or load(source, options.get("time"))
    kind = measuring.kind_of(options, solution)
    if kind == "free_energy":
        measuring.print_free_energy(solution)
        return
    default = source.with_name("film.gif" if is_film else f"{kind}_{solution.time:.6g}.png")
    target = Path(os.path.expanduser(options.get("output", default)))
    if is_film and target.suffix.lower() != ".gif":
        raise SetupError(f"a film needs a name that ends in .gif, not {target}")
    if on_first_rank(comm, lambda: os.path.lexists(target)) and not options.get("overwrite"):
        raise SetupError(f"{target} exists: choose another --output, or give --overwrite")
    view = {"plane": _plane(*options["plane"])} if "plane" in options else view
    keywords = {"field_lines": options.get("field_lines", 0), **view}
    quantities = options.get("quantities", panels)
    if kind != "frame":
        measuring.draw(kind, solution, options, target)
    elif is_film:
        assert isinstance(solution, Frame)
        _film(solution, quantities, target, keywords)
    else:
        plot_fields(solution, quantities, path=target, **keywords)
    print(f"See {target}")


def _plane(name: str, position: str) -> tuple[str, float]:
    try:
        return name, float(position)
    except ValueError:
        raise SetupError(f"--plane needs a name and a number, not {position!r}") from None


def _film(last: Frame, quantities: list[str], target: Path, keywords: dict[str, Any]) -> None:
    """All frames have the same scales."""
    comm = last.mesh.comm
    images = []
    on_first_rank(comm, lambda: make_writable_folder(target.parent))
    plt.close(plot_fields(last, quantities, **keywords))  # Refuses bad names at once.
    ranges = np.array(comm.allreduce(list(_ranges(last, quantities))))
    limits = list(zip(ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0), strict=True))
    for time in last.times:
        if figure := plot_fields(last.at(time), quantities, limits=limits, **keywords):
            figure.savefig(picture := io.BytesIO(), format="png", dpi=_FILM_DPI)
            plt.close(figure)
            images.append(picture)
    with on_all_ranks(comm):
        if images:
            first, *rest = map(Image.open, images)
            with replacing(target) as draft:
                first.save(
                    draft, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0
                )


def _ranges(last: Frame, quantities: list[str]) -> Iterator[list[np.ndarray]]:
    lattice = Lattice(last.state.spaces.cells, 1)
    for frame in map(last.at, last.times):
        values = lattice.evaluate([expression_of(frame, name) for name in quantities])
        yield [values.min(axis=(0, 1), initial=np.inf), values.max(axis=(0, 1), initial=-np.inf)]
