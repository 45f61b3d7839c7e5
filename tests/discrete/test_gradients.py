"""Gradients that are fitted to nodal values."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_mhd.discrete.geometry.cells import Cells
from firedrake_mhd.discrete.geometry.gradients import GradientFits
from tests.marks import slow
from tests.problems import largest
from verification import measures
from verification.meshes import jittered
from verification.steady_fields_3d import cube


@pytest.mark.ranks(1, slow(3))
def test_fitted_gradients_are_of_fourth_order_and_bounded_at_walls():
    def gradient(mesh, function):
        cells = Cells(mesh)
        fit = GradientFits(cells).including(np.ones(cells.layout.owned, dtype=bool))
        nodal = fd.Function(cells.nodal_space).interpolate(function)
        values = np.resize(nodal.dat.data_ro, fit.layout.size)
        fit.layout.update(values)
        exact = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(fd.grad(function))
        error = fit.matrix() @ values / cells.spacing - exact.dat.data_ro.ravel()
        return largest(error), largest(abs(fit.matrix()).sum(axis=1))

    meshes = [cube("tetrahedron", cells, irregular=True) for cells in (8, 12)]
    errors = [gradient(m, fd.sin(2 * np.pi * fd.SpatialCoordinate(m)[0]))[:1] for m in meshes]
    assert measures.order((8, 12), errors) > 3.6
    box = jittered(fd.UnitCubeMesh(5, 5, 5), [5] * 3)
    error, weights = gradient(box, fd.dot(fd.SpatialCoordinate(box), fd.Constant((1, 2, 3))))
    assert error < 2.5e-6 and weights < 15
