"""The initial field, and the removal of its divergence."""

import warnings

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES
from tests.marks import every_shape, slow
from tests.problems import small_mesh
from verification.gas import GAS

REST = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=(1, 0))


def build(mesh, initial=REST, gas=GAS, boundaries=None, **keywords):
    boundaries = mhd.Wall() if boundaries is None else boundaries
    return mhd.Problem(mesh, initial=initial, gas=gas, boundaries=boundaries, **keywords)


@pytest.mark.slow
def test_h_b_and_a_vector_potential_describe_the_same_field():
    mesh = small_mesh("triangle")
    x, y = fd.SpatialCoordinate(mesh)
    rest = REST.replace(velocity=(0, 0, 0), magnetic_field=None)
    exact = fd.as_vector([x, -y, 0.5])
    for initial in (
        rest.replace(magnetic_field=exact),
        rest.replace(magnetic_field=exact).replace(magnetic_flux_density=4 * exact),
        rest.replace(vector_potential=4 * x * y, magnetic_field=(0, 0, 0.5)),
        rest.replace(vector_potential=(0, 2 * x, 4 * x * y)),
    ):
        field = mhd.Simulation(build(mesh, initial, permeability=4)).state.magnetic_field
        assert fd.norm(field - exact) < 1e-12


@pytest.mark.ranks(1, slow(3))
def test_a_jump_that_cuts_cells_starts_clean_and_keeps_its_flux():
    for shape in ("triangle", "quadrilateral"):
        mesh = small_mesh(shape)
        x, _ = fd.SpatialCoordinate(mesh)
        initial = REST.replace(magnetic_field=(0.75, fd.conditional(x < 0.47, 1, -1)))
        simulation = mhd.Simulation(build(mesh, initial))
        assert simulation.diagnostics()["weak_divergence"] < 1e-12
        # Tested with grad x, the integral of H_x is the flux through the right side, and more.
        flux = fd.assemble(simulation.state.magnetic_field[0] * fd.dx(degree=5))
        assert flux == pytest.approx(0.75, rel=1e-8)


@pytest.mark.ranks(1, slow(2))
@every_shape(quick=["interval", "triangle"])
def test_no_guide_field_hides_a_divergence_or_makes_one(shape):
    mesh = small_mesh(shape, periodic=True)
    x, guide = 2 * fd.pi * fd.SpatialCoordinate(mesh)[0], fd.Constant((0, 0, 0))
    sizes = fd.Constant((0, 0, 0))
    field = guide + fd.as_vector([size * fd.sin(x) for size in sizes])
    problem = mhd.Problem(
        mesh, initial=REST.replace(velocity=(0, 0, 0), magnetic_field=field), gas=GAS
    )
    for uniform in ((0, 0, 0), (0, 0, 30), (1e3, 2e3, 3e3)):
        guide.assign(uniform)
        # A component across the mesh hides nothing even if it varies.
        sizes.assign((1, 0, 30 * (SHAPES[shape] < 3)))
        with pytest.raises(mhd.SetupError, match="not solenoidal"):
            mhd.Simulation(problem)
    # The second is as small as the rounding of data in single precision.
    for harmless in ((0, 0, 1), (1e-4, 0, 0)):
        sizes.assign(harmless)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*not solenoidal")
            assert mhd.Simulation(problem).diagnostics()["weak_divergence"] < 1e-12


@pytest.mark.ranks(1, 2)
def test_round_off_never_stops_the_removal_of_a_divergence():
    mesh = fd.PeriodicRectangleMesh(200, 4, 1, 1e-4)
    x, wave = 2 * fd.pi * fd.SpatialCoordinate(mesh)[0], fd.Constant((0, 0))
    field = (wave[0] * fd.sin(x + wave[1]), fd.cos(x))
    problem = mhd.Problem(mesh, initial=REST.replace(magnetic_field=field), gas=GAS)
    for size, phase in np.random.default_rng(0).uniform(size=(12, 2)):
        wave.assign((0.04 * size, 6 * phase))
        assert mhd.Simulation(problem).diagnostics()["weak_divergence"] < 1e-11


def test_a_field_that_has_to_be_changed_draws_a_warning():
    mesh = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(mesh)
    with pytest.warns(UserWarning, match="not solenoidal"):
        simulation = mhd.Simulation(build(mesh, REST.replace(magnetic_field=(y + 0.15 * x, 0))))
    assert simulation.diagnostics()["weak_divergence"] < 1e-12
    with pytest.warns(UserWarning, match="not normal"):
        mhd.Simulation(
            build(mesh, boundaries={(1, 2): mhd.Wall(), (3, 4): mhd.Wall(magnetic="normal")})
        )
