"""Reading the frames that Snapshots has written."""

from __future__ import annotations

import copy
import os
import warnings
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..discrete.problem import DiscreteProblem, Problem
from ..discrete.spaces import FieldSpaces
from ..errors import SetupError, checked_number, on_all_ranks
from ..meshes import name_boundaries
from ..model.boundaries import Wall
from ..model.gas import IdealGas, IsothermalGas
from ..model.geometry import Geometry
from ..model.names import unclashing
from ..model.primitive import Primitive
from ..state import State, StateView
from ..support.files import checked_path, on_first_rank
from ..support.toolchain import check_toolchain
from . import snapshot_file
from .checkpoint_file import check_name
from .description import toroidal_power
from .stored_rows import StoredRows, functions_of
from .untrusted import Forbidden, PlainCheckpointFile, naming_damage, plain_element


def load(
    path: str | os.PathLike[str], time: float | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Frame:
    """Read one frame of a file that :class:`Snapshots` wrote, on any number of ranks.

    Args:
        path: The file.
        time: The frame's. The default is the last. Between two frames it is the nearer, with a
            warning.
        comm: The ranks that take part.

    Raises:
        SetupError: If the file is missing, damaged, altered or of a newer format, or the time is
            beyond its frames.
    """
    return Frame(checked_path(path), time, comm)


class Frame:
    """A stored solution, which is sampled, plotted and compared as a :class:`Simulation` is.

    Attributes:
        mesh: The mesh, with its boundaries' names.
        state: The solution, as a simulation's.
        time, steps: The frame's.
        times: Those of all frames of the file.
        problem: Has the run's mesh, gas, permeability and geometry, and nothing else of it.
    """

    def __init__(self, path: Path, time: float | None, comm: MPI.Comm) -> None:
        check_name(path)
        check_toolchain(comm)
        found = on_first_rank(comm, lambda: snapshot_file.contents(path))
        self._path = path
        self._comm = comm
        self._contents = found
        self.times = np.array([moment.time for moment in found.moments])
        number = self._number_at(time)
        description = found.description
        with naming_damage(str(path)):
            with PlainCheckpointFile(path, comm) as file:
                self.mesh = file.load_mesh(description["mesh"])
            name_boundaries(self.mesh, description["boundary_names"])
            self.problem = _bare_problem(self.mesh, description)
            discrete = self._discrete = DiscreteProblem(self.problem)
            family, degree = description["element"]
            power = toroidal_power(description, discrete.cells)
            self._spaces = FieldSpaces(discrete.cells, discrete.components, family, degree, power)
            self._rows = StoredRows(self._spaces, description["fields"].values())
            self._rows.match(path)
        self._read(number)

    def at(self, time: float) -> Frame:
        """Another frame of the file, on the same mesh, so that the two can be in one expression."""
        other = copy.copy(self)
        other._read(self._number_at(time))
        return other

    def _number_at(self, time: float | None) -> int:
        if not len(times := self.times):
            raise SetupError(f"{self._path} has no frames yet")
        time = times[-1] if time is None else checked_number("time", time)
        number = int(np.abs(times - time).argmin())
        round_off = 1e-9 * np.abs(times).max()
        if not times[0] - round_off <= time <= times[-1] + round_off:
            span = f"from {times[0]:.9g} to {times[-1]:.9g}"
            raise SetupError(f"the time is {time:.9g}, but the frames in {self._path} are {span}")
        with on_all_ranks(self._comm):
            if abs(times[number] - time) > round_off and self._comm.rank == 0:
                message = (
                    f"there is no frame at t = {time:.9g}: the nearest is at {times[number]:.9g}"
                )
                warnings.warn(message, stacklevel=4)
        return number

    def _read(self, number: int) -> None:
        state = State(self._discrete, self._spaces)
        moment = self._contents.moments[number]
        kinds = self._contents.description["fields"]
        with on_all_ranks(self._comm):
            arrays = self._stored_arrays(number)
        with naming_damage(str(self._path)):
            for name, kind in kinds.items():
                self._fill(state, name, kind, arrays[name])
        state.view.refresh()
        self.state: StateView = state.view
        self.time, self.steps = moment.time, moment.step

    def _stored_arrays(self, number: int) -> dict[str, np.ndarray]:
        moment = self._contents.moments[number]
        kinds = self._contents.description["fields"]
        with snapshot_file.opened(self._path) as group:
            mark = group["mark"][number] if "mark" in group else 0
            if (group["time"][number], mark) != (moment.time, moment.mark):
                raise SetupError(f"{self._path} has changed since it was loaded")
            for name, kind in kinds.items():
                if group[f"fields/{name}"].shape[1] != self._rows.totals[kind]:
                    raise Forbidden(f"the field {name!r} does not fit the mesh")
            shares = self._rows.shares
            return {name: group[f"fields/{name}"][number, shares[k]] for name, k in kinds.items()}

    def _fill(self, state: State, stored_name: str, kind: str, values: np.ndarray) -> None:
        known = functions_of(state)
        name = stored_name
        if name not in known:
            name = unclashing(name, self._spaces.cells.geometry)
        if name in known:
            self._rows.from_share(kind, values, known[name])
            return
        shape = self._contents.shapes[f"fields/{stored_name}"][1:]
        function = fd.Function(self._rows.space(kind, shape), name=name)
        self._rows.from_share(kind, values, function)
        if element := self._contents.description["elements"].get(stored_name):
            space = fd.FunctionSpace(self.mesh, plain_element(element))
            function = fd.Function(space, name=name).interpolate(function)
        state.add_field(name, function)


def _bare_problem(mesh: fd.MeshGeometry, description: dict[str, Any]) -> Problem:
    constants = description["problem"]
    gas: IdealGas | IsothermalGas
    if constants["temperature"] is None:
        gas = IdealGas(gamma=constants["gamma"], covolume=constants["covolume"])
    else:
        gas = IsothermalGas(sound_speed=constants["temperature"] ** 0.5)
    geometry = Geometry(mesh, constants["geometry"])
    density = 1 / (1 + gas.covolume) / 2
    still = Primitive(
        density=density,
        velocity=[0] * constants["components"],
        pressure=gas.pressure(density, 1.0),
        tracers={unclashing(name, geometry): 0 for name in description["tracers"]},
    )
    shared = {name: constants[name] for name in ("permeability", "geometry")}
    return Problem(mesh, initial=still, gas=gas, boundaries=Wall(), **shared)
