"""The correction along the edges, where only some nodes have it."""

import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from firedrake_mhd.discrete.matrices import product
from firedrake_mhd.magnetic.locking.edge_correction import EdgeCorrection
from tests.marks import cases, slow
from tests.problems import largest
from verification.gas import GAS
from verification.meshes import jittered


@pytest.mark.ranks(1, slow(3))
@cases("shape", ["hexahedron", "tetrahedron"], quick=[])
def test_it_is_the_whole_matrix_at_the_nodes_that_it_has_come_to_cover(shape):
    counts = [20, 3, 3]
    mesh = jittered(box([(0, 1, count) for count in counts], shape, ""), counts)
    rest = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(1, 0, 0))
    problem = mhd.Problem(mesh, initial=rest, gas=GAS, boundaries=mhd.Wall())
    spaces = mhd.Simulation(problem).splitting.state.spaces
    matrix, correction = EdgeCorrection(spaces).matrix(), EdgeCorrection(spaces)
    places, random = mesh.coordinates.dat.data_ro[:, 0], np.random.default_rng(mesh.comm.rank)
    covered = []
    for flags in (places < 0.01, places < 0.07, places > 0.9, places > -1):
        correction.cover(flags)
        nodes, electric = correction.nodes, np.zeros((len(places), 3))
        assert np.isin(np.flatnonzero(flags), nodes).all()
        covered.append(mesh.comm.allreduce(len(nodes)) / 16)
        electric[nodes] = random.normal(size=(len(nodes), 3))
        expected = product(matrix, electric.ravel())
        assert largest(correction.induction(electric[nodes]) - expected) < 1e-12 * largest(expected)
        field = random.normal(size=len(expected))
        expected = product(matrix, field, True).reshape(-1, 3)[nodes]
        assert largest(correction.current(field) - expected) < 1e-12 * largest(expected)
    assert covered[0] == covered[1] == 3 and covered[2] < 10 and covered[3] == 21
