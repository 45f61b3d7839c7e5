"""Terms of Ohm's law that turn the current, as Hall's does. They are taken at the nodes.

Such an electric field has a gradient of one part of H, whose jumps between cells the curl would
feed to another part. That error does not fall with the cell size. So both the current and the test
function's curl are averaged around the nodes, which keeps the weak divergence and the work E · j.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...discrete.geometry.cells import Cells
from ...discrete.matrices import block_diagonal, product, scale_matrix, without_small_entries
from ...discrete.nodal import nodal_function, row_dots, row_products, vertex_measure
from ...discrete.nodal_fields import NodalFields, NodalValues
from ...discrete.pointwise import Pointwise, expanded
from ...model.calculus import lifted
from ...model.fields import Fields
from ...state import State

_SAMPLES = 64


class TurningTerms:
    """Picks those of some electric fields. Vectors of H have its owned rows, and are not scaled.

    Attributes:
        names: Those that it has picked. Without any, it has no other use.
    """

    def __init__(self, state: State, fields: Mapping[str, Callable[[Fields], Any]]) -> None:
        self.names: list[str] = []
        self._blocks: np.ndarray | None = None
        spaces = state.spaces
        if spaces.components < 3 or not fields:
            return
        cells = self._cells = spaces.cells
        self._current, self._field = (nodal_function(cells, 3) for _ in range(2))
        nodal = NodalFields(cells, self._field, tracers=state.tracers)
        nodal.s.current_density = self._current
        electric = {name: field(nodal.s) for name, field in fields.items()}
        self.names = [name for name, e in electric.items() if _turns(ufl.diff(e, self._current))]
        if not self.names:
            return
        if spaces.power > 0:
            nodal.s.current_density = _at_own_radius(cells, self._current)
            regular = {name: fields[name](nodal.s) for name in self.names}
            electric = {n: ufl.as_vector([e[0], electric[n][1], e[2]]) for n, e in regular.items()}
        title = f"the electric field of {self.names[0]!r}"
        self._electric = NodalValues(title, nodal, [e for n in self.names for e in electric[n]])
        slopes = [
            ufl.diff(sum(electric[n] for n in self.names), f) for f in (self._current, self._field)
        ]
        self._slopes = NodalValues(title, nodal, [d[i] for d in slopes for i in np.ndindex(3, 3)])

        trial = lifted(spaces.as_vector(fd.split(fd.TrialFunction(spaces.whole))))
        dx = spaces.dx
        self._means = [
            self._mean_matrix(cells.geometry.curl(trial), dx),
            self._mean_matrix(trial, vertex_measure(cells.mesh)),
        ]
        if spaces.power > 0:
            is_regular = ~np.outer(cells.is_on_axis(cells.node_radii), [True, False, True])
            scale_matrix(self._means[1], is_regular.ravel().astype(float), None)

    def move_to(self, field: np.ndarray, gas: list[np.ndarray], time: float) -> None:
        """Take the middle of the step."""
        for function, means in zip((self._current, self._field), self._means, strict=True):
            function.dat.data_wo[:] = product(means, field).reshape(-1, 3)
        self._arguments = (gas, time)
        self._blocks = None

    def rate(self) -> np.ndarray:
        """The electric fields against the test functions' curls."""
        return self._tested(self._electric_field())

    def drift(self) -> np.ndarray:
        """Each owned cell's mean of |E| / |H|. For Hall's term it is the electrons' drift."""
        layout = self._cells.layout
        electric = np.linalg.norm(self._electric_field(), axis=1)
        field = np.linalg.norm(self._field.dat.data_ro, axis=1)
        speeds = np.zeros(layout.size)
        np.divide(electric, field, out=speeds[: layout.owned], where=field > 0)
        layout.update(speeds)
        return speeds[self._cells.local_nodes].mean(axis=1)

    def wave_rate(self) -> float:
        """The largest |∂E/∂j| / h², which is the frequency of a whistler of wavenumber 1 / h."""
        slopes = np.linalg.norm(self._linearised()[0], axis=(1, 2)) / np.sqrt(2)
        squares = self._cells.planar_mass ** (2 / self._cells.dimension)
        return max(self._cells.comm.allgather((slopes / squares).max(initial=0)))

    def axes(self) -> np.ndarray:
        """The w at the owned nodes, if the part of E that turns the current is j × w."""
        slopes = self._linearised()[0]
        return (slopes - slopes.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]] / 2

    def action(self, variation: np.ndarray) -> np.ndarray:
        """The derivative of that, for a variation of the field."""
        pairs = zip(self._linearised(), self._means, strict=True)
        changes = [row_products(b, product(means, variation).reshape(-1, 3)) for b, means in pairs]
        return self._tested(np.add(*changes))

    def derivative(self) -> Any:
        """The same as a new PETSc matrix, with its entries always in the same places."""
        mass = self._cells.lumped_mass[:, None, None]
        parts = []
        for blocks, means in zip(self._linearised(), self._means, strict=True):
            diagonal = block_diagonal(self._cells.comm, mass * blocks)
            parts.append(diagonal @ means)
            diagonal.destroy()
        parts[0].axpy(1, parts[1])
        result = self._means[0].transposeMatMult(parts[0])
        for part in parts:
            part.destroy()
        return result

    def powers(self) -> dict[str, np.ndarray]:
        """Each term's E · j at the owned nodes."""
        fields = np.hsplit(self._values(self._electric), len(self.names))
        current = self._current.dat.data_ro
        return {name: row_dots(e, current) for name, e in zip(self.names, fields, strict=True)}

    def _electric_field(self) -> np.ndarray:
        return self._values(self._electric).reshape(-1, len(self.names), 3).sum(axis=1)

    def _linearised(self) -> np.ndarray:
        if self._blocks is None:
            self._blocks = self._values(self._slopes).reshape(-1, 2, 3, 3).swapaxes(0, 1).copy()
        return self._blocks

    def _values(self, values: NodalValues) -> np.ndarray:
        owned = self._cells.layout.owned
        return np.column_stack([np.broadcast_to(v, owned) for v in values(*self._arguments)])

    def _tested(self, electric: np.ndarray) -> np.ndarray:
        weighted = self._cells.lumped_mass[:, None] * electric
        return product(self._means[0], weighted.ravel(), transposed=True)

    def _mean_matrix(self, vector: Any, measure: Any) -> Any:
        form = ufl.dot(vector, fd.TestFunction(self._field.function_space())) * measure
        matrix = fd.assemble(form, mat_type="aij").petscmat
        weights = fd.assemble(fd.TestFunction(self._cells.nodal_space) * measure).dat.data_ro
        scale_matrix(matrix, 1 / weights.repeat(3), None)
        return without_small_entries(matrix, 0)


def _at_own_radius(cells: Cells, current: fd.Function) -> Any:
    """Beside an axis, j_r and j_θ grow with r, and a node's mean is their value further out.

    E_r and E_θ need them at the node, or they would not vanish on the axis. E_z keeps the means,
    so that the Hall term still does no work.
    """
    test = fd.TestFunction(cells.nodal_space)
    moments = fd.assemble(cells.geometry.radius * test * cells.geometry.dx(4)).dat.data_ro
    share = fd.Function(cells.nodal_space)
    share.dat.data_wo[:] = cells.node_radii * cells.lumped_mass / moments
    return ufl.as_vector([share * current[0], current[1], share * current[2]])


def _turns(slope: Any) -> bool:
    """Whether ∂E/∂j has entries off its diagonal, unless random values show it to be symmetric."""
    entries = [expanded(slope[i, (i + shift) % 3]) for shift in (1, 2) for i in range(3)]
    if all(entry == 0 for entry in entries):
        return False
    pointwise = Pointwise(entries)
    random = np.random.default_rng(0)
    values = pointwise({leaf: random.uniform(0.1, 1, _SAMPLES) for leaf in pointwise.leaves})
    upper, lower = np.nan_to_num([np.broadcast_to(v, _SAMPLES) for v in values]).reshape(2, 3, -1)
    return not (upper.any() and np.allclose(upper, np.roll(lower, -1, axis=0), rtol=1e-9, atol=0))
