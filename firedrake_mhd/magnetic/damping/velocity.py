"""The damping of the velocity in a strong field: its rates, its explicit part and its heat.

The elements do not see all the bending by a velocity that varies from node to node, and a current
along the field makes that grow. A viscosity slows the growth only if it acts while the field does.
So where the current's rate outruns the step, that part is in the step's equations. The rest follows
the step, and leaves the velocity's mass diagonal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...discrete.boundary.nodes import BoundaryNodes
from ...stabilisers import NUMBERS
from ..records import StepData, StrongField
from .hyperviscosity import POWER, Hyperviscosity
from .roughness import Roughness

_PASSES = 2  # Each explicit pass takes up to 1 of the rate times the step.


class Damped(NamedTuple):
    """The whole change of velocity, the heat, the inflows' work, and that on a declared flow."""

    change: np.ndarray
    heat: np.ndarray
    entered: float
    on_flow: float


class VelocityDamping:
    """Both parts, for one step at a time. All arrays are at the owned nodes."""

    def __init__(self, boundary: BoundaryNodes, roughness: Roughness) -> None:
        self._boundary, self._roughness = boundary, roughness
        cells = self._cells = boundary.cells
        self._signal_gain = NUMBERS["SIGNAL_RATE"] / cells.planar_mass ** (1 / cells.dimension)
        self._twist_gain = NUMBERS["SIMPLEX_TWIST_RATE" if cells.simplex else "TWIST_RATE"]

    def begin(
        self, strong: StrongField, density: np.ndarray, current: np.ndarray, dt: float
    ) -> Hyperviscosity | None:
        """Set the rates from the state before a step. Returns the implicit part, if it has one."""
        # No node is then pushed harder than its own mass allows.
        volumes = 1 / density
        for _ in range(POWER):
            volumes = self._roughness.largest_around(volumes)
        masses = self._cells.lumped_mass / volumes

        twisted, directions = np.zeros(len(density)), None
        if len(strong.field) == 3:  # Else the current is across the field.
            size = np.linalg.norm(strong.field, axis=0)
            directions = np.divide(strong.field, size, out=0 * strong.field, where=size > 0).T
            along = np.abs(np.einsum("na,na->n", current, directions))
            twisted = dt * self._twist_gain * along * np.sqrt(self._boundary.permeability / density)
        whole = strong.onset * (twisted + dt * self._signal_gain * strong.signal)
        self._explicit = Hyperviscosity(self._roughness, masses, np.minimum(whole / _PASSES, 1))
        rest = np.maximum(strong.onset * twisted - _PASSES, 0)
        if not self._cells.comm.allreduce(rest.any()):
            return None
        return Hyperviscosity(self._roughness, masses, rest, directions)

    def finish(self, data: StepData, change: np.ndarray) -> Damped:
        """After a solved change of velocity."""
        heat, entered, on_flow = np.zeros(len(change)), 0.0, 0.0
        start = data.departure(data.velocity)
        if data.viscosity is not None:
            heat += data.viscosity.losses(data.viscosity.rough_part(start + change / 2))
        mobility = 1 / (data.density * self._cells.lumped_mass)[:, None]
        held = self._boundary.inflow_nodes
        for _ in range(_PASSES):
            velocity = data.velocity + change
            rough_part = self._explicit.rough_part(start + change)
            impulse, losses = self._explicit.impulse(rough_part), self._explicit.losses(rough_part)
            kick = impulse * mobility
            self._boundary.constrain(kick)
            sums = np.array([losses.sum(), np.vdot(kick, impulse)])
            taken, overshot = self._cells.comm.allreduce(sums)
            if not taken > 0:
                break
            # On a very uneven mesh R exceeds 1. This never goes past the least kinetic energy.
            length = taken / max(taken, overshot)
            change = change + length * kick
            heat += length * (1 - length * overshot / (2 * taken)) * losses
            entered -= length * np.vdot(velocity[held], impulse[held]).item()
            on_flow += 0 if data.flow is None else length * np.vdot(data.flow, impulse).item()
        return Damped(change, heat, entered, on_flow)
