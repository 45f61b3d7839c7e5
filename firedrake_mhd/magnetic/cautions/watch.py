"""Watching the accepted steps. Each warning is given once, on the first rank."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ...discrete.spaces import FieldSpaces
from ...errors import on_all_ranks
from .roughness import NoiseGrowth

_LOCKING_COURANT = 1.5
_LOCKING = (
    "the field is strong (Alfvén Courant number {:.3g}), and hexahedra of degree 2 lock: flow "
    "across the field is damped, the more the stronger it is. Their default element does not"
)
_NOTICEABLE_FORCE = 0.5
_FORCE = (
    "the field is strong and near a balance, but on this mesh it has a false force of {:.2g} times "
    "the gas's own, ρ (c + |v|)² / L, which will set the gas moving. Declare the balance as "
    "Problem(equilibrium=...), or use a regular mesh"
)
_NOISE = (
    "by t = {time:.3g} a mode at the scale of the cells has grown in the velocity, to a root mean "
    "square of {size:.1e}. It is not physical. In a strong sheared field, refining does not cure "
    "it: use quadrilaterals or nearly equilateral triangles. See the manual's limits"
)
_NOTICEABLE_HEAT = 0.01
_HEATING = (
    "by t = {time:.3g} the artificial resistivity has heated smooth flow by {share:.1%} of the "
    "internal energy. {remedy}, or lower `artificial_resistivity`. The quantity "
    "'artificial_resistivity' shows where it acts, and the history's 'artificial_heating' how much"
)
_DECLARE = "If the field is near a balance, declare that as Problem(equilibrium=...). Else refine"
_UNRESOLVED = 0.25  # As for a wave of 12 steps a period, whose frequency is then 2% too low.
_FAST_TERMS = (
    "at t = {time:.3g} much of the field's change is in waves of {names}, such as whistlers, that "
    "the step of {dt:.3g} does not resolve. They are stable, but too slow. If they matter, set "
    "max_dt to {shorter:.2g} or less"
)
_LOOKS_APART = 32  # Steps, after the first few.


class Cautions:
    """Watches the steps of one simulation."""

    def __init__(self, spaces: FieldSpaces, has_equilibrium: bool) -> None:
        self._comm = spaces.cells.comm
        self._may_lock = (spaces.family, spaces.degree) == ("NCE", 2)
        self._remedy = "Refine" if has_equilibrium else _DECLARE
        self._heat = self._next_look = 0.0
        self._stiff_steps: int | None = 0
        self._noise: NoiseGrowth | None = NoiseGrowth(spaces.cells)

    def of_locking(self, courant: float) -> None:
        """Take note of a step's Alfvén Courant number."""
        if self._may_lock and courant > _LOCKING_COURANT:
            self._may_lock = False
            self._warn(_LOCKING.format(courant))

    def of_false_force(self, size: float) -> None:
        """Take note of the initial field's."""
        if size > _NOTICEABLE_FORCE:
            self._warn(_FORCE.format(size))

    def of_noise(self, velocity: np.ndarray, mass: np.ndarray, signal: float, time: float) -> None:
        """Take note of the owned nodes' velocity in a strong field."""
        if self._noise and (size := self._noise.look(velocity, mass, signal)):
            self._noise = None
            self._warn(_NOISE.format(time=time, size=size))

    def of_heating(self, heat: float, time: float, internal_energy: Callable[[], float]) -> None:
        """Take note of a step's heat in smooth flow. Both energies are this rank's share."""
        summed = np.array([heat])
        self._comm.Allreduce(MPI.IN_PLACE, summed)
        heat = self._heat = self._heat + summed[0]
        if heat <= self._next_look:
            return
        internal = self._comm.allreduce(internal_energy())
        self._next_look = min(_NOTICEABLE_HEAT * internal, heat + _NOTICEABLE_HEAT / 4 * internal)
        if heat > self._next_look:
            self._next_look = float("inf")
            self._warn(_HEATING.format(time=time, share=heat / internal, remedy=self._remedy))

    def of_fast_terms(
        self, names: list[str], share: Callable[[], float], time: float, dt: float
    ) -> None:
        """Take note of a step that is stiff in Ohm's law, and of its unresolved share."""
        if self._stiff_steps is None:
            return
        self._stiff_steps += 1
        if self._stiff_steps % _LOOKS_APART and self._stiff_steps.bit_count() > 1:
            return
        if (found := min(share(), 0.999)) > _UNRESOLVED:
            self._stiff_steps = None
            shorter = dt * 0.8 * _UNRESOLVED * (1 - found**2) ** 0.5 / found
            listed = " and ".join(map(repr, names))
            self._warn(_FAST_TERMS.format(time=time, names=listed, dt=dt, shorter=shorter))

    def _warn(self, message: str) -> None:
        with on_all_ranks(self._comm):
            if self._comm.rank == 0:
                warnings.warn(message, stacklevel=2)
