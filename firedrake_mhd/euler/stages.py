"""The Runge-Kutta stages of the built-in Euler solver, and the kernels that take them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import stabilisers
from ..compiled.batches import RECORD, zeros
from ..compiled.parloops import Program
from ..discrete.nodal import conserved_values
from ..discrete.problem import DiscreteProblem
from ..errors import StepRefused
from ..model.gas import IsothermalGas, adiabatic_index
from ..state import State
from .balance import Balance, Change
from .boundary import FluidBoundary
from .crossing import Crossing
from .graph import Graph
from .layouts import ENUMS, BalanceKind, Extreme, Scheme
from .tracers import TracerTransport
from .work import FluxWork

_HERE = Path(__file__).parent
SOURCES = [
    _HERE.parent / "compiled/gas.h",
    *(_HERE / "kernels" / name for name in ("transposes.h", "records.h")),
    *(
        _HERE / "kernels" / name
        for name in (
            "wave_speed.h",
            "limiter.h",
            "flux.h",
            "axis.h",
            "crossing.h",
            "balance.h",
            "forces.h",
        )
    ),
    *(_HERE / "kernels" / name for name in ("expansion.c", "pairs.c", "nodes.c")),
    *(_HERE / "kernels" / name for name in ("turning.c", "forces.c")),
]
# SSP-RK3: each stage's weight against the start of the step, and the times of its two ends.
_STAGES = ((1.0, 0.0, 1.0), (1 / 4, 1.0, 1 / 2), (2 / 3, 1 / 2, 1.0))
_GAINS = (
    "boundary_mass",
    "boundary_energy",
    "gravity_work",
    "equilibrium_work",
    "equilibrium_mass",
)
STABILISERS = (
    *("commutator", "relaxed_bounds", "acoustic_dissipation", "heat_return"),
    *("balanced_jumps", "balanced_shear", "stratified_dissipation", "gravity_kick"),
)


def vacuum_share(contrast: float) -> float:
    """How far heat is returned, for the largest density over the least. It would harm a jet."""
    return float(np.clip(np.log10(contrast / stabilisers.NUMBERS["VACUUM"]), 0, 1))


class Stages:
    """Has the two methods of an EulerStepper.

    With `has_forces` it applies the body forces too, and with `swirls` it balances a swirl round
    the axis and keeps its angular momentum.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        boundary: FluidBoundary,
        scheme: Scheme,
        relaxation: float,
        active: frozenset[str],
        has_forces: bool,
        swirls: bool,
    ) -> None:
        gas = problem.gas
        self._comm = problem.cells.comm
        self._has_boundary = bool(problem.boundary.patches)
        self._has_outflow = problem.boundary.surroundings is not None
        self._limited = scheme != Scheme.FIRST_ORDER
        self._boundary = boundary
        balanced = has_forces or swirls
        self._is_declared = has_forces and problem.equilibrium is not None
        kind = BalanceKind.DECLARED if self._is_declared else BalanceKind.HYDROSTATIC
        flows = self._flows = self._is_declared and problem.equilibrium_flows
        graph = self._graph = Graph(
            problem.boundary, boundary.open_nodes, boundary.open_normals, balanced
        )
        balance = self._balance = Balance(problem, graph, has_forces, active) if balanced else None
        is_crossed = any(patch.gas.open or patch.gas.porous for patch in problem.boundary.patches)
        crossing = self._crossing = Crossing(problem.boundary, graph) if is_crossed else None
        unknowns = problem.components + 2
        self._stage, self._start = zeros(graph.rows, unknowns), zeros(graph.rows, unknowns)
        self._records = {
            n: zeros(graph.rows, RECORD) for n in ("node", "rate", "exchange", "bounds")
        }
        self._viscosity = zeros(len(graph.pair_batches) * graph.lanes)
        self._extremes = zeros(len(Extreme), graph.lanes)
        has_tracers, has_work = (
            bool(problem.boundary.tracers),
            bool(balance and balance.has_flux_work),
        )
        pairs = len(self._viscosity) * (has_tracers or has_work)
        self._carried, self._low_flux = zeros(pairs), zeros(pairs)
        self._tracers = self._work = None
        if has_tracers:
            self._tracers = TracerTransport(problem, graph, boundary, active, self._carried)
        if balance and has_work:
            self._work = FluxWork(problem, graph, balance)
        program = Program(
            self._comm,
            SOURCES,
            constants={
                "DIMENSION": problem.cells.dimension,
                "COMPONENTS": problem.components,
                "COVOLUME": gas.covolume > 0,
                "SCHEME": scheme,
                "BALANCE": kind if balanced else 0,
                "FLOWING": flows,
                "SWIRL": swirls,
                "ROTATING": bool(balance and balance.frame),
                "ISOTHERMAL": isinstance(gas, IsothermalGas),
                "AXISYMMETRIC": problem.cells.geometry.is_axisymmetric,
                "CROSSING": is_crossed,
                "CARRIES": has_tracers or has_work,
                "FLUX_WORK": has_work,
                **stabilisers.macros(*STABILISERS),
            },
            arrays={
                **graph.arrays,
                **self._records,
                **(balance.arrays if balance else {}),
                **(crossing.arrays if crossing else {}),
                "carried": self._carried,
                "low_flux": self._low_flux,
                "stage": self._stage,
                "start": self._start,
                "viscosity": self._viscosity,
                "extremes": self._extremes,
            },
            numbers={
                "gamma": adiabatic_index(gas),
                "root_gamma": adiabatic_index(gas) ** 0.5,
                "temperature": gas.temperature if isinstance(gas, IsothermalGas) else 0.0,
                "covolume": gas.covolume,
                "relaxation": relaxation,
                "tau": 0.0,
                "weight": 1.0,
                "kick": 0.0,
                "has_gravity": float(bool(balance and balance.gravity)),
                "is_sheared": float(flows),
                **stabilisers.switches(active, *STABILISERS),
            },
            enums=ENUMS,
        )
        self._numbers = program.numbers
        self._returns_heat = "heat_return" in active
        held = np.unique(boundary.held_nodes // graph.lanes)
        self._prepare = program.loop("euler_prepare_nodes", graph.node_batches)
        self._prepare_held = program.loop("euler_prepare_nodes", held)
        self._prepare_exterior = program.loop("euler_prepare_nodes", graph.exterior_batches)
        self._low_order_pairs = program.loop("euler_low_order_pairs", graph.pair_batches)
        self._step_limit = program.loop("euler_step_limit_nodes", graph.node_batches)
        self._low_order_nodes = program.loop("euler_low_order_nodes", graph.node_batches)
        self._limited_pairs = program.loop("euler_limited_pairs", graph.limited_batches)
        self._finish = program.loop("euler_finish_nodes", graph.node_batches)
        self._shared_until: float | None = None
        self._is_kicked = False
        self._summed_for: tuple[int, int] | None = None
        if balance:
            self._kick_nodes = program.loop("euler_kick_nodes", graph.node_batches)
            self._staged_share = program.loop("euler_staged_share_nodes", graph.node_batches)
            self._slope_pairs = program.loop("euler_slope_pairs", graph.limited_batches)
            self._slope_nodes = program.loop("euler_slope_nodes", graph.node_batches)
            self._shear_pairs = program.loop("euler_shear_pairs", graph.limited_batches)
        if balance and balance.rest is not None:
            with balance.as_declared():
                self._begin(conserved_values(gas, balance.rest), is_alone=True)
            program.loop("euler_unforced_rate_nodes", graph.node_batches)()
            balance.find_support(self._records["rate"][: graph.layout.owned, :unknowns])

    @PETSc.Log.EventDecorator("MHDEulerMaxStep")
    def max_step(self, state: State) -> float:
        self._begin(state.conserved.dat.data_ro)
        self._step_limit()
        rate, _ = self._global_extremes()
        self._summed_for = _version(state)
        return 1 / rate if rate > 0 else np.inf

    @PETSc.Log.EventDecorator("MHDEulerAdvance")
    def advance(self, state: State, time: float, dt: float) -> None:
        is_summed = self._start_from(state, time, dt)
        self._numbers.tau = dt
        if self._crossing:
            self._crossing.follow(self._stage)
        if self._returns_heat:
            density = state.conserved.dat.data_ro[:, 0]
            extremes = np.array([density.max(initial=0), 1 / density.min(initial=np.inf)])
            self._comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
            self._numbers.with_heat_return = vacuum_share(extremes.prod())
        replacements = self._boundary.replacements
        self._boundary.follow(state)
        self._carried[:] = 0
        if self._balance:
            self._balance.arrays["worked"][:] = self._balance.arrays["kick_work"][:] = 0
        gained = np.zeros(len(_GAINS))
        # A stage that breaks the CFL bound may leave NaN, until the check after the last one.
        with np.errstate(all="ignore"):
            work = self._kick(dt / 2, is_last=False) if self._is_kicked else 0.0
            if self._is_kicked:
                self._start[:] = self._stage
            elif not is_summed:
                self._prepare()
            for number, (weight, start, end) in enumerate(_STAGES):
                if number or self._is_kicked or not is_summed:
                    self._sum_pairs()
                gained = self._finish_stage(gained, weight, time + start * dt, time + end * dt)
            if self._is_kicked:
                gained[2:] += work + self._kick(dt / 2, is_last=True)
        rate, faults = self._global_extremes()
        if faults:
            complaints = self._comm.allreduce([r.complaint for r in replacements if r.complaint])
            if complaints:
                raise StepRefused(complaints[0])
        if rate * dt > 1 + 1e-12:
            shrink = 0.5 if faults else 1 / (rate * dt)
            raise StepRefused("the Euler step broke its CFL bound", max(shrink, 0.1))
        if faults:
            raise StepRefused("density or pressure is not a positive number after the Euler step")
        if self._tracers:
            density = self._stage[: self._graph.layout.owned, 0]
            self._tracers.advance(state, density, time, time + dt)
        if self._work:
            self._work.add(self._carried)
        state.conserved.dat.data_wo[:] = self._stage[: self._graph.layout.owned]
        for name, amount in zip(_GAINS, gained, strict=True):
            if name in state.budgets:  # Only an equilibrium that flows has a mass in them.
                state.budgets[name] += amount

    def _start_from(self, state: State, time: float, dt: float) -> bool:
        """Load the state, and share out the forces. Returns whether the first stage is summed."""
        change = self._balance.move_to(time + dt / 2) if self._balance else Change.NONE
        is_second_half, self._shared_until = time == self._shared_until, None
        summed_for, self._summed_for = self._summed_for, None
        # Finding the shares takes the sums, which a kick or a shear then spoils.
        if is_second_half and change != Change.GIVEN:
            self._load(state.conserved.dat.data_ro)
            return False
        # The sums of max_step still hold if nothing has changed since.
        if change == Change.GIVEN or summed_for != _version(state):
            self._begin(state.conserved.dat.data_ro)
            change = Change.NONE
        with np.errstate(all="ignore"):
            self._is_kicked, is_sheared = self._share_forces(), self._find_shears()
        if self._is_kicked or is_sheared:
            self._shared_until = time + dt
        return change == Change.NONE and not is_sheared

    def _share_forces(self) -> bool:
        """Share them between the stages and the kicks. Returns whether any node is to be kicked."""
        if not self._balance:
            return False
        self._staged_share()
        return self._comm.allreduce(self._balance.has_kicks(), op=MPI.LOR)

    def _find_shears(self) -> bool:
        """Whether an undeclared gas turns. Its shears then replace none in the pairs' sums."""
        if self._is_declared or not self._balance or not self._balance.turns():
            return False
        self._balance.arrays["slopes"][:] = 0
        self._slope_pairs()
        self._slope_nodes()
        self._balance.share_orbits()
        self._shear_pairs()
        self._numbers.is_sheared = 1.0
        return True

    def _kick(self, dt: float, is_last: bool) -> np.ndarray:
        """Give the nodes what the stages leave out of the forces. Returns the work of those."""
        assert self._balance is not None
        self._numbers.kick = dt
        if is_last:
            self._balance.turn(self._stage, dt)
        self._kick_nodes()
        if not is_last:
            self._balance.turn(self._stage, dt)
        self._prepare()
        return self._balance.take_power()

    def _begin(self, unknowns: np.ndarray, is_alone: bool = False) -> None:
        """A gas that `is_alone` has its own state outside the outflows."""
        self._numbers.is_sheared, self._shared_until = float(self._flows), None
        self._load(unknowns)
        self._prepare()
        self._sum_pairs(is_alone)

    def _load(self, unknowns: np.ndarray) -> None:
        owned = self._graph.layout.owned
        self._stage[:owned] = unknowns
        if owned:
            self._stage[owned:] = self._stage[0]
        self._start[:] = self._stage
        self._extremes[:] = 0

    def _sum_pairs(self, is_alone: bool = False) -> None:
        if self._has_outflow:
            stage, boundary = self._stage, self._boundary
            outside = stage[boundary.open_nodes] if is_alone else boundary.exterior(stage)
            stage[self._graph.exterior] = outside
            self._prepare_exterior()
        if self._crossing:
            self._crossing.clear()
        self._graph.layout.update(self._records["node"])
        self._low_order_pairs()

    def _finish_stage(
        self, gained: np.ndarray, weight: float, start: float, end: float
    ) -> np.ndarray:
        """Returns the `_GAINS` since the step's start, which are Runge-Kutta unknowns too."""
        graph = self._graph
        rates = np.zeros(len(_GAINS))
        if self._has_boundary:
            viscosity = self._viscosity[graph.first_exterior_pair :][: len(graph.exterior)]
            exterior = self._stage[graph.exterior]
            rates[:2] = self._boundary.inflow_rate(self._stage, exterior, viscosity)
            added = weight * self._numbers.tau * self._boundary.shortfall(self._stage, start)
            for inflow in self._boundary.inflows_at(end):
                graph.follow(inflow)
        self._low_order_nodes()
        if self._balance:
            rates[2:] = self._balance.take_power()
        gained = weight * (gained + self._numbers.tau * rates)
        self._numbers.weight = weight
        if self._limited:
            graph.layout.update(self._records["rate"], self._records["bounds"])
            self._limited_pairs()
        else:
            self._carried[:] = weight * (self._carried + self._numbers.tau * self._low_flux)
        self._finish()
        if self._balance:
            gained[2:] += weight * self._balance.take_power()
        if self._has_boundary:
            gained[:2] += self._boundary.impose(self._stage, end, weight * self._numbers.tau, added)
            self._prepare_held()
        return gained

    def _global_extremes(self) -> np.ndarray:
        extremes = np.nan_to_num(self._extremes, nan=np.inf).max(axis=1)
        self._comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        return extremes[[Extreme.LARGEST_RATE, Extreme.FAULTS]]


def _version(state: State) -> tuple[int, int]:
    return state.conserved.count(), state.conserved.dat.dat_version
