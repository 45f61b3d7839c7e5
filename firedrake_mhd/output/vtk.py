"""Frames for ParaView."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..calculus import lifted
from ..errors import SetupError, on_all_ranks
from ..files import make_writable_folder, on_first_rank, write_atomically
from ..lattice import Lattice
from ..problem import discretised
from ..quantities import expression_of
from .base import FileOutput, Journal, Run
from .schedule import Schedule, same_time

_FIELDS = ("density", "velocity", "pressure", "magnetic_flux_density", "current_density")
_INDEX = """<?xml version="1.0" ?>
<!-- firedrake_mhd run {identity} -->
<VTKFile type="Collection" version="0.1" byte_order="LittleEndian">
<Collection>
{entries}</Collection>
</VTKFile>
"""
_ENTRY = re.compile(r'<DataSet timestep="([^"]+)" file="[^"]+" />\n')


class VTK(FileOutput):
    """ParaView frames: the first, those of a schedule, and the last.

    They hold `density`, `velocity`, `pressure`, `magnetic_flux_density` (B = μH) and
    `current_density` (curl H), at the corners of each cell, so the field keeps its jumps.

    Args:
        path: The .pvd file. The frames go into a folder of the same name beside it.
        interval: Write at the multiples of this simulation time.
        step_interval: Write at the multiples of this number of steps.
        wall_interval: Write after this many seconds.
        expressions: Further fields by name: scalar or vector UFL, or names of quantities.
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
        if self._path.suffix != ".pvd" or re.search('[<&"]', self._path.name):
            raise SetupError(f'a VTK file needs a name that ends in .pvd, without <&": not {path}')
        if not isinstance(expressions, Mapping | None):
            raise SetupError("expressions must be a dictionary from names to UFL expressions")
        self._extra = dict(expressions or {})
        for name in self._extra:
            if name in _FIELDS:
                raise SetupError(f"every frame has {name!r}: give the expression another name")
            if not isinstance(name, str) or not re.fullmatch(r'[^<&"]+', name, re.ASCII):
                raise SetupError(f'an expression needs a name without <&", not {name!r}')
            if not name.isascii():
                raise SetupError(f"an expression needs an ASCII name, not {name!r}")

    def _check(self, run: Run) -> None:
        self._expressions = {}
        for name, quantity in {**{name: name for name in _FIELDS}, **self._extra}.items():
            expression = expression_of(run.simulation, quantity)
            if expression.ufl_shape not in ((), (1,), (2,), (3,)):
                raise SetupError(f"{name!r} must be a scalar, or a vector of up to 3 components")
            self._expressions[name] = expression
        super()._check(run)

    def _inspect(self, journal: Journal) -> bool:
        continues = super()._inspect(journal)
        make_writable_folder(self._path.with_suffix(""))
        return continues

    def _is_own(self, journal: Journal) -> bool:
        return journal.identity in self._path.read_text(errors="replace")

    def _existing(self) -> list[Path]:
        return [*super()._existing(), *self._frame_files()]

    def _frame_files(self) -> dict[Path, int]:
        """The files of all frames, with the number of each one's frame."""
        folder = self._path.with_suffix("")
        pattern = re.compile(re.escape(folder.name) + r"_(\d+)(_\d+)?\.p?vtu")
        matches = {path: pattern.fullmatch(path.name) for path in folder.glob("*vtu")}
        return {path: int(match[1]) for path, match in matches.items() if match}

    def _open(self, run: Run) -> None:
        simulation = run.simulation
        self._last_time = on_first_rank(run.comm, lambda: self._rewind(run))
        self._file = fd.VTKFile(str(self._path), comm=simulation.problem.mesh.comm, mode="a")
        self._fields = _CornerFields(run, self._expressions)
        if self._last_time is None or self._schedule.is_due(simulation.time, simulation.steps, 0):
            self._write(run)

    def _rewind(self, run: Run) -> float | None:
        """Drop the frames that are another run's, or later than now. Returns the last time."""
        now = run.simulation.time
        entries = _ENTRY.finditer(self._path.read_text() if self._continues else "")
        kept = [entry for entry in entries if float(entry[1]) <= now]
        text = "".join(entry[0] for entry in kept)
        write_atomically(self._path, _INDEX.format(identity=run.journal.identity, entries=text))
        for path, number in self._frame_files().items():
            if number >= len(kept):
                path.unlink()
        return float(kept[-1][1]) if kept else None

    @PETSc.Log.EventDecorator("MHDWriteFrame")
    def _write(self, run: Run) -> None:
        time = run.simulation.time
        if self._last_time is not None and same_time(time, self._last_time):
            return
        functions = self._fields.update()
        with on_all_ranks(run.comm):
            self._file.write(*functions, time=time)
        self._last_time = time

    def _close(self, run: Run) -> None:
        self._file = self._fields = None  # type: ignore[assignment]


class _CornerFields:
    """Evaluates all fields in one kernel, since each kernel adds to the start-up time."""

    def __init__(self, run: Run, expressions: Mapping[str, Any]) -> None:
        lattice = Lattice(discretised(run.simulation.problem).cells, 1)
        columns: list[Any] = []
        self._functions = []
        for name, expression in expressions.items():
            is_vector = bool(expression.ufl_shape)
            columns += list(lifted(expression)) if is_vector else [expression]
            self._functions.append(
                lattice.vectors(3, name) if is_vector else fd.Function(lattice.space, name=name)
            )
        self._values = lattice.vectors(len(columns))
        self._interpolation = fd.interpolate(fd.as_vector(columns), self._values.function_space())

    def update(self) -> list[fd.Function]:
        fd.assemble(self._interpolation, tensor=self._values)
        ends = np.cumsum([function.dat.cdim for function in self._functions])
        blocks = np.hsplit(self._values.dat.data_ro, ends[:-1])
        for function, block in zip(self._functions, blocks, strict=True):
            function.dat.data_wo[:] = block if function.ufl_shape else block[:, 0]
        return self._functions
