"""Every stabiliser of the method, with its tuned numbers. The code and the manual read them here.

The manual's page on the stabilisers has their formulas, and `verification/stabilisers.py` measures
what each earns.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class Number(NamedTuple):
    """A tuned number. The manual's formulas call it k with this subscript."""

    value: float
    subscript: str
    meaning: str


TABLE: dict[str, dict[str, Number]] = {
    "commutator": {
        "COMMUTATOR_GAIN": Number(4.0, "ent", "the factor on the entropy residual"),
        "COMMUTATOR_FLOOR": Number(0.05, "var", "the least variation that it is compared with"),
    },
    "relaxed_bounds": {
        "BOUNDS_GAIN": Number(2.0, "rel", "the factor on the squared variation"),
        "EXTREMUM_ROOM": Number(0.001, "ext", "the most room that an extremum gets beyond that"),
    },
    "acoustic_dissipation": {
        "LEAST_STRAIN": Number(0.01, "calm", "the Mach number across a cell of a calm gas"),
        "PRESSURE_GAIN": Number(2.0, "alt", "the factor on an alternating pressure"),
    },
    "heat_return": {
        "STEEP_DROP": Number(0.15, "drop", "the relative drop across a pair at which it begins"),
        "VACUUM": Number(1e4, "vac", "the contrast of densities in the domain at which it begins"),
        "FAST_FRONT": Number(2.0, "fast", "how fast the front has to be"),
    },
    "balanced_jumps": {
        "JUMP_ALLOWANCE": Number(0.002, "jump", "how far a balanced jump may exceed the true one"),
        "STEEPEST_ENTROPY": Number(2.0, "layer", "the steepest entropy that counts as a layer"),
        "FLOW_GAIN": Number(2.0, "flow", "how fast a flow brings the viscosity back"),
    },
    "balanced_shear": {
        "STEEPEST_SHEAR": Number(2.0, "shear", "the most shear over the rate of turning"),
    },
    "stratified_dissipation": {
        "STRATIFICATION_GAIN": Number(4.0, "strat", "the factor for density and pressure"),
    },
    "gravity_kick": {
        "OPPOSED_SHARE": Number(0.25, "bear", "the share of the weight that pressure must bear"),
    },
    "flux_work": {},
    "tracer_dissipation": {
        "UPWIND_SHARE": Number(0.25, "up", "the upwind scheme's share of the estimate"),
    },
    "field_projection": {
        "STRONG_FIELD": Number(2.0, "strong", "the ratio of speeds from which a field is strong"),
        "STRONG_NODE": Number(1.0, "node", "the same for one node of a strong field"),
        "ACROSS_WEIGHT": Number(40.0, "out", "the weight of the component across a 2D mesh"),
    },
    "edge_correction": {
        "STRAIGHT_FIELD": Number(0.04, "bend", "the bend over a cell, in radians, that fades it"),
    },
    "cell_averaging": {},
    "hyperviscosity": {
        "SIGNAL_RATE": Number(8.0, "gas", "the factor on the gas's rate"),
        "TWIST_RATE": Number(1.0, "twist", "that on the twist's, on quadrilaterals and hexahedra"),
        "SIMPLEX_TWIST_RATE": Number(10.0, "twist", "the same on triangles and tetrahedra"),
    },
    "artificial_resistivity": {
        "RESISTIVITY_GAIN": Number(0.035, "res", "the factor on the cell's size times a speed"),
    },
    "front_resistivity": {
        "SHOCK_GAIN": Number(10.0, "shock", "the factor for a shock"),
        "ROTATION_GAIN": Number(50.0, "rot", "the factor for a rotational discontinuity"),
        "FULL_SHARE": Number(1 / 6, "full", "the excess, and the flow's share, that count in full"),
        "FLATNESS": Number(0.1, "flat", "how far from planar its flow may be"),
        "ABRUPT_JUMP": Number(0.005, "front", "the relative jump of H from which there is a front"),
    },
    "heating_limit": {
        "NOISE_WEIGHT": Number(10.0, "noise", "the weight of the noise in the first gate"),
        "SIGNAL_WEIGHT": Number(5.0, "weak", "the weight of the gas in the second"),
        "MOST_HEAT": Number(0.02, "heat", "the most heat in a step"),
    },
    "ringing_filter": {
        "RINGING_STEP": Number(0.5, "ring", "the diffusion number from which it acts"),
    },
    "initial_blend": {
        "MOSTLY_CURRENT": Number(0.25, "curl", "the current's share for a pure projection"),
    },
    "nodal_hall_term": {},
    "nodal_conduction": {
        "NODAL_SHARE": Number(0.85, "cond", "the share of the flux that is taken at the nodes"),
    },
    "null_fading": {
        "NULL_SHARE": Number(
            0.25, "null", "the share of its neighbours' field below which it fades"
        ),
    },
    "bounded_broadening": {
        "RESOLVED_RISE": Number(0.5, "rise", "the rise of ln κ over a cell that is left alone"),
        "RISE_POWER": Number(6.0, "pow", "how fast the factor may grow beyond that"),
    },
    "wall_corners": {
        "CORNER_ANGLE": Number(50.0, "corner", "the turn, in degrees, that makes a corner"),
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
