"""UFL expressions that are evaluated at the nodes without a kernel."""

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.discrete.nodal_fields import NodalFields, NodalValues
from firedrake_mhd.discrete.problem import discretised
from tests.problems import small_mesh, swirl
from verification.gas import GAS


def test_nodal_values_equal_firedrakes_interpolation():
    mesh = small_mesh("triangle")
    problem = mhd.Problem(mesh, initial=swirl(mesh, 3), gas=GAS, boundaries=mhd.Wall())
    (x, y), gas = fd.SpatialCoordinate(mesh), mhd.Simulation(problem).state.columns
    fields = NodalFields(discretised(problem).cells, fd.as_vector([x * y, y, fd.sin(x)]))
    s, matrix = fields.s, fd.Constant([[1, 2, 0], [0, 3, 1], [1, 0, 4]])
    near = fd.And(fd.Not(x > 0.7), fd.Or(fd.le(y, 0.3), fd.eq(s.time, 1)))
    given = [
        *(f(s.density / 2) for f in (fd.sqrt, fd.exp, fd.ln, fd.sin, fd.cos, fd.tan, fd.erf)),
        *(f(x / 2) for f in (fd.sinh, fd.cosh, fd.tanh, fd.asin, fd.acos, fd.atan)),
        fd.atan2(x, 1 + y) + abs(s.velocity[0]) * fd.sign(s.velocity[1]) + fd.bessel_J(1, x),
        fd.conditional(near, fd.max_value(x, s.time), fd.min_value(s.temperature**2.5, 1)),
        fd.dot(matrix * s.velocity, fd.cross(s.current_density, s.magnetic_field)) / fd.det(matrix),
    ]
    ours = NodalValues("a test", fields, given)
    for time in (0.5, 1.0):
        values = ours(gas, time)
        fields.show(gas), s.time.assign(time)
        space = fd.VectorFunctionSpace(mesh, "CG", 1, dim=len(given))
        expected = fd.Function(space).interpolate(fd.as_vector(given)).dat.data_ro
        np.testing.assert_allclose(np.transpose(values), expected, atol=1e-13)
    slope = NodalValues("a test", fields, [fd.div(s.density * s.x)])
    linear = 1 + mesh.coordinates.dat.data_ro[:, 0]
    np.testing.assert_allclose(slope([linear, *gas[1:]], 0.0)[0], 3 * linear - 1)
