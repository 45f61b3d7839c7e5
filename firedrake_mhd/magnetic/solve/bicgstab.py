"""BiCGStab in single precision, as a PETSc KSP.

Newton's method wants four or five digits of each linear solve, and its residual stays double. So
half the bytes and twice the lanes cost no accuracy. PETSc's own methods have its one precision.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...compiled.batches import lane_count, zeros
from ...compiled.parloops import Program
from ..coupling.single_products import SPAN, ReducedProduct

_LEAST_RTOL = 1e-6  # Below it the recurrence's residual falls on, but not the true one.
_Reason = PETSc.KSP.ConvergedReason


class SingleBiCGStab:
    """The context of a Python KSP, preconditioned from the right.

    Its inner products are weighted, so that norms are those of the scaled system.
    """

    def __init__(self, product: ReducedProduct) -> None:
        self._product, self._comm = product, product.comm
        rows, lanes = len(product.scale), lane_count(self._comm, np.float32)
        names = ("solution", "residual", "direction", "product", "shadow")
        self._vectors = {name: zeros(rows, dtype=np.float32) for name in names}
        self._sums = zeros(5, lanes)
        program = Program(
            self._comm,
            [Path(__file__).with_suffix(".c")],
            constants={"SPAN": SPAN},
            arrays={
                **self._vectors,
                "scale": product.scale,
                "increment": product.increment,
                "result": product.result,
                "products": self._sums,
                "given": np.zeros(0),
            },
            numbers=dict.fromkeys(("rows", "factor", "alpha", "omega", "beta"), 0.0),
            dtype=np.float32,
        )
        self._numbers = program.numbers
        self._start, self._sum_products, self._first_half, self._second_half, self._finish = (
            program.loop(f"krylov_{name}", range(rows // (SPAN * lanes)))
            for name in ("start", "products", "first_half", "second_half", "finish")
        )

    def solve(self, ksp: Any, load: Any, solution: Any) -> None:
        """PETSc's name for a solve from a first guess of zero."""
        size = load.norm()
        numbers = self._numbers
        self._product.update()
        given = self._product.arranged(load.array_r)
        numbers.given, numbers.rows = given.ctypes.data, len(given)
        numbers.factor = 1 / size if size else 0.0
        self._start()
        self._product.share(self._vectors["residual"], self._vectors["direction"])
        with np.errstate(all="ignore"):
            ksp.setConvergedReason(self._iterate(ksp, size) if size else _Reason.CONVERGED_ATOL)
        given = self._product.arranged(solution.array_w)
        numbers.given = given.ctypes.data
        numbers.factor = size
        self._finish()
        self._product.restore(given, solution.array_w)

    def _iterate(self, ksp: Any, size: float) -> int:
        rtol, _, _, most = ksp.getTolerances()
        rtol = max(rtol, _LEAST_RTOL)
        numbers = self._numbers
        _report(ksp, 0, size)
        for iteration in range(1, most + 1):
            rr, rq, qq, rho, shadow_q = self._multiply("direction")
            alpha = numbers.alpha = rho / shadow_q
            self._first_half()
            if (norm := _norm_after(alpha, rr, rq, qq)) > rtol:
                rr, rq, qq, shadow_r, shadow_q = self._multiply("residual")
                omega = numbers.omega = rq / qq
                numbers.beta = (shadow_r - omega * shadow_q) / rho * alpha / omega
                self._second_half()
                norm = _norm_after(omega, rr, rq, qq)
            if not np.isfinite(norm):
                return _Reason.DIVERGED_BREAKDOWN
            _report(ksp, iteration, norm * size)
            if norm <= rtol:
                return _Reason.CONVERGED_RTOL
        return _Reason.DIVERGED_MAX_IT

    def _multiply(self, name: str) -> np.ndarray:
        """With q the product of a vector: (r, r), (r, q), (q, q), (shadow, r), (shadow, q)."""
        self._product(self._vectors[name])
        self._sums[:] = 0
        self._sum_products()
        products = self._sums.sum(axis=1)
        self._comm.Allreduce(MPI.IN_PLACE, products)
        return products


def _norm_after(length: float, rr: float, rq: float, qq: float) -> float:
    """Of r - length q, without a reduction of its own. Cancellation hides any larger drop."""
    return float(np.sqrt(np.maximum(rr - 2 * length * rq + length**2 * qq, 1e-6 * rr)))


def _report(ksp: Any, iteration: int, norm: float) -> None:
    ksp.setIterationNumber(iteration)
    ksp.setResidualNorm(norm)
    ksp.monitor(iteration, norm)
