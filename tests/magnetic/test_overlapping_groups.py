"""A facet in several boundary groups gets the field's terms once."""

import firedrake as fd
import pytest

import firedrake_mhd as mhd
from tests.marks import slow
from tests.problems import Rules
from verification.gas import GAS

DRIVEN = Rules(field=mhd.FieldRule(electric_field=lambda s: (0, 0, s.time)))


def driven(ids):
    """Groups 5 and 6 overlap on the left side, which is 1, and 7 is the top of left and right."""
    square = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(square)
    places = [
        fd.And(x < 1e-9, y < 0.75),
        fd.And(x < 1e-9, y > 0.25),
        fd.And(abs(x - 0.5) > 0.5 - 1e-9, y > 0.5),
    ]
    traces = fd.FunctionSpace(square, "HDiv Trace", 0)
    flags = [fd.Function(traces).interpolate(fd.conditional(place, 1, 0)) for place in places]
    mesh = fd.RelabeledMesh(square, flags, [5, 6, 7])
    initial = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=(0, 1))
    boundaries = {ids: DRIVEN, "default": mhd.Wall()}
    return mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries))


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("ids", [(1, 5), (5, 6)], ids=["nested", "overlapping"])
def test_a_voltage_pumps_the_flux_once_through_facets_in_two_groups(ids):
    simulation = driven(ids)
    simulation.run(0.1)
    flux = fd.assemble(simulation.state.magnetic_field[1] * fd.dx)
    assert flux == pytest.approx(1 - 0.1**2 / 2, abs=1e-9)


def test_groups_that_tile_neither_a_patch_nor_the_rest_are_refused():
    with pytest.raises(mhd.SetupError, match="boundary groups overlap in part"):
        driven((5, 7))
