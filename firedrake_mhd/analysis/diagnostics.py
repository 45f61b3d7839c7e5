"""The numbers of one row of the history."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc

from ..compiled.batches import batch_count, in_batches, lane_count, zeros
from ..compiled.parloops import Program
from ..discrete.problem import DiscreteProblem
from ..magnetic.measures.shared import Measures
from ..model.gas import adiabatic_index
from ..state import BUDGETS, State
from ..stepping.clock import Clock

_HERE = Path(__file__).parent
_GROUP = 64  # Batches that share one partial sum.


class _Sum(IntEnum):
    MASS = 0
    KINETIC = 1
    INTERNAL = 2
    ENTROPY = 3
    MOMENTUM = 4  # The first of its components.


class _Minimum(IntEnum):
    DENSITY = 0
    PRESSURE = 1


def drifts(history: Mapping[str, np.ndarray]) -> dict[str, float]:
    """How far a run's budgets are from closing, relatively, and its largest weak divergence."""
    held = {"total_energy", "kinetic_energy", "internal_energy", "magnetic_energy"}
    if "gravitational_mass" not in history:  # Else it is the budget of a term with that name.
        held.add("gravitational_energy")

    def added(*endings: str) -> np.ndarray:
        return np.sum(
            [history[n] for n in history if n.endswith(endings) and n not in held], axis=0
        )

    mass = history["mass"] - added("_mass")
    energy = history["total_energy"] - added("_energy", "_work")
    found = {
        "mass": np.abs(mass - mass[0]).max() / history["mass"].max(),
        "energy": np.abs(energy - energy[0]).max() / history["total_energy"].max(),
        "divergence": history["weak_divergence"].max(),
    }
    for name in (n.removesuffix("_total") for n in history if n.endswith("_total")):
        left = history[f"{name}_total"] - history[f"{name}_added"]
        found[f"tracer {name}"] = (np.nanmax(left) - np.nanmin(left)) / history["mass"].max()
    return found


class Diagnostics:
    """Measures a state."""

    def __init__(self, problem: DiscreteProblem, state: State, measures: Measures) -> None:
        self._cells = problem.cells
        self._permeability = problem.permeability
        self._state = state
        self._measures = measures
        lanes = lane_count(problem.cells.comm)
        lumped_mass = in_batches(problem.cells.lumped_mass, lanes, 0)
        self._arrays = {
            "lumped_mass": lumped_mass,
            "unknowns": zeros(lumped_mass.size, problem.components + 2),
            "sums": zeros(
                batch_count(len(lumped_mass), _GROUP), _Sum.MOMENTUM + problem.components, lanes
            ),
            "minima": zeros(len(_Minimum), lanes),
        }
        self._kernel = Program(
            problem.cells.comm,
            [_HERE.parent / "compiled/gas.h", _HERE / "diagnostics.c"],
            constants={
                "GROUP": _GROUP,
                "COMPONENTS": problem.components,
                "COVOLUME": problem.gas.covolume > 0,
            },
            arrays=self._arrays,
            numbers={"gamma": adiabatic_index(problem.gas), "covolume": problem.gas.covolume},
            enums=[_Sum, _Minimum],
        ).loop("fluid_diagnostics", range(len(lumped_mass)))

    @PETSc.Log.EventDecorator("MHDDiagnostics")
    def measure(self, clock: Clock) -> dict[str, float]:
        """The same numbers on every rank, from one collective call."""
        self._measure_fluid()
        self._measures.measure(self._state.field_parts)
        totals = {f"{name}_total": total for name, total in self._state.tracer_totals().items()}
        if self._cells.geometry.is_axisymmetric:
            arms = self._cells.lumped_mass * self._cells.node_radii
            totals["angular_momentum"] = arms @ self._state.conserved.dat.data_ro[:, 3]
        totals |= {name: measure() for name, measure in self._state.measures.items()}
        budgets = self._state.budgets | totals
        least = self._arrays["minima"][[_Minimum.DENSITY, _Minimum.PRESSURE]].min(axis=1)
        sums = [part.sum() for part in np.swapaxes(self._arrays["sums"], 0, 1).copy()]
        local = [*least, -self._measures.divergence, self._measures.field_squared]
        local += [*budgets.values(), *sums]
        rows = np.empty((self._cells.comm.size, len(local)))
        self._cells.comm.Allgather(np.array(local), rows)
        min_density, min_pressure, divergence = rows[:, :3].min(axis=0).tolist()
        field_squared, *summed = rows[:, 3:].sum(axis=0).tolist()
        booked = dict(zip(budgets, summed, strict=False))
        gas = summed[len(budgets) :]
        kinetic, internal, momentum = gas[_Sum.KINETIC], gas[_Sum.INTERNAL], gas[_Sum.MOMENTUM :]
        magnetic = self._permeability * field_squared / 2
        rms = (field_squared / self._cells.volume) ** 0.5
        axes = self._cells.geometry.component_names
        # Programs read a CSV file by position, so a new column must go after all of these.
        row = {
            "time": clock.time,
            "step": clock.steps,
            "dt": clock.dt,
            "mass": gas[_Sum.MASS],
            **{f"momentum_{axis}": value for axis, value in zip(axes, momentum, strict=False)},
            "total_energy": kinetic + internal + magnetic,
            "kinetic_energy": kinetic,
            "internal_energy": internal,
            "magnetic_energy": magnetic,
            "entropy": gas[_Sum.ENTROPY],
            "min_density": min_density,
            "min_pressure": min_pressure,
            "weak_divergence": abs(divergence) / rms if rms else 0.0,
            **{name: booked[name] for name in ("boundary_mass", "boundary_energy", "gravity_work")},
            "fast_courant": clock.fast_courant,
            "newton_iterations": clock.newton_iterations,
            "krylov_iterations": clock.krylov_iterations,
            "rejections": clock.rejections,
            **{name: booked[name] for name in ("equilibrium_work", "artificial_heating")},
            **{name: value for name, value in booked.items() if name not in BUDGETS},
        }
        row["step_limit"] = float(clock.limit)
        return row | {name: booked[name] for name in BUDGETS if name not in row}

    def _measure_fluid(self) -> None:
        arrays = self._arrays
        unknowns = self._state.conserved.dat.data_ro
        owned = len(unknowns)
        arrays["unknowns"][:owned] = unknowns
        arrays["unknowns"][owned:] = unknowns[:1]
        arrays["sums"][:] = 0
        arrays["minima"][:] = np.finfo(float).max
        self._kernel()
