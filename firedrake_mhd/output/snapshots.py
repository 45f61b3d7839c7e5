"""Frames of the discrete fields, for analysis in Python."""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..discrete.points import is_pointwise
from ..errors import on_all_ranks
from ..support.files import check_room, draft_of, on_first_rank, replacing_together
from ..support.heap import leaving_no_garbage
from . import snapshot_file
from .base import Run
from .checkpoint_file import size_bound
from .description import describe, toroidal_power
from .hdf5_output import Hdf5Output
from .journal import Moment
from .schedule import same_time
from .stored_rows import StoredRows, functions_of, kind_of

_MOST_RESERVED = 1000  # Frames at once, in case the run's final time is far beyond its real end.


class Snapshots(Hdf5Output):
    """One HDF5 file of frames for :func:`load`: the first, those of a schedule, and the last.

    A kill at any moment leaves all earlier frames whole, and a restart goes on with the file.

    Args:
        path: The file.
        interval: Write at the multiples of this simulation time.
        step_interval: Write at the multiples of this number of steps.
        wall_interval: Write after this many seconds.
        overwrite: Whether to replace the file of another run.
    """

    def _read_identity(self) -> str:
        self._found = snapshot_file.contents(self._path)
        return self._found.description["identity"]

    def _check(self, run: Run) -> None:
        spaces = run.simulation.state.spaces
        functions = functions_of(run.simulation.splitting.state)
        self._kinds = {name: kind_of(spaces, name, f) for name, f in functions.items()}
        self._shapes = {name: function.ufl_shape for name, function in functions.items()}
        self._old_power = toroidal_power({}, spaces.cells)
        super()._check(run)

    def _keep_surplus(self, run: Run) -> bool:
        found = self._found
        total, count = len(found.moments), run.journal.count_passed(found.moments)
        shapes = {n: found.shapes.get(f"fields/{n}", ())[1:] for n in found.description["fields"]}
        is_alike = (found.description["fields"], shapes) == (self._kinds, self._shapes)
        power = found.description.get("toroidal_power", self._old_power)
        if not (count and is_alike and power == run.simulation.state.spaces.power):
            if total:
                self._keep_whole(run)
            return False
        if count < total:
            # The few frames that a kill leaves over must not cost a copy of a huge file.
            frames = range(0 if count <= total - count else count, total)
            snapshot_file.copy(self._path, run.earlier.place_for(self._path), frames, len(frames))
        return True

    def _start(self, run: Run) -> None:
        simulation = run.simulation
        self._rows = StoredRows(simulation.state.spaces, self._kinds.values())
        self._times: list[float] = []
        if self._continues:
            self._rows.match(self._path)
            self._times, self._capacity = on_first_rank(run.comm, lambda: self._rewind(run))
        else:
            self._capacity = self._expected(run)
            self._create(run)
        is_due = self._schedule.is_due(simulation.time, simulation.steps, 0)
        if not self._times or (is_due and self._is_owed(run)):
            self._append(run)

    def _rewind(self, run: Run) -> tuple[list[float], int]:
        """Drop the frames beyond the simulation's past. Returns the others' times, and the room."""
        found = self._found
        count = run.journal.count_passed(found.moments)
        if "mark" in found.shapes:
            snapshot_file.set_count(self._path, count)
        else:
            snapshot_file.copy(self._path, self._path, range(count), found.capacity)
        return [moment.time for moment in found.moments[:count]], found.capacity

    def _is_owed(self, run: Run) -> bool:
        return not (self._times and same_time(run.simulation.time, self._times[-1]))

    @PETSc.Log.EventDecorator("MHDWriteSnapshot")
    def _append(self, run: Run) -> None:
        path = self._path
        number = len(self._times)
        if number == self._capacity:
            room = number + max(number, self._expected(run))
            on_first_rank(run.comm, lambda: snapshot_file.copy(path, path, range(number), room))
            self._capacity = room
        blocks: dict[str, snapshot_file.Block] = {}
        if run.comm.rank == 0:
            blocks = {name: ((number,), value) for name, value in run.moment._asdict().items()}
        functions = functions_of(run.simulation.splitting.state)
        for name, kind in self._kinds.items():
            values = self._rows.to_share(kind, functions[name])
            blocks[f"fields/{name}"] = (number, self._rows.shares[kind].start), values
        with on_all_ranks(run.comm):
            snapshot_file.write(path, blocks)
        on_first_rank(run.comm, lambda: snapshot_file.set_count(path, number + 1))
        self._times.append(run.simulation.time)

    def _close(self, run: Run) -> None:
        self._rows = None  # type: ignore[assignment]

    def _expected(self, run: Run) -> int:
        """How many frames this call of `run` is likely to write."""
        span = (run.until - run.simulation.time) / (self._schedule.interval or math.inf)
        return 2 + math.ceil(min(np.nan_to_num(span), _MOST_RESERVED))

    def _create(self, run: Run) -> None:
        problem = run.simulation.problem
        spaces = run.simulation.state.spaces
        mesh = problem.mesh
        rows = self._rows
        functions = functions_of(run.simulation.splitting.state)
        size = size_bound(mesh, [])
        on_first_rank(run.comm, lambda: check_room(self._path, size))
        draft = str(draft_of(self._path))
        with leaving_no_garbage(mesh.comm), fd.CheckpointFile(draft, "w", comm=mesh.comm) as file:
            file.save_mesh(mesh)
        description = {
            **describe(problem, spaces, run.journal.identity),
            "element": [spaces.family, spaces.degree],
            "fields": self._kinds,
            "elements": {
                name: repr(function.ufl_element())
                for name, function in functions.items()
                if self._kinds[name].startswith("degree") and is_pointwise(function)
            },
            "tracers": list(run.simulation.state.tracers),
        }
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(Moment._fields, ())
        for name, kind in self._kinds.items():
            shapes[f"fields/{name}"] = (rows.totals[kind], *self._shapes[name])
        sizes = {kind: (total, spaces.cells.dimension) for kind, total in rows.totals.items()}
        places = {f"places/{k}": ((rows.shares[k].start,), own) for k, own in rows.places.items()}
        arguments = self._path, description, sizes, shapes, self._capacity
        with replacing_together(run.comm, self._path):
            on_first_rank(run.comm, lambda: snapshot_file.lay_out(*arguments))
            with on_all_ranks(run.comm):
                snapshot_file.write(draft_of(self._path), places)
