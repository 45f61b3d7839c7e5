"""The preconditioner of steps in which the resistivity acts across many cells."""

from __future__ import annotations

import numpy as np

from ..ohms_law.diffusion import Diffusion
from ..records import StepData
from .base import Preconditioner

_LEAST_STIFFNESS = 4  # The η dt / h² above which it pays.


class ResistivePreconditioner(Preconditioner):
    """Such a step rings, so its filter has brought the diffusion's matrices up to date."""

    name = "resistive"

    def __init__(self, diffusion: Diffusion) -> None:
        self._diffusion = diffusion

    def pays(self, data: StepData) -> bool:
        # The condition numbers that are left are about alfven² / diffusion, or else diffusion.
        least = max(_LEAST_STIFFNESS, data.rates.alfven * data.dt)
        return data.rings and data.rates.diffusion * data.dt > least

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        self._diffusion.precondition(load, out)
