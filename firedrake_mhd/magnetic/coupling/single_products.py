"""The preconditioned Jacobians of kernel_systems.py in single precision, for solve/bicgstab.py."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...compiled.batches import batch_count, copy_columns, lane_count, zeros
from ...compiled.sparse import RowProducts, vectors
from ...discrete.geometry.layout import Layout
from ...discrete.geometry.summation import Summation
from ...discrete.matrices import Operator
from ..damping.hyperviscosity import SingleHyperviscosity
from ..records import StepData
from .cell_loops import SPARE_DOFS
from .kernel_equations import KernelEquations
from .linearisation import Linearisation

SPAN = 32  # Vectors have a whole number of so many batches.


class ReducedProduct:
    """Its vectors are not scaled, which spares passes over them.

    They carry the preconditioner's ghosts, with no weight, which spares an exchange.

    Args:
        equations: The equations.
        precondition: Adds to its second array. Both have the units of :class:`Linearisation`.
        layout: The rows that `precondition` reads and adds to.
        more: A number of rows to follow those of H.

    Attributes:
        increment: The last vector, preconditioned. The caller clears it.
        result: Its product with the Jacobian. The caller clears it too.
        scale: Takes a load to that of the scaled system, and a scaled solution to an increment.
    """

    def __init__(
        self, equations: KernelEquations, precondition: Operator, layout: Layout, more: int = 0
    ) -> None:
        loops = equations.loops
        self.comm = loops.cells.comm
        span = SPAN * lane_count(self.comm, np.float32)
        self._field_rows = span * batch_count(max(layout.size + SPARE_DOFS, len(loops.field)), span)
        rows = self._field_rows + span * batch_count(more, span)
        linearisation = self._linearisation = Linearisation(equations, np.float32, rows)
        self.increment, self.result = linearisation.increment, linearisation.result
        self.scale = zeros(rows, dtype=np.float32)
        self.scale[: layout.owned] = loops.unitless_scale()
        self._precondition, self._layout = precondition, layout
        self._sum_increment = Summation(layout, loops.numbering.layout)
        self._sum_result = Summation(loops.numbering.layout, layout)

    def update(self) -> None:
        """Move to the equations' last residual."""
        self._linearisation.update()

    def arranged(self, given: np.ndarray) -> np.ndarray:
        """A vector of the scaled system, with its rows where they are here."""
        return given

    def restore(self, arranged: np.ndarray, given: np.ndarray) -> None:
        """The inverse."""

    def share(self, *vectors: np.ndarray) -> None:
        """Give vectors their ghosts."""
        self._layout.update(*vectors)

    def __call__(self, vector: np.ndarray) -> None:
        self._precondition(vector, self.increment)
        self._sum_increment(self.increment)
        self._linearisation.act()
        self._sum_result(self.result)


class CoupledProduct(ReducedProduct):
    """The same with the scaled velocity after H, for a step with a viscosity.

    A node's velocity is preconditioned to answer the force of the preconditioned H.

    Args:
        precondition: It is given the velocity's load between its other two arrays, and returns some
            nodes, and their velocities to take instead.
    """

    def __init__(
        self,
        equations: KernelEquations,
        precondition: Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
        layout: Layout,
    ) -> None:
        nodes = self._count = equations.momentum.shape[0]
        super().__init__(equations, lambda *_: None, layout, 4 * nodes)
        self._equations, self._solve = equations, precondition
        self._nodal(self.scale)[:, :3] = 1
        self._per_force, self._per_change, self._pushed = (
            vectors(nodes, 3, np.float32) for _ in range(3)
        )
        boundary = equations.momentum.nodes
        self._free, self._yield, self._resist = (
            RowProducts(self.comm, boundary, np.float32, 3, adds=k == 2) for k in range(3)
        )
        self._begun: StepData | None = None
        self._viscosity: SingleHyperviscosity | None = None

    def _begin(self) -> None:
        momentum, viscosity = self._equations.momentum, self._equations.data.viscosity
        assert viscosity is not None
        self._viscosity = self._viscosity or SingleHyperviscosity(viscosity)
        self._viscosity.begin(viscosity, 2 * momentum.mass[:, 0])
        mass = momentum.mass[momentum.nodes, None]
        self._free.set(momentum.projections.transpose(1, 2, 0))
        self._yield.set((mass * momentum.mobilities).transpose(1, 2, 0))
        self._resist.set((momentum.resistances / mass - np.eye(3)).transpose(1, 2, 0))

    def update(self) -> None:
        super().update()
        equations, linearisation = self._equations, self._linearisation
        if equations.data is not self._begun:
            self._begin()
            self._begun = equations.data
        cells = equations.loops.cells
        size = np.sqrt(cells.spacing**3)  # What `scale` multiplies H by.
        speeds = np.sqrt(equations.loops.permeability / equations.momentum.mass).repeat(3, axis=1)
        per_force = equations.data.dt / 2 * linearisation.force_unit / size
        copy_columns(speeds, self._per_force, per_force)
        copy_columns(speeds, self._per_change, size / (2 * linearisation.velocity_unit))

    def arranged(self, given: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self.scale))
        self._nodal(result)[:, :3] = given[: 3 * self._count].reshape(-1, 3)
        result[: self._layout.owned] = given[3 * self._count :]
        return result

    def restore(self, arranged: np.ndarray, given: np.ndarray) -> None:
        given[: 3 * self._count] = self._nodal(arranged)[:, :3].ravel()
        given[3 * self._count :] = arranged[: self._layout.owned]

    def __call__(self, vector: np.ndarray) -> None:
        assert self._viscosity is not None
        linearisation, pushed = self._linearisation, self._pushed
        load, change, imbalance = map(self._nodal, (vector, self.increment, self.result))
        nodes, solved = self._solve(vector, load, self.increment)
        self._sum_increment(self.increment)
        linearisation.compute_force()
        np.multiply(linearisation.force_rows, self._per_force, out=pushed)
        change[:] = pushed
        self._yield(pushed, change)
        change += load
        change[nodes, :3] = solved
        self._viscosity.add_impulse(change, pushed)
        self._free(pushed, pushed)
        np.subtract(change, pushed, out=imbalance)
        self._resist(change, imbalance)
        np.multiply(change, self._per_change, out=linearisation.velocity_rows)
        linearisation.add_induction()
        self._sum_result(self.result)

    def _nodal(self, vector: np.ndarray) -> np.ndarray:
        return vector[self._field_rows :][: 4 * self._count].reshape(-1, 4)
