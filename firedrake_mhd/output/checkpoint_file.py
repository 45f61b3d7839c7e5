"""The checkpoint format: a Firedrake CheckpointFile, with a group of our own beside its data."""

from __future__ import annotations

import errno
import gc
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._version import __version__
from ..discrete.problem import Problem
from ..errors import SetupError
from ..meshes import name_boundaries
from ..model.geometry import Geometry
from ..model.names import unclashing
from ..state import State
from ..stepping.clock import Clock
from ..support.files import WriteError, check_room, draft_of, on_first_rank, replacing
from ..support.heap import leaving_no_garbage
from ..support.toolchain import check_toolchain
from .description import (
    check_names,
    check_numbers,
    constants_of,
    describe,
    read_description,
)
from .edge_values import at_lattice, from_lattice
from .untrusted import Forbidden, PlainCheckpointFile, check_contents, naming_damage, opened

FORMAT = 4
_RELEASED_FORMATS = (1, 3, 4)
_FORMAT_1_BUDGETS = ("boundary_mass", "boundary_energy", "gravity_work")
_GROUP = "firedrake_mhd"
_MEMORY = "memory-"  # No field has a hyphen in its name.
_HEADER_BYTES = 300_000
_MESH_WORDS = 20


def check_name(path: Path) -> None:
    """Refuse a path that PETSc would take for another."""
    if "${" in str(path):
        raise SetupError(
            f"a checkpoint's path cannot have ${{...}} in it, which PETSc would replace: {path}"
        )


@PETSc.Log.EventDecorator("MHDCheckpoint")
def save(
    path: Path,
    problem: Problem,
    state: State,
    identity: str,
    description: Mapping[str, Any],
    history: Mapping[str, np.ndarray],
) -> None:
    """Write a checkpoint under another name, and then rename it."""
    comm = problem.mesh.comm
    totals = comm.allreduce(np.array(list(state.budgets.values())))
    description = {
        **description,
        **describe(problem, state.spaces, identity),
        "fields": list(state.fields),
        "memory": list(state.memory),
        "budgets": dict(zip(state.budgets, totals.tolist(), strict=True)),
    }

    def finish() -> None:
        # Through a Python file, since HDF5's own driver needs locks that a cluster may not have.
        with (
            replacing(path, is_begun=True) as draft,
            draft.open("r+b") as raw,
            h5py.File(raw, "r+") as file,
        ):
            group = file.create_group(_GROUP)
            group.attrs["format"] = FORMAT
            group["description"] = json.dumps(description)
            columns = group.create_group("history", track_order=True)
            for name, column in history.items():
                columns[name] = column

    with leaving_no_garbage(comm):
        _save_functions(path, state, sum(column.nbytes for column in history.values()))
    on_first_rank(comm, finish)


def _save_functions(path: Path, state: State, further_bytes: int) -> None:
    mesh = state.spaces.cells.mesh
    functions = state.fields | {_MEMORY + name: f for name, f in state.memory.items()}
    functions = {
        name: at_lattice(state.spaces, function) if _is_edge_part(state, name) else function
        for name, function in functions.items()
    }
    # HDF5 seldom survives a write that fails, and on several ranks never.
    size = size_bound(mesh, functions.values()) + further_bytes
    on_first_rank(mesh.comm, lambda: check_room(path, size))
    draft = draft_of(path)
    file = None
    try:
        file = fd.CheckpointFile(str(draft), "w", comm=mesh.comm)
        file.save_mesh(mesh)
        for name, function in functions.items():
            file.save_function(function, name=name)
        file.close()
    except (PETSc.Error, OSError, RuntimeError) as error:
        if mesh.comm.size > 1:
            raise
        if file is not None:
            os.truncate(draft, 0)  # Closing needs room too.
            with suppress(PETSc.Error, OSError, RuntimeError):
                file.close()
        draft.unlink(missing_ok=True)
        message = f"cannot write {path}: HDF5 failed, as it does when the disk fills up"
        raise WriteError(errno.EIO, message) from error


def size_bound(mesh: fd.MeshGeometry, functions: Iterable[fd.Function]) -> int:
    """More bytes than Firedrake takes for a mesh and some functions."""
    stored = [mesh.coordinates, *functions]
    if mesh.extruded:
        stored.append(mesh._base_mesh.coordinates)
    points = mesh.topology_dm.getChart()[1]
    values = sum(function.dat.data_ro.nbytes for function in stored)
    local = values + points * np.dtype(PETSc.IntType).itemsize * (_MESH_WORDS + 3 * len(stored))
    return _HEADER_BYTES + mesh.comm.allreduce(local)


def read_header(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A checkpoint's description and history, read by this rank alone."""
    if not path.is_file():
        raise SetupError(f"there is no checkpoint file {path}")
    with naming_damage(f"the checkpoint {path}"), opened(path) as file:
        check_contents(file)
        if _GROUP not in file:
            raise SetupError(f"{path} is not a checkpoint of firedrake_mhd")
        group = file[_GROUP]
        if (found := group.attrs["format"]) > FORMAT:
            raise SetupError(
                f"the checkpoint {path} has format {found}, which is newer "
                f"than format {FORMAT} of firedrake_mhd {__version__}: upgrade the package"
            )
        if found not in _RELEASED_FORMATS:
            raise SetupError(
                f"the checkpoint {path} has format {found}, which no release has written: "
                "go on from it with the code that wrote it"
            )
        description = read_description(group)
        if found == 1:
            description["budgets"] = dict(
                zip(_FORMAT_1_BUDGETS, description["budget"], strict=True)
            )
        history = {name: column[()] for name, column in group["history"].items()}
        _check_header(description, history)
        return description, history


def _check_header(description: dict[str, Any], history: dict[str, np.ndarray]) -> None:
    budgets, totals, stored = (description[key] for key in ("budgets", "totals", "settings"))
    check_names([*history, *budgets, *description.get("fields", ()), *stored["objects"]])
    check_names(description.get("memory", ()))
    check_numbers(
        [*budgets.values(), *totals.values(), *vars(Clock(**description["clock"])).values()]
    )
    table = np.array([history["time"], history["step"], *history.values()])
    if table.ndim != 2 or not table.size or table.dtype != float or totals.keys() - history.keys():
        raise Forbidden("its history is not a table of numbers")
    if not np.isfinite(table[:2]).all():
        raise Forbidden("its history has a time that is not finite")


class Stored:
    """A checkpoint in memory.

    Attributes:
        description: All but the arrays.
        history: The diagnostics so far.
        mesh: The mesh, with its boundaries' names.
        memory: That of the state.
    """

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        check_name(path)
        check_toolchain(comm)
        self._path = path
        gc.collect()  # A simulation that this one replaces may still hold its memory.
        description, history = on_first_rank(comm, lambda: read_header(path))
        with naming_damage(f"the checkpoint {path}"), PlainCheckpointFile(path, comm) as file:
            self.mesh = file.load_mesh(description["mesh"])
            parts = description["problem"]["components"] - self.mesh.geometric_dimension
            names = ["conserved", *(f"magnetic_field_{k}" for k in range(parts + 1))]
            names += [name for name in description.get("fields", ()) if name not in names]
            functions = {name: file.load_function(self.mesh, name) for name in names}
            self.memory = {
                name: file.load_function(self.mesh, _MEMORY + name)
                for name in description.get("memory", ())
            }
        name_boundaries(self.mesh, description["boundary_names"])
        geometry = Geometry(self.mesh, description["problem"]["geometry"])

        def renamed(named: dict[str, Any]) -> dict[str, Any]:
            return {unclashing(name, geometry): value for name, value in named.items()}

        self._functions = renamed(functions)
        self.history = renamed(history)
        description["budgets"] = renamed(description["budgets"])
        self.description = description

    def check_problem(self, problem: Any) -> None:
        """Refuse a problem in which the stored unknowns would mean something else."""
        if not isinstance(problem, Problem):
            raise SetupError(f"make_problem must return a Problem, not {type(problem).__name__}")
        if problem.mesh is not self.mesh:
            raise SetupError("make_problem must build the Problem on the mesh that it is given")
        for name, value in constants_of(problem).items():
            if value != (stored := self.description["problem"].get(name)):
                raise SetupError(
                    f"make_problem gives {name} = {value!r}, but the checkpoint {self._path} "
                    f"has {stored!r}"
                )

    def fill(self, state: State) -> None:
        """Set a state to the stored one. What only the new problem has starts afresh."""
        for name, function in state.fields.items():
            if (stored := self._functions.get(name)) is None:
                continue
            if _is_edge_part(state, name):
                function.dat.data_wo[:] = from_lattice(state.spaces, stored)
            elif stored.ufl_element() == function.ufl_element():
                function.dat.data_wo[:] = stored.dat.data_ro
            else:
                raise SetupError(f"the field {name!r} has other elements in {self._path}")
        for name in self._functions.keys() - state.fields.keys():
            raise SetupError(
                f"the checkpoint {self._path} has the field {name!r}, which would be lost: give "
                "make_problem the term that adds it, or that tracer"
            )
        for name, stored in self.memory.items():
            if _is_edge_part(state, _MEMORY + name):
                state.memory[name] = fd.Function(state.spaces.parts[0])
                state.memory[name].dat.data_wo[:] = from_lattice(state.spaces, stored)
            else:
                state.memory.setdefault(name, stored)
        # A stored budget stays in the history, also if its term has gone.
        first = self.mesh.comm.rank == 0
        stored_budgets = {name: first * v for name, v in self.description["budgets"].items()}
        state.budgets = stored_budgets | {n: 0.0 for n in state.budgets if n not in stored_budgets}

    def in_stored_order(self, row: dict[str, float]) -> dict[str, float]:
        """A row of the history with the stored columns in their places, and any new ones last."""
        return {name: row[name] for name in self.history if name in row} | row

    def check_totals(self, diagnostics: Mapping[str, float]) -> None:
        """Refuse a state that is not the one saved. HDF5 does not notice damage inside arrays."""
        for name, saved in self.description["totals"].items():
            if not abs(diagnostics[name] - saved) <= 1e-10 * abs(saved):
                raise SetupError(
                    f"the checkpoint {self._path} is truncated or damaged: its {name} is "
                    f"{diagnostics[name]!r}, not {saved!r}"
                )


# CheckpointFile would store an edge element through a global projection. Values at each cell's
# lattice need no solve, and determine the field on cells that are not affine too.
def _is_edge_part(state: State, name: str) -> bool:
    names = ("magnetic_field_0", f"{_MEMORY}first_magnetic_field_0")
    return name in names and state.spaces.cells.dimension > 1
