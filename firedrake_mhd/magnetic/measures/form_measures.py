"""The measures of the field, assembled from UFL."""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from mpi4py import MPI

from ...discrete.nodal import nodal_function
from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from ..records import WaveRates
from .cell_means import CellMeans
from .shared import Measures, NodalGas


class FormMeasures(Measures):
    """Its attributes are those of the field and the gas last measured.

    Attributes:
        current: The UFL of j, less the declared equilibrium's.
        nodal_current: Its average around each node.
        field: The cells' means of H as "field", of |H|² as "squared", of that for the components
            along the mesh as "along", and of `current` · H as "twist".
        gas: The means over their corners of "density", "sound" and "speed".
        sizes: The owned cells' shortest edges.
    """

    def __init__(
        self, problem: DiscreteProblem, spaces: FieldSpaces, equilibrium: list[fd.Function] | None
    ) -> None:
        super().__init__(spaces, problem.boundary)
        cells = self._cells = spaces.cells
        self._permeability = problem.permeability
        self._parts = [fd.Function(space) for space in spaces.parts]
        field = lifted(spaces.as_vector(self._parts))
        self.current = cells.geometry.mirrored_curl(field)
        if equilibrium is not None:
            self.current -= cells.geometry.mirrored_curl(spaces.as_vector(equilibrium))
        self.nodal_current = nodal_function(cells, 3)
        self.sizes = cells.shortest_edges()
        along = sum(field[k] ** 2 for k in range(cells.dimension))
        squared, twist = ufl.dot(field, field), ufl.dot(self.current, field)
        self.field = CellMeans(
            spaces, {"field": field, "squared": squared, "along": along, "twist": twist}
        )
        self._gas = {name: fd.Function(cells.nodal_space) for name in ("density", "sound", "speed")}
        self.gas = CellMeans(spaces, self._gas, on_reference=True)

        slope = lifted(ufl.grad(fd.TestFunction(spaces.potential)))
        nodal_test = fd.TestFunction(self.nodal_current.function_space())
        self._squared, self._divergences, self._currents = (
            get_assembler(integrand * spaces.dx).assemble
            for integrand in (
                squared * fd.TestFunction(cells.nodal_space),
                ufl.dot(field, slope),
                ufl.dot(self.current, nodal_test),
            )
        )

    def waves(self, gas: NodalGas, stated: np.ndarray, dt: float) -> tuple[WaveRates, np.ndarray]:
        for name, function in self._gas.items():
            function.dat.data_wo[:] = getattr(gas, name)
        self.gas.update()
        density, sound, speed = map(self.gas.values, self._gas)
        alfven, along = (
            np.sqrt(self._permeability / density * self.field.values(name))
            for name in ("squared", "along")
        )
        # Beyond this, the current dies within a step and drags no flow, but round-off would grow.
        stated = np.minimum(stated, 1e3 * self._cells.extent**2 / dt + 1e6 * alfven**2 * dt)
        by_cell = {
            "fast": np.hypot(alfven, sound) / self.sizes,
            "alfven": alfven / self.sizes,
            "along": along / self.sizes,
            "diffusion": stated / self.sizes**2,
            "flow": speed / self.sizes,
            "dominance": along / (sound + speed),
        }
        most = np.array([values.max(initial=0) for values in by_cell.values()])
        self._cells.comm.Allreduce(MPI.IN_PLACE, most, op=MPI.MAX)
        return WaveRates(**dict(zip(by_cell, most, strict=True))), stated

    def nodal_currents(self) -> np.ndarray:
        return self.nodal_current.dat.data_ro

    def _moments(self, parts: Sequence[fd.Function]) -> tuple[float, np.ndarray]:
        for own, part in zip(self._parts, parts, strict=True):
            own.dat.data_wo[:] = part.dat.data_ro
        self.field.update()
        currents = self._currents().dat.data_ro
        self.nodal_current.dat.data_wo[:] = currents / self._cells.lumped_mass[:, None]
        return self._squared().dat.data_ro.sum(), self._divergences().dat.data_ro
