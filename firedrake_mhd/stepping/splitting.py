"""One Strang step: its size, and doing it again when a part refuses it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import SolverError, StepRefused, on_all_ranks
from ..euler.protocol import EulerStepper
from ..magnetic.step import MagneticStep, StepReport
from ..physics.bath import Bath
from ..physics.bound_terms import BoundTerm
from ..settings import StepLimits
from ..state import Snapshot, State
from .attraction import Attraction
from .balance import Balance, Unbalanced
from .clock import Clock, Limit
from .spin_up import SpinUp
from .surroundings.following import Following
from .waves import Motion, WaveControl

_RECOVERY = 1.1  # How fast the step grows back after a refusal.
_MARGIN = 0.9
_NEARLY = 1.25  # A step within this factor of resolving every wave is not worth measuring.
_SLACK = 2  # A step is redone if it is this much longer than the tolerance allows.


class _Inaccurate(StepRefused):
    """The step's error is too large. Unlike a refusal, that says nothing of its stability."""

    def __init__(self, limit: Limit, reason: str, shrink: float) -> None:
        super().__init__(reason, shrink)
        self.limit = limit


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
        permeability: float,
        terms: Sequence[BoundTerm] = (),
        bath: Bath | None = None,
        surroundings: Following | None = None,
        spin_up: SpinUp | None = None,
        attraction: Attraction | None = None,
    ) -> None:
        self._attraction = attraction
        self._spin_up = spin_up
        self._surroundings = surroundings
        self._outside = surroundings if terms else None  # Those that have terms to follow.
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
        self._waves = self._balance = None
        if (tolerance := limits.tolerance) is not None:
            if limits.max_change is not None:
                cells = state.spaces.cells
                self._waves = WaveControl(cells, permeability, tolerance, limits.max_change)
            self._balance = Balance(state, terms, tolerance) if terms else None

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
            if self._surroundings:
                self._surroundings.rewind()

    def _step(self, until: float) -> float:
        clock = self.clock
        self.state.time = clock.time
        start = clock.time
        if self._spin_up:
            self._spin_up.follow(start)
        if self.state.broadeners:
            with on_all_ranks(self._comm):
                self.state.broaden()
        stable, dt, limit = self._proposal(until)
        self._snapshot.take()
        if self._balance:
            self._balance.begin()
        before = self.state.view.columns
        iterations = self._magnetic.iterations
        caution = min(1.0, _RECOVERY * clock.caution)
        retries, proposed = 0, (dt, limit, caution)
        while True:
            if (landing := _without_sliver(dt, until - clock.time)) < dt * (1 - 1e-9):
                limit = Limit.OUTPUT_TIME
            dt = landing
            try:
                report = self._attempt(dt)
                motion = self._motion(report, before, stable)
                self._magnetic.accept(report)
                break
            except Unbalanced:
                self._snapshot.restore()
                dt, limit, caution = proposed  # The lack of balance may have caused any refusals.
            except StepRefused as refusal:
                self._snapshot.restore()
                if fault := self._fault():
                    raise self._failure(fault) from None
                clock.rejections += 1
                self._objection = str(refusal)
                if isinstance(refusal, _Inaccurate):
                    dt, limit = dt * refusal.shrink, refusal.limit
                    continue
                if retries == self._limits.max_retries:
                    cause = f"{refusal}, even after {retries} retries, down to dt = {dt:.3g}"
                    raise self._failure(cause) from None
                retries += 1
                dt, limit = dt * _MARGIN * refusal.shrink, Limit.REFUSAL
                caution = min(1.0, dt / stable)
            except BaseException:
                self._snapshot.restore()
                raise

        newton, krylov = map(int, self._magnetic.iterations - iterations)
        clock.newton_iterations += newton
        clock.krylov_iterations += krylov
        clock.time = until if dt == until - clock.time else clock.time + dt
        clock.steps += 1
        clock.dt, clock.limit, clock.caution = dt, int(limit), caution
        clock.fast_courant = report.fast_courant
        clock.change_limit = motion.longest_step
        clock.variation, clock.acceleration = motion.variation, motion.acceleration
        clock.balance_limit = dt * self._balance_headroom()
        if self._attraction:
            self._attraction.accept(dt)
            if self._bath:
                self._bath.exchange_heat(self.state)
        if self._balance:
            self._balance.accept()
        if self._surroundings:
            self._surroundings.accept(dt)
        if self._spin_up:
            self._spin_up.accept(start, clock.time)
        return dt

    def _proposal(self, until: float) -> tuple[float, float, Limit]:
        """The Euler solver's step, the one to try, and what has set that."""
        limits = self._limits
        clock = self.clock
        terms: list[Any] = [*self._terms, *filter(None, [self._gravity, self._attraction])]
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
        caps = {Limit.TERM if shortest else Limit.SOUND_AND_FLOW: stable}
        caps[Limit.REFUSAL] = clock.caution * stable
        caps[Limit.MAX_DT] = limits.max_dt or math.inf
        if limits.max_fast_courant is not None:
            fast = self._magnetic.wave_rates().fast
            caps[Limit.MAX_FAST_COURANT] = 0.98 * limits.max_fast_courant / fast
        if self._waves:
            caps[Limit.WAVES] = clock.change_limit
        if limits.tolerance is not None:
            caps[Limit.BALANCE] = clock.balance_limit
            span = resolving = min(*caps.values(), until - clock.time)
            for driver in self.state.drivers:
                resolving = driver.resolving_step(clock.time, resolving, limits.tolerance)
            caps[Limit.DRIVER] = resolving if resolving < span else math.inf
        limit = min(caps, key=caps.__getitem__)
        return stable, caps[limit], limit

    def _attempt(self, dt: float) -> StepReport:
        time = self.clock.time
        if not time < time + dt < math.inf:
            cause = f"the time step is {dt:.3g}, which cannot advance the time"
            if self._objection:
                cause += f": {self._objection}; {self._least_pressure()}"
            raise self._failure(cause)
        if self._surroundings:
            self._surroundings.rewind()
        if self._attraction:
            self._attraction.begin(dt)
        with self._outside.around_flow(dt / 2) if self._outside else nullcontext():
            self._advance_fluid(time, dt / 2)
        with self._outside.around_terms(dt) if self._outside else nullcontext():
            report = self._advance_terms_and_field(time, dt)
        self._advance_fluid(time + dt / 2, dt / 2)
        return report

    def _advance_terms_and_field(self, time: float, dt: float) -> StepReport:
        if (balance := self._balance) is None:
            self._advance_terms(self._terms, time, dt / 2)
            report = self._advance_field(time, dt)
            self._advance_terms(self._terms[::-1], time + dt / 2, dt / 2)
            return report
        balance.first_half(time, dt / 2)
        with balance.around_field(time, dt):
            report = self._advance_field(time, dt)
        if (headroom := self._balance_headroom()) < 1 / _SLACK:
            raise _Inaccurate(Limit.BALANCE, "the stiff terms find no balance", headroom)
        balance.second_half(time + dt / 2, dt / 2)
        return report

    def _advance_field(self, time: float, dt: float) -> StepReport:
        is_heated = self._balance is not None and self._balance.is_active
        with self._outside.around_field() if self._outside else nullcontext():
            report = self._magnetic.advance(time, dt, is_heated)
        most = self._limits.max_fast_courant
        if most is not None and report.fast_courant > most:
            raise StepRefused("the step exceeded max_fast_courant", most / report.fast_courant)
        return report

    def _motion(self, report: StepReport, before: list[np.ndarray], stable: float) -> Motion:
        """That of an attempt, which is refused if it has skipped too much of it."""
        dt = report.data.dt
        longest = min(stable, self._limits.max_dt or math.inf)
        if self._waves is None or longest <= _NEARLY * self._waves.resolving_step(report):
            return Motion()
        self.state.view.refresh()
        slip = self._balance.slip if self._balance else None
        motion = self._waves.measure(self.clock, report, before, self.state.view.columns, slip)
        if dt > _SLACK * motion.longest_step:
            reason = "the step skips waves that are much of the motion"
            raise _Inaccurate(Limit.WAVES, reason, motion.longest_step / dt)
        return motion

    def _balance_headroom(self) -> float:
        """By what factor the balanced terms would have let the last attempt be longer."""
        if self._balance is None or not self._balance.error or self._limits.tolerance is None:
            return math.inf
        return max(0.1, math.sqrt(self._limits.tolerance / self._balance.error))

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
