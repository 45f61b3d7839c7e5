"""The preconditioners of a 3D field that is stiff only near its sources."""

from __future__ import annotations

import numpy as np

from ..coupling.kernel_equations import KernelEquations
from ..coupling.kernel_systems import CoupledSystem
from ..coupling.protocols import System
from ..coupling.single_products import CoupledProduct, ReducedProduct
from ..records import StepData
from ..solve.options import Options
from .base import Preconditioner, flexible_recurrence
from .local_factors import LocalFactors, has_digits_to_spare


class _WithLocalFactors(Preconditioner):
    has_costly_iterations = True

    def __init__(self, factors: LocalFactors, options: Options) -> None:
        self._factors = factors
        self.krylov = flexible_recurrence(options)

    def suits_single_precision(self, data: StepData) -> bool:
        return has_digits_to_spare(data)

    def prepare(self, data: StepData) -> None:
        self._factors.prepare(data)

    def record(self, iterations: int) -> None:
        self._factors.ageing.record(iterations)


class LocalPreconditioner(_WithLocalFactors):
    """For the equation of H alone."""

    name = "local"

    def pays(self, data: StepData) -> bool:
        return data.viscosity is None and self._factors.pay(data)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        self._factors.solve(load, None, out)

    def in_single_precision(self, equations: KernelEquations) -> ReducedProduct:
        factors = self._factors

        def apply(load: np.ndarray, out: np.ndarray) -> None:
            factors.solve_unscaled(load, None, out)

        return ReducedProduct(equations, apply, factors.unscaled_mass[1])


class CoupledLocalPreconditioner(_WithLocalFactors):
    """For steps in which a viscosity joins the nodes, so that the velocity is an unknown too."""

    name = "coupled local"

    def pays(self, data: StepData) -> bool:
        if data.viscosity is None:
            return False
        return self._factors.pay(data) or not self._factors.is_beaten  # Even without factors.

    def in_single_precision(self, equations: KernelEquations) -> ReducedProduct:
        factors = self._factors
        return CoupledProduct(equations, factors.solve_unscaled, factors.unscaled_mass[1])

    def system(self, equations: KernelEquations) -> System:
        self._system = CoupledSystem(equations, self.apply)
        return self._system

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        velocity, magnetic = self._system.fields.values()
        nodes = self._factors.nodes
        mild, induced = load[velocity].reshape(-1, 3).copy(), np.empty_like(load[magnetic])
        on_nodes = mild[nodes]
        mild[nodes] = 0
        self._system.induce(mild.ravel(), induced)
        stiff = self._factors.solve(load[magnetic] - induced, on_nodes, out[magnetic])
        self._system.push(out[magnetic], out[velocity])
        out[velocity] += mild.ravel()
        out[velocity].reshape(-1, 3)[nodes] = stiff
