"""Frames for ParaView."""

from __future__ import annotations

import html
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from ..analysis.quantities import expression_of
from ..analysis.recovery import update_shown
from ..discrete.lattice import check_has_point_values
from ..errors import SetupError, on_all_ranks
from ..support.files import (
    WriteError,
    make_writable_folder,
    naming_failures,
    on_first_rank,
    stamp_of,
)
from .base import Run
from .file_output import FileOutput
from .frames import FrameIndex
from .journal import Journal, Moment
from .schedule import Schedule, same_time
from .vtk_fields import CornerFields

_FIELDS = ("density", "velocity", "pressure", "magnetic_flux_density", "current_density")


class VTK(FileOutput):
    """ParaView frames: the first, those of a schedule, and the last.

    They hold `density`, `velocity`, `pressure`, `magnetic_flux_density` (B = μH) and
    `current_density` (curl H), and any fields that terms have added. Values are at the corners of
    each cell, so the field keeps its jumps. On hexahedra of degree 1 it is recovered at the nodes.

    Args:
        path: The .pvd file. The frames go into a folder of the same name beside it.
        interval: Write at the multiples of this simulation time.
        step_interval: Write at the multiples of this number of steps.
        wall_interval: Write after this many seconds.
        expressions: Further fields by name: UFL, or names of quantities.
        overwrite: Whether to replace the frames of another run.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        interval: float | None = None,
        step_interval: int | None = None,
        wall_interval: float | None = None,
        expressions: Mapping[str, Any] | None = None,
        overwrite: bool = False,
    ) -> None:
        super().__init__(path, Schedule(interval, step_interval, wall_interval), overwrite)
        if self._path.suffix != ".pvd":
            raise SetupError(f"a VTK file needs a name that ends in .pvd, not {path}")
        if not self._path.name.isprintable():
            raise SetupError(f"a VTK file needs a name that can be printed, not {path!r}")
        self._index = FrameIndex(self._path)
        if not isinstance(expressions, Mapping | None):
            raise SetupError("expressions must be a dictionary from names to UFL expressions")
        self._extra = dict(expressions or {})
        for name in self._extra:
            if name in _FIELDS:
                raise SetupError(f"every frame has {name!r}: give the expression another name")
            if not (isinstance(name, str) and name and name.isprintable()):
                raise SetupError(f"an expression needs a name that can be printed, not {name!r}")

    def _check(self, run: Run) -> None:
        added = run.simulation.state.added_fields
        quantities = {name: name for name in (*_FIELDS, *added)} | self._extra
        self._expressions = {n: expression_of(run.simulation, q) for n, q in quantities.items()}
        for name, function in added.items():
            check_has_point_values(name, function)
            if self._expressions[name] is not function:
                raise SetupError(f"every frame has {name!r}: give the expression another name")
        super()._check(run)

    def _inspect(self, run: Run) -> bool:
        continues = super()._inspect(run)
        make_writable_folder(self._index.folder)
        return continues

    def _is_own(self, journal: Journal) -> bool:
        return self._index.read(journal.identity)

    def _existing(self) -> list[Path]:
        return super()._existing() + [self._index.folder] * bool(self._index.files())

    def _keep_whole(self, run: Run) -> None:
        if files := self._index.files():
            run.earlier.keep_folder(self._index.folder, list(files))
        super()._keep_whole(run)

    def _keep_surplus(self, run: Run) -> bool:
        index = self._index
        moments = [moment for moment, _ in index.entries.values()]
        count = run.journal.count_passed(moments)
        # The frames of a section had the other handedness before they had marks.
        if run.simulation.problem.geometry == "axisymmetric" and not all(m.mark for m in moments):
            count = 0
        index.entries = dict(itertools.islice(index.entries.items(), count))
        if count < len(moments) or index.later_files():
            self._keep_whole(run)
        return True

    def _start(self, run: Run) -> None:
        simulation = run.simulation
        index = self._index
        index.entries = on_first_rank(run.comm, lambda: self._rewind(run))
        self._file = _EscapingFile(str(self._path), comm=simulation.problem.mesh.comm, mode="a")
        self._file.vtu_basename = str(index.folder / index.stem)
        self._file.counter = itertools.count(index.next_number)
        self._fields = CornerFields(simulation.state.spaces, self._expressions)
        self._last_stamp = None if run.comm.rank else self._stamp_of_last_frame()
        is_due = self._schedule.is_due(simulation.time, simulation.steps, 0)
        if not index.entries or (is_due and self._is_owed(run)):
            self._append(run)

    def _rewind(self, run: Run) -> dict[int, tuple[Moment, str]]:
        """Delete the frames that the run does not go on from. Returns the others."""
        index = self._index
        if not self._continues:
            index.entries = {}
        index.write(run.journal.identity)
        with naming_failures(self._path):
            index.delete_later_files()
        return index.entries

    def _stamp_of_last_frame(self) -> Any:
        last = self._index.entries.get(self._index.next_number - 1)
        return last and stamp_of(self._index.folder / last[1])

    def _recover(self, run: Run) -> None:
        def keep_index_alone() -> bool:
            """While the frames are in place, their list can be written again from memory."""
            in_place = bool(self._last_stamp) and self._last_stamp == self._stamp_of_last_frame()
            if in_place:
                run.earlier.keep(self._path)
            return in_place

        if on_first_rank(run.comm, keep_index_alone):
            run.earlier.report(run.comm)
        else:
            super()._recover(run)

    def _is_owed(self, run: Run) -> bool:
        last = self._index.entries.get(self._index.next_number - 1)
        return not (last and same_time(run.simulation.time, last[0].time))

    @PETSc.Log.EventDecorator("MHDWriteFrame")
    def _append(self, run: Run) -> None:
        index = self._index
        update_shown(run.simulation.state, self._expressions.values())
        functions = self._fields.update()
        try:
            # VTKFile.write would also edit the .pvd file: in place, and in ASCII.
            with on_all_ranks(run.comm), naming_failures(index.folder):
                index.folder.mkdir(exist_ok=True)
                name = Path(self._file._write_vtu(*functions)).name
        except WriteError:
            on_first_rank(run.comm, index.delete_later_files)
            raise
        index.entries[index.next_number] = run.moment, name
        on_first_rank(run.comm, lambda: index.write(run.journal.identity))
        self._last_stamp = None if run.comm.rank else self._stamp_of_last_frame()

    def _close(self, run: Run) -> None:
        self._file = self._fields = None  # type: ignore[assignment]


class _EscapingFile(fd.VTKFile):
    """Firedrake puts the names of the fields and of the mesh into the XML as they are."""

    def _prepare_output(self, function: fd.Function, element: Any) -> Any:
        array = super()._prepare_output(function, element)
        escaped = html.escape(array.name).encode("ascii", "xmlcharrefreplace")
        return array._replace(name=escaped.decode())
