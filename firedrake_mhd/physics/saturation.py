"""The heat flux cannot exceed what the electrons carry when they stream freely."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ..discrete.geometry.cells import Cells
from ..discrete.nodal import nodal_function, vertex_measure
from ..model.calculus import lifted


class Saturation:
    """Takes the classical flux q to q / (1 + |q| / cap), with the cap `factor` ρ T^(3/2).

    |q| is its mean size in the cells around a node. The size of its mean would vanish at a peak.
    """

    def __init__(self, cells: Cells, factor: float) -> None:
        self._factor = factor
        self._given = nodal_function(cells, 6)
        temperature, across, along, *components = self._given
        slope, direction = lifted(fd.grad(temperature)), fd.as_vector(components)
        flux = across * slope + (along - across) * fd.dot(direction, slope) * direction
        test, lumped = fd.TestFunction(cells.nodal_space), vertex_measure(cells.mesh)
        self._weights = fd.assemble(test * lumped).dat.data_ro
        self._assemble = get_assembler(fd.sqrt(fd.dot(flux, flux)) * test * lumped).assemble
        self._sums = self._assemble()

    def share(self, values: list[Any], gas: list[np.ndarray], directions: list[Any]) -> np.ndarray:
        """What is left of one conductivity, or of those across and along the field's directions."""
        temperature = gas[-1] / gas[0]
        columns = self._given.dat.data.T
        for column, each in zip(
            columns, [temperature, values[0], values[-1], *directions], strict=False
        ):
            column[:] = each
        flux = self._assemble(tensor=self._sums).dat.data_ro / self._weights
        cap = self._factor * gas[-1] * np.sqrt(temperature)
        return cap / (cap + flux)
