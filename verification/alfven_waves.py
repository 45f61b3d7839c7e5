"""The circularly polarised Alfvén wave."""

from __future__ import annotations

from typing import Any

import numpy as np

from firedrake_mhd.cases import CASES
from verification import measures
from verification.meshes import jittered


def alfven_errors(cells: int, shape: str, irregular: bool = False, **parameters: Any) -> np.ndarray:
    """The relative L1 errors of v and H in the Alfvén wave."""
    options = parameters.pop("options", {})
    case = CASES["alfven-wave"](cells=cells, shape=shape, **parameters)
    mesh = case.mesh()
    if irregular:
        jittered(mesh, [count for _, _, count in case.extent()])
    return measures.exact_errors(case, measures.solve(case, mesh, **options))
