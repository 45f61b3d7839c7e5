"""H at some facets' points, with the weak normal component of normal_field.py."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.sparse import SparseProduct, vectors
from ...discrete.matrices import local_block_diagonal
from ...discrete.nodal import row_outers
from ..numbering import FieldNumbering
from .normal_field import NormalField
from .traces import Trace


class WeakTrace:
    """Products between the kernels' arrays and rows at the points. Build it on all ranks.

    Args:
        trace: The points.
        normal_field: None on an interval, where the trace is exact.
        numbering: That of H.
        dtype, length: The arrays' precision, and the unit of length of their covariant rows.

    Attributes:
        field: What :meth:`read` has found.
        add_to_field: Adds to an array weighted tangential vectors' integrals against H's basis.
    """

    def __init__(
        self,
        trace: Trace,
        normal_field: NormalField | None,
        numbering: FieldNumbering,
        dtype: Any = float,
        length: float = 1.0,
    ) -> None:
        from scipy import sparse  # Slow to import, and periodic problems do without.

        comm, count = numbering.layout.comm, trace.components
        normals = trace.normals[:, :count]
        self.field = vectors(len(normals), count, dtype)
        whole = trace.field.matrix(count) @ sparse.diags_array(numbering.units(length))
        self._normal = None
        if normal_field is not None:
            sizes = abs(whole).sum(axis=0)
            whole = local_block_diagonal(np.eye(count) - row_outers(normals)) @ whole
            whole.data[np.abs(whole.data) < 1e-14 * sizes[whole.indices]] = 0
            whole.eliminate_zeros()
            across = local_block_diagonal(normals[..., None]) @ normal_field.at(trace.points)
            self._normal = SparseProduct(comm, across, dtype, count, "spread", adds=True)
        self.add_to_field = SparseProduct(comm, whole.T, dtype, count, "collect", adds=True)
        self._direct = SparseProduct(comm, whole, dtype, count, "spread")

    def read(self, array: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """Set `field` from an array of H and the normal field's unknowns for it, and return it."""
        self._direct(array, self.field)
        if self._normal is not None:
            self._normal(unknowns, self.field)
        return self.field
