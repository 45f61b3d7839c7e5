"""What a run prints at its end."""

from __future__ import annotations

import time

import firedrake as fd

from ..analysis.diagnostics import drifts
from ..analysis.norms import error_norms
from ..cases import Case
from ..cases.smooth import ExactCase
from ..simulation import Simulation


def node_count(simulation: Simulation) -> int:
    """The nodes of the whole mesh."""
    return simulation.state.spaces.cells.nodal_space.dim()


class Stopwatch:
    """A callback that times the steps after the first, which compiles kernels."""

    def __init__(self, simulation: Simulation) -> None:
        self._first_step = simulation.steps + 1
        self._start = self._end = time.perf_counter()
        self._steps = 1

    def __call__(self, simulation: Simulation) -> None:
        """Note the time."""
        if simulation.steps <= self._first_step:
            self._start, self._end = self._end, time.perf_counter()
        else:
            self._steps = simulation.steps - self._first_step
            self._start = self._end if self._steps == 1 else self._start
            self._end = time.perf_counter()

    @property
    def seconds_per_step(self) -> float:
        """The mean, with the time for output."""
        return (self._end - self._start) / self._steps


def summary(simulation: Simulation, case: Case, stopwatch: Stopwatch | None) -> str:
    """The speed and the invariants, over the whole history. Call it on all ranks."""
    history = simulation.history
    drift = drifts(history)
    speed = "no step was left to take"
    if stopwatch:
        pace = stopwatch.seconds_per_step
        per_node = 1e6 * pace / node_count(simulation)
        speed = f"{1 / pace:.1f} steps/s, {per_node:.3g} microseconds a node and step"
    lines = {
        "steps": f"{simulation.steps} ({history['rejections'][-1]} rejected)",
        "speed": speed,
        "mass drift": f"{drift['mass']:.1e}",
        "energy drift": f"{drift['energy']:.1e}",
        "weak divergence": f"{drift['divergence']:.1e}",
        "minimum density": f"{history['min_density'].min():.6g}",
        "minimum pressure": f"{history['min_pressure'].min():.6g}",
        "fast Courant number": f"{history['fast_courant'].max():.3g}",
    }
    if isinstance(case, ExactCase):
        # As a Constant, another time needs no new kernel.
        exact = case.exact(simulation.problem.mesh, fd.Constant(simulation.time))
        for name, error in error_norms(simulation, exact).items():
            lines[f"{name.replace('_', ' ')} error"] = f"L1 {error['L1']:.3e}, L2 {error['L2']:.3e}"
    return "\n".join(f"  {name:<22}{value}" for name, value in lines.items())
