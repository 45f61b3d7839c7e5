"""Every stabiliser of the method, with its tuned numbers. The code and the manual read them here.

The manual's page on the method defines the symbols, and `verification/stabilisers.py` measures what
each stabiliser earns.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class Number(NamedTuple):
    """A tuned number, and what it is, in the manual's markup."""

    value: float
    meaning: str


TABLE: dict[str, dict[str, Number]] = {
    "commutator": {
        "COMMUTATOR_GAIN": Number(4.0, "The factor on the entropy residual."),
        "COMMUTATOR_FLOOR": Number(0.05, "The least variation that the residual is divided by."),
    },
    "relaxed_bounds": {
        "BOUNDS_GAIN": Number(2.0, "The factor on the squared variation around a node."),
        "EXTREMUM_ROOM": Number(0.001, "The most room that a smooth extremum gets beyond that."),
    },
    "acoustic_dissipation": {
        "LEAST_STRAIN": Number(0.01, "The strain, as a Mach number across a cell, of a calm gas."),
        "PRESSURE_GAIN": Number(2.0, "The factor on a calm gas's alternating pressure."),
    },
    "heat_return": {
        "STEEP_DROP": Number(0.15, "The relative drop across a pair at which it begins."),
    },
    "balanced_jumps": {
        "JUMP_ALLOWANCE": Number(0.002, "How far, relatively, one may exceed the actual jump."),
        "STEEPEST_ENTROPY": Number(2.0, "The steepest entropy, over the pressure, that can rest."),
        "FLOW_GAIN": Number(2.0, "They fade out as the Mach number nears 1 over γ times this."),
    },
    "stratified_dissipation": {
        "STRATIFICATION_GAIN": Number(4.0, "The factor on it for density and pressure."),
    },
    "gravity_kick": {
        "OPPOSED_SHARE": Number(0.25, "The share of the weight that the pressure has to bear."),
    },
    "tracer_dissipation": {
        "UPWIND_SHARE": Number(0.25, "The upwind scheme's share in the estimate of the change."),
    },
    "field_projection": {
        "STRONG_FIELD": Number(2.0, "The Alfvén speed over c + v from which a field is strong."),
        "STRONG_NODE": Number(1.0, "The same for a single node, once the field is strong."),
        "ACROSS_WEIGHT": Number(40.0, "The metric's entry for the component across a 2D mesh."),
    },
    "edge_correction": {
        "STRAIGHT_FIELD": Number(0.04, "The field's bend over a cell, in radians, that fades it."),
    },
    "cell_averaging": {},
    "hyperviscosity": {
        "SIGNAL_RATE": Number(8.0, "Its rate, in crossings of a cell by the gas's signals."),
        "TWIST_RATE": Number(1.0, "What the field's twist adds, in units of its Alfvén rate."),
        "SIMPLEX_TWIST_RATE": Number(10.0, "The same on triangles and tetrahedra."),
    },
    "artificial_resistivity": {
        "RESISTIVITY_GAIN": Number(0.035, "The factor on the cell's size times a speed."),
    },
    "front_resistivity": {
        "SHOCK_GAIN": Number(10.0, "The factor on a shock's speed."),
        "ROTATION_GAIN": Number(50.0, "The factor on a rotational discontinuity's speed."),
        "FULL_EXCESS": Number(1 / 6, "The excess of the current at which the latter is whole."),
        "FLATNESS": Number(0.1, "How far from planar its flow may be."),
        "ABRUPT_JUMP": Number(0.01, "The relative jump of H from which there is a front."),
    },
    "heating_limit": {
        "NOISE_WEIGHT": Number(10.0, "The weight of the current's noise in the first gate."),
        "SIGNAL_WEIGHT": Number(5.0, "The weight of the gas's signal speed in the second gate."),
        "MOST_HEAT": Number(0.02, "The most heat per mass in a step, over the squared speeds."),
    },
    "ringing_filter": {
        "RINGING_STEP": Number(0.5, "The η Δt / h² from which it acts."),
    },
    "initial_blend": {
        "MOSTLY_CURRENT": Number(
            0.25, "The current's share of the gradient for a pure projection."
        ),
    },
    "nodal_hall_term": {},
    "nodal_conduction": {
        "NODAL_SHARE": Number(0.85, "The share of the flux along the field that is nodal."),
    },
    "wall_corners": {
        "CORNER_ANGLE": Number(50.0, "The turn of a wall, in degrees, from which it has a corner."),
    },
    "toroidal_weight": {
        "HOLLOW_RADIUS": Number(0.1, "The least radius over the largest from which it is a torus."),
    },
}
NUMBERS = {name: number.value for numbers in TABLE.values() for name, number in numbers.items()}
# What Simulation(scheme="paper") leaves out. The others replace a part of the paper's scheme, or
# act only with physics that it does not have.
ADDED_TO_THE_PAPER = (
    *("acoustic_dissipation", "heat_return", "field_projection", "edge_correction"),
    *("cell_averaging", "hyperviscosity", "artificial_resistivity"),
)

_active = ContextVar("stabilisers", default=frozenset(TABLE))


def active() -> frozenset[str]:
    """The names of those that are on. Ask while a simulation is built, and keep the answer."""
    return _active.get()


@contextlib.contextmanager
def without(*names: str) -> Iterator[None]:
    """Turn some off, for the simulations that are built inside. Checkpoints do not record it."""
    if unknown := set(names) - TABLE.keys():
        raise ValueError(f"no stabiliser is called {min(unknown)!r}")
    token = _active.set(active() - set(names))
    try:
        yield
    finally:
        _active.reset(token)


def macros(*names: str) -> dict[str, float]:
    """The numbers of some, for the constants of a kernel."""
    return {number: NUMBERS[number] for name in names for number in TABLE[name]}


def switches(on: frozenset[str], *names: str) -> dict[str, float]:
    """A kernel's `a->with_name`, 1 or 0. As they are no macros, it need not be compiled again."""
    return {f"with_{name}": float(name in on) for name in names}
