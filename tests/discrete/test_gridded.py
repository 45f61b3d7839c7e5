"""Arrays on a grid as coefficients: from_grid."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from tests.marks import cases, slow
from verification import measures
from verification.gas import GAS

UNIT = {"lower": (0, 0), "upper": (1, 1)}


def grid_points(count, at):
    points = np.linspace(0, 1, 2 * count + 1)[int(at == "cells") :: 2]
    return np.meshgrid(points, points, indexing="ij")


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("given", ["field", slow("potential")])
@cases("at", ["cells", "nodes"], quick=["cells"])
@pytest.mark.parametrize("periodic", [False, slow(True)])
def test_gridded_data_converge_at_second_order_without_divergence(periodic, at, given):
    def state(module, x, y):
        x, y = 2 * math.pi * x + 1, 2 * math.pi * y + 2
        field = module.sin(x) * module.cos(y), -module.cos(x) * module.sin(y)
        return 2 + module.sin(x + y), field, module.sin(x) * module.sin(y) / (2 * math.pi)

    errors = []
    for count in (16, 32):
        mesh = box([(0, 1, count + 5)] * 2, "triangle", "xy" * periodic)
        density, field, potential = state(np, *grid_points(count, at))
        magnetic = {"magnetic_field": mhd.from_grid(mesh, field, at=at, **UNIT)}
        if given == "potential":
            magnetic = {
                "vector_potential": mhd.from_grid(mesh, potential, at=at, smooth=True, **UNIT)
            }
        density = mhd.from_grid(mesh, density, at=at, **UNIT)
        initial = mhd.Primitive(density=density, velocity=(0, 0), pressure=1, **magnetic)
        simulation = mhd.Simulation(
            mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())
        )
        density, field, _ = state(fd, *fd.SpatialCoordinate(mesh))
        exact = mhd.Primitive(density=density, velocity=(0, 0), pressure=1, magnetic_field=field)
        norms = mhd.error_norms(simulation, exact)
        errors.append([norms[name]["L2"] for name in ("density", "magnetic_field")])
        assert simulation.history["weak_divergence"][0] < 1e-12
    assert measures.order((21, 37), errors).min() > 1.8


def test_positive_data_stay_positive_beyond_the_last_centres():
    mesh = fd.UnitIntervalMesh(40)
    values = mhd.from_grid(mesh, [1e-6, 1, 1, 1e-6], lower=0, upper=1, at="cells").dat.data_ro
    assert values.min() > 0


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (np.ones(4), {}, r"need 2 axes.* shape is \(4,\)"),
        (np.ones((2, 5, 5)), {}, "last one of length 2 or 3"),
        ((np.ones((4, 4)), np.ones((4, 5))), {}, "different shapes"),
        (np.diag([1, np.nan, 1]), {}, r"index \[1, 1\] is nan"),
        (np.ma.masked_equal(np.eye(3), 0), {}, r"index \[0, 1\] is nan"),
        (np.ones((4, 4)) * 1j, {}, "real numbers"),
        (np.ones((4, 4)), {"upper": (1, 0.9)}, r"to \(1, 0.9\), does not cover the mesh"),
        (np.ones((4, 4)), {"upper": 1}, "must be 2 finite coordinates"),
        (np.ones((4, 4)), {"at": "faces"}, '"cells" or "nodes"'),
    ],
)
def test_bad_grids_are_named(values, keywords, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.from_grid(fd.UnitSquareMesh(2, 2), values, **{**UNIT, "at": "nodes", **keywords})
