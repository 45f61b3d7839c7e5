"""One Strang step: its size, and doing it again when a part refuses it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .discrete.drivers import Driver, resolving_step
from .errors import SolverError, StepRefused, on_all_ranks
from .euler.protocol import EulerStepper
from .magnetic.step import MagneticStep, StepReport
from .physics.bath import Bath
from .physics.bound_terms import BoundTerm
from .settings import StepLimits
from .state import Snapshot, State

_RECOVERY = 1.1  # How fast the step grows back after a rejection.
_MARGIN = 0.9


@dataclass
class Clock:
    """All that the splitting carries from step to step.

    Attributes:
        dt, fast_courant: Of the last step.
        caution: The fraction of the CFL step that recent rejections allow.
        change_limit: The step at which the magnetic step would reach `max_change`.
    """

    time: float = 0.0
    steps: int = 0
    rejections: int = 0
    newton_iterations: int = 0
    krylov_iterations: int = 0
    dt: float = 0.0
    fast_courant: float = 0.0
    caution: float = 1.0
    change_limit: float = math.inf


class StrangSplitting:
    """Euler and each term for dt / 2, the magnetic step for dt, and then the same backwards.

    It owns time and does no I/O. :class:`Simulation` builds it, as `simulation.splitting`.

    Attributes:
        state: The unknowns.
        clock: The time and the counters.
    """

    def __init__(
        self,
        state: State,
        euler: EulerStepper,
        magnetic: MagneticStep,
        gravity: BoundTerm | None,
        limits: StepLimits,
        *,
        drivers: Sequence[Driver] = (),
        terms: Sequence[BoundTerm] = (),
        bath: Bath | None = None,
    ) -> None:
        self._drivers = drivers
        self._terms = terms
        self._bath = bath
        self._objection: str | None = None  # What has been shortening the steps.
        self.state = state
        self.clock = Clock()
        self._euler = euler
        self._magnetic = magnetic
        self._gravity = gravity
        self._limits = limits
        self._snapshot = Snapshot(state)
        self._comm = state.conserved.comm

    @PETSc.Log.EventDecorator("MHDStep")
    def step(self, until: float = math.inf) -> float:
        """Take one step, no further than `until`, and return its size.

        Raises:
            SolverError: If no step is accepted. The state is then the one before.
        """
        try:
            return self._step(until)
        finally:
            self.state.time = self.clock.time
            self.state.view.refresh()

    def _step(self, until: float) -> float:
        clock = self.clock
        self.state.time = clock.time
        stable, dt = self._proposal(until)
        self._snapshot.take()
        iterations = self._magnetic.iterations
        for retries in range(self._limits.max_retries + 1):  # noqa: B007
            dt = _without_sliver(dt, until - clock.time)
            try:
                report = self._attempt(dt)
            except StepRefused as refusal:
                self._snapshot.restore()
                if fault := self._fault():
                    raise self._failure(fault) from None
                clock.rejections += 1
                cause = self._objection = str(refusal)
                tried = dt
                dt *= _MARGIN * refusal.shrink
            except BaseException:
                self._snapshot.restore()
                raise
            else:
                break
        else:
            raise self._failure(f"{cause}, even after {retries} retries, down to dt = {tried:.3g}")

        newton, krylov = map(int, self._magnetic.iterations - iterations)
        clock.newton_iterations += newton
        clock.krylov_iterations += krylov
        clock.time = until if dt == until - clock.time else clock.time + dt
        clock.steps += 1
        clock.dt = dt
        clock.fast_courant = report.fast_courant
        clock.caution = min(1.0, dt / stable if retries else _RECOVERY * clock.caution)
        clock.change_limit = dt * self._headroom(report)
        return dt

    def _proposal(self, until: float) -> tuple[float, float]:
        """The Euler solver's step, and the one to try."""
        limits = self._limits
        clock = self.clock
        terms = [*self._terms, *filter(None, [self._gravity])]
        with on_all_ranks(self._comm):
            own = float(self._euler.max_step(self.state))
        steps = np.array([own, *(term.max_step(self.state) for term in terms)])
        steps[~(steps > 0)] = 0
        self._comm.Allreduce(MPI.IN_PLACE, steps, op=MPI.MIN)
        largest, shortest = steps.min().item(), int(steps.argmin())
        limiter = f"the term {terms[shortest - 1].name!r}" if shortest else "the Euler solver"
        if largest == 0:
            raise self._failure(self._fault() or f"{limiter} allows no positive step")
        if shortest:
            self._objection = f"{limiter} limits the step"
        elif clock.caution == 1:
            self._objection = None
        stable = 2 * limits.cfl * largest
        dt = min(clock.caution * stable, clock.change_limit, limits.max_dt or math.inf)
        if limits.max_fast_courant is not None:
            dt = min(dt, 0.98 * limits.max_fast_courant / self._magnetic.wave_rates().fast)
        for driver in self._drivers:
            span = min(dt, until - clock.time)
            if (resolving := resolving_step(driver, clock.time, span)) < span:
                dt = resolving
        return stable, dt

    def _attempt(self, dt: float) -> StepReport:
        time = self.clock.time
        limits = self._limits
        if not time < time + dt < math.inf:
            cause = f"the time step is {dt:.3g}, which cannot advance the time"
            if self._objection:
                cause += f": {self._objection}; {self._least_pressure()}"
            raise self._failure(cause)
        self._advance_fluid(time, dt / 2)
        self._advance_terms(self._terms, time, dt / 2)
        report = self._magnetic.advance(time, dt)
        if (headroom := self._headroom(report)) < 0.5:
            raise StepRefused("the magnetic step changed v and H by more than max_change", headroom)
        if limits.max_fast_courant is not None and report.fast_courant > limits.max_fast_courant:
            raise StepRefused(
                "the step exceeded max_fast_courant", limits.max_fast_courant / report.fast_courant
            )
        self._advance_terms(self._terms[::-1], time + dt / 2, dt / 2)
        self._advance_fluid(time + dt / 2, dt / 2)
        self._magnetic.accept(report)
        return report

    def _headroom(self, report: StepReport) -> float:
        """By what factor `max_change` would have let the step be longer."""
        if self._limits.max_change is None or report.change == 0:
            return math.inf
        return max(self._limits.max_change / report.change, 1 / report.fast_courant)

    def _advance_fluid(self, time: float, dt: float) -> None:
        gravity = [self._gravity] if self._gravity else []
        self._advance_terms(gravity, time, dt / 2)
        with on_all_ranks(self._comm):
            if self._euler.advance(self.state, time, dt) is False:
                raise StepRefused("the Euler solver refused the step")
        self._advance_terms(gravity, time + dt / 2, dt / 2)
        if self._bath:
            self._bath.exchange_heat(self.state)

    def _advance_terms(self, terms: Sequence[BoundTerm], time: float, dt: float) -> None:
        if terms:
            self.state.view.refresh()
        for term in terms:
            term.advance(self.state, time, dt)

    def _least_pressure(self) -> str:
        self.state.view.refresh()
        pressure = self.state.view.columns[-1]
        found = (math.inf, "")
        if len(pressure):
            found = pressure.min(), self.state.spaces.cells.locate_node(int(pressure.argmin()))
        return "the least pressure is {:.3g}, at {}".format(*min(self._comm.allgather(found)))

    def _fault(self) -> str | None:
        unknowns = self.state.conserved.dat.data_ro
        broken = self._comm.allreduce(int(np.sum(~np.isfinite(unknowns).all(axis=1))))
        return f"the state is not finite at {broken} of the nodes" if broken else None

    def _failure(self, cause: str) -> SolverError:
        return SolverError(
            f"cannot go on from time {self.clock.time:.9g} (step {self.clock.steps}): {cause}. "
            "The state is the last good one. Try a smaller cfl or max_dt, a larger max_retries, "
            "or -snes_monitor -ksp_converged_reason to watch the magnetic solve"
        )


def _without_sliver(dt: float, remaining: float) -> float:
    """Land on the target in one step, or in two equal ones."""
    if remaining <= dt * (1 + 1e-9):
        return remaining
    return min(dt, remaining / 2)
