"""What the parts of the step hand each other. Each record owns its arrays, which are read-only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .damping.hyperviscosity import Hyperviscosity


class _Record:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                own = vars(self)[name] = value.copy()
                own.flags.writeable = False


@dataclass(frozen=True)
class WaveRates:
    """The largest wave speeds over cell size. Times a step, they are Courant numbers.

    Attributes:
        fast: Of the fast wave.
        alfven: Of the Alfvén speed.
        along: Of the Alfvén speed of the components along the mesh.
        diffusion: The largest stated resistivity over the squared cell size.
        flow: Of |v|, with its components across the mesh, which do not limit the step.
        dominance: No rate: the largest ratio in a cell of that last Alfvén speed to c + |v|.
    """

    fast: float
    alfven: float
    along: float
    diffusion: float
    flow: float
    dominance: float


@dataclass(frozen=True)
class StrongField(_Record):
    """Where the field dominates the gas, at the owned nodes and before the step.

    Attributes:
        field: The nodal averages of H, as columns.
        signal: The largest c + |v| among a node and its neighbours.
        onset: Rises from 0 to 1 as the field becomes strong anywhere.
        share: θ, how much of its velocity along the field a node keeps out of the coupling.
        correction_share: That of the correction along the edges. None if no node has any.
    """

    field: np.ndarray
    signal: np.ndarray
    onset: float
    share: np.ndarray
    correction_share: np.ndarray | None


@dataclass(frozen=True)
class StepData(_Record):
    """The coefficients of one step. H is the state's.

    Attributes:
        density, velocity: At the owned nodes, before the step.
        stated, artificial: Each owned cell's resistivities.
        smoothness: How far each counts as smooth flow, from 0 to 1.
        strong: None if the field is nowhere strong.
        viscosity: The implicit part of the hyperviscosity, or None if it has none.
        flow: The declared equilibrium's velocity, or None if it has none.
        rings: Whether the stated resistivity is so large that the change of H has to be filtered.
        terms_ring: The same for the diffusivity of the terms' electric fields.
    """

    time: float
    dt: float
    density: np.ndarray
    velocity: np.ndarray
    stated: np.ndarray
    artificial: np.ndarray
    smoothness: np.ndarray
    rates: WaveRates
    strong: StrongField | None
    viscosity: Hyperviscosity | None
    rings: bool
    flow: np.ndarray | None = None
    terms_ring: bool = False

    def departure(self, velocity: np.ndarray) -> np.ndarray:
        """What P and the hyperviscosity act on."""
        return velocity if self.flow is None else velocity - self.flow


@dataclass(frozen=True)
class Outcome(_Record):
    """What a solved step does. The numbers are this rank's share of energies.

    Attributes:
        velocity_change: At the owned nodes.
        field_change: At the owned rows of H, not scaled.
        heat: The Joule heat per volume at the owned nodes.
        stated_heat: Its part that is not artificial, if the step rings. Else None.
        entered: What has crossed the inflows and outflows.
        artificial_heat, smooth_heat: The artificial part of the heat, and of that in smooth flow.
        equilibrium_work: What subtracting the equilibrium's terms has added.
    """

    velocity_change: np.ndarray
    field_change: np.ndarray
    heat: np.ndarray
    stated_heat: np.ndarray | None
    entered: float
    artificial_heat: float
    smooth_heat: float
    equilibrium_work: float
