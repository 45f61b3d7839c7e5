"""The measurements and self-gravity have no scale of their own."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from tests.marks import cases
from verification.gas import GAS


def measured(shape, length, density, speed):
    """In units of those three."""
    dimension = SHAPES[shape]
    mesh = box([(0, length, 6)] * dimension, shape, "")
    rho, v, size = map(fd.Constant, (density, speed, length))
    x = fd.SpatialCoordinate(mesh) / size
    strength, permeability = speed * (density / 1e-6) ** 0.5, 1e-6
    field = fd.Constant(strength) * fd.as_vector([0.3, 1, fd.sin(3 * x[0])])
    initial = mhd.Primitive(
        density=rho * (1 + x[0] * x[1]),
        velocity=(0, 0, 0),
        pressure=rho * v**2,
        magnetic_field=field,
    )
    terms = [mhd.SelfGravity(speed**2 / (density * length**2))]
    keywords = {"permeability": permeability, "boundaries": mhd.Wall(), "terms": terms}
    run = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, **keywords))
    run.run(0.1 * length / speed)
    energy = density * speed**2 * length**dimension
    lines = mhd.field_lines(run, [[0.4 * length] * dimension])
    image = mhd.line_of_sight(run, "density", (1, 2, 0)[:dimension], 3)
    return np.array(
        [
            run.diagnostics()["kinetic_energy"] / energy,
            mhd.free_energy(run) / energy,
            mhd.relative_helicity(run) / (energy * length * permeability),
            *lines.length / length,
            *lines.twist,
            *lines.squashing,
            image.values.sum() / (density * length),
        ]
    )


@cases("shape", ["triangle", "hexahedron"], quick=[])
@pytest.mark.parametrize("units", [(3e18, 1e-22, 1e5), (1e-6, 1e3, 1e-2)])
def test_the_results_are_the_same_in_any_units(shape, units):
    np.testing.assert_allclose(measured(shape, *units), measured(shape, 1, 1, 1), rtol=1e-3)
