"""What the parts of the step hand each other. Each record owns its arrays, which are read-only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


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
        along_speed: The largest Alfvén speed of the components along the mesh.
        signal_speed: The largest sum of the speeds of sound and of the flow.
    """

    fast: float
    alfven: float
    along: float
    diffusion: float
    along_speed: float
    signal_speed: float


@dataclass(frozen=True)
class StepData(_Record):
    """The coefficients of one step. H is the state's.

    Attributes:
        density, velocity: At the owned nodes, before the step.
        stated, artificial: Each owned cell's resistivities.
        smoothness: How far each counts as smooth flow, from 0 to 1.
    """

    time: float
    dt: float
    density: np.ndarray
    velocity: np.ndarray
    stated: np.ndarray
    artificial: np.ndarray
    smoothness: np.ndarray
    rates: WaveRates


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
