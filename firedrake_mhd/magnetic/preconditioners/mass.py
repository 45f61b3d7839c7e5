"""The preconditioner of steps that are not stiff, whose Jacobian is nearly the mass matrix."""

from __future__ import annotations

import numpy as np

from ..coupling.kernel_equations import KernelEquations
from ..coupling.single_products import ReducedProduct
from ..records import StepData
from .algebra.mass_inverse import TunedMassInverse
from .base import Preconditioner


class MassPreconditioner(Preconditioner):
    """The cheapest one, and so the last in the list."""

    name = "mass"

    def __init__(self, inverse: TunedMassInverse) -> None:
        self._inverse = inverse

    def pays(self, data: StepData) -> bool:
        return True

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        self._inverse.apply(load, out)

    def in_single_precision(self, equations: KernelEquations) -> ReducedProduct:
        return ReducedProduct(equations, *self._inverse.unscaled())
