"""Fourier transforms of H on a box of hexahedra, over all ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ....discrete.field_basis import field_basis
from ....discrete.geometry.box import Axis
from ....discrete.geometry.layout import Layout
from ....discrete.spaces import FieldSpaces
from ...numbering import FieldNumbering


def edge_places(
    spaces: FieldSpaces, numbering: FieldNumbering, axes: Sequence[Axis]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each owned edge's direction, the planes of its lower end, and its signed length."""
    cells = spaces.cells
    layout = numbering.layout
    values = field_basis(spaces, cells.corners)[0]
    rows = numbering.dofs
    sums = np.zeros((layout.size, 6))
    for dof, (first, second) in enumerate(np.argsort(-(values**2).sum(axis=-1).T)[:, :2]):
        sign = values[first, dof] @ (cells.corners[second] - cells.corners[first])
        ends = cells.vertices[:, [first, second]]
        step = sign * (ends[:, 1] - ends[:, 0])
        planes = [axis.index(x) for axis, x in zip(axes, ends.min(axis=1).T, strict=True)]
        columns = [np.abs(step).argmax(axis=1), *planes, step.sum(axis=1), np.ones(len(step))]
        sums[rows[:, dof]] = np.column_stack(columns)
    layout.accumulate(sums)
    means = sums[: layout.owned, :5] / sums[: layout.owned, 5:]
    return means[:, 0].astype(int), means[:, 1:4].astype(int), means[:, 4]


class BoxTransform:
    """Transforms along the first two axes, and along the last if that is periodic.

    Between walls the component across them has sines, and the others have cosines. A rank
    transforms a slab of planes of the last axis, and then has whole lines along it for some modes.

    Args:
        layout: That of H.
        axes: The box's, in the order wanted. The last is periodic only if all are.
        directions, planes: The owned edges' places, in that order.

    Attributes:
        angles: For each axis that is transformed, the phase per cell of this rank's modes.
    """

    def __init__(
        self, layout: Layout, axes: Sequence[Axis], directions: np.ndarray, planes: np.ndarray
    ) -> None:
        comm = self._comm = layout.comm
        self._axes = axes
        self._mirrored = [k for k in range(2) if not axes[k].periodic]
        self._periodic = [k for k in range(2) if axes[k].periodic]
        counts = [axis.nodes for axis in axes[:2]]
        length = axes[2].nodes
        slabs = length * np.arange(comm.size + 1) // comm.size
        self._thicknesses = np.diff(slabs)
        self._shape = (self._thicknesses[comm.rank], 3, *counts)
        places = (planes[:, 2], directions, planes[:, 0], planes[:, 1])
        numbers = np.ravel_multi_index(places, (length, 3, *counts))
        self._layout = Layout(comm, int(np.prod(self._shape)), numbers)
        self._rows = self._layout.local(numbers).astype(np.intp)

        angles = [np.pi * np.arange(a.nodes) * (1 + a.periodic) / (len(a.planes) - 1) for a in axes]
        for halved in self._periodic[-1:]:
            angles[halved] = angles[halved][: counts[halved] // 2 + 1]
        self._modes = len(angles[0]), len(angles[1])
        shares = np.prod(self._modes) * np.arange(comm.size + 1) // comm.size
        self._shares = np.diff(shares)
        first, second = np.divmod(np.arange(*shares[comm.rank : comm.rank + 2]), self._modes[1])
        self.angles = [angles[0][first], angles[1][second]]
        if axes[2].periodic:
            self.angles = [*np.repeat(self.angles, length, axis=1), np.tile(angles[2], len(first))]

    def forward(self, load: np.ndarray) -> np.ndarray:
        """The lines (mode, plane, component) of integrals against the edges' basis functions."""
        values = np.zeros(self._layout.size)
        values[self._rows] = load
        self._layout.accumulate(values)
        slab = values[: self._layout.owned].reshape(self._shape)
        for k in self._mirrored:
            for component, part in enumerate(np.moveaxis(slab, (1, 2 + k), (0, -1))):
                if component == k:
                    part[..., 1:] = scipy.fft.dst(part[..., :-1], 2)
                    part[..., 0] = 0
                else:
                    part[..., [0, -1]] *= 2  # The mirror image adds its half.
                    part[:] = scipy.fft.dct(part, 1)
        if self._periodic:
            slab = scipy.fft.rfftn(slab, axes=[2 + k for k in self._periodic])
        lines = self._to_lines(slab.reshape(len(slab), 3, np.prod(self._modes)).transpose(2, 0, 1))
        return scipy.fft.fft(lines, axis=1, overwrite_x=True) if self._axes[2].periodic else lines

    def backward(self, lines: np.ndarray) -> np.ndarray:
        """The values on the owned edges."""
        if self._axes[2].periodic:
            lines = scipy.fft.ifft(lines, axis=1, overwrite_x=True)
        slab = self._to_slab(lines).transpose(1, 2, 0).reshape(*self._shape[:2], *self._modes)
        if self._periodic:
            along = [2 + k for k in self._periodic]
            slab = scipy.fft.irfftn(slab, [self._shape[k] for k in along], axes=along)
        for k in self._mirrored:
            for component, part in enumerate(np.moveaxis(slab, (1, 2 + k), (0, -1))):
                if component == k:
                    part[..., :-1] = scipy.fft.idst(part[..., 1:], 2)
                else:
                    part[:] = scipy.fft.idct(part, 1)
        values = np.empty(self._layout.size)
        values[: self._layout.owned].reshape(self._shape)[:] = slab
        self._layout.update(values)
        return values[self._rows]

    def _to_lines(self, modes: np.ndarray) -> np.ndarray:
        own = self._shares[self._comm.rank]
        thickness = self._shape[0]
        blocks = self._exchange(modes, 3 * thickness * self._shares, 3 * own * self._thicknesses)
        pieces = np.split(blocks, 3 * own * np.cumsum(self._thicknesses)[:-1])
        shaped = [p.reshape(own, t, 3) for p, t in zip(pieces, self._thicknesses, strict=True)]
        return shaped[0] if len(shaped) == 1 else np.concatenate(shaped, axis=1)

    def _to_slab(self, lines: np.ndarray) -> np.ndarray:
        own = len(lines)
        thickness = self._shape[0]
        if self._comm.size > 1:
            pieces = np.split(lines, np.cumsum(self._thicknesses)[:-1], axis=1)
            lines = np.concatenate([piece.ravel() for piece in pieces])
        modes = self._exchange(lines, 3 * own * self._thicknesses, 3 * thickness * self._shares)
        return modes.reshape(self._shares.sum(), thickness, 3)

    def _exchange(self, values: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return values.ravel()
        result = np.empty(received.sum(), values.dtype)
        self._comm.Alltoallv([values.ravel(), sent], [result, received])
        return result
