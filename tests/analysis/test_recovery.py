"""What outputs show of H on hexahedra, whose element is of first order."""

import firedrake as fd
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy

import firedrake_mhd as mhd
from tests.marks import slow
from tests.output.vtk_files import frames, read_frame
from verification import measures
from verification.gas import GAS


def at_rest(mesh, field):
    state = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    return mhd.Simulation(mhd.Problem(mesh, initial=state, gas=GAS, boundaries=mhd.Wall())), state


@pytest.mark.ranks(1, slow(3))
def test_a_linear_field_is_sampled_exactly_up_to_the_walls():
    mesh = mhd.box_mesh((3, 4, 3), (0, 0, 0), (1, 1, 1))
    slopes = np.array([[1, 2, 0], [2, 1, 3], [0, 3, -2]])
    simulation, state = at_rest(mesh, fd.Constant(slopes) * fd.SpatialCoordinate(mesh))
    points = [(0, 0, 0), (1, 0.3, 0.9), (0.4, 0.5, 0.6)]
    field = mhd.sample(simulation, "magnetic_field", points)
    np.testing.assert_allclose(field, points @ slopes.T, atol=1e-8)
    assert mhd.error_norms(simulation, state)["magnetic_field"]["L2"] < 1e-8
    discrete = mhd.sample(simulation, simulation.state.magnetic_field, points)
    assert np.abs(discrete - field).max() > 0.1


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_field_and_current_converge_in_a_cylinder():
    def errors(cells):
        mesh = mhd.cylinder_mesh((cells, cells // 2), 1, length=1)
        x, y, z = fd.SpatialCoordinate(mesh)
        field = fd.as_vector([fd.sin(z) + fd.cos(y), fd.sin(x) + fd.cos(z), fd.sin(y) + fd.cos(x)])
        simulation, state = at_rest(mesh, field)
        points = np.random.default_rng(0).uniform((-0.7, -0.7, 0), (0.7, 0.7, 1), (200, 3))
        current, exact = (mhd.sample(simulation, q, points) for q in ("current_density", field))
        return mhd.error_norms(simulation, state)["magnetic_field"]["L1"], abs(
            current - exact
        ).mean()

    field, current = measures.order((12, 24), [errors(12), errors(24)])
    assert field > 1.8 and current > 0.9


@pytest.mark.slow
def test_the_recovered_field_in_frames_follows_the_run(tmp_path):
    mesh = mhd.box_mesh((4, 4, 4), (0, 0, 0), (1, 1, 1))
    x, y, _ = fd.SpatialCoordinate(mesh)
    simulation, _ = at_rest(mesh, (y, 0, x))
    simulation.run(0.2, outputs=[mhd.VTK(tmp_path / "a.pvd")])
    (grid, first), (_, last) = (read_frame(path) for _, path in frames(tmp_path / "a.pvd"))
    points, name = vtk_to_numpy(grid.GetPoints().GetData()), "magnetic_flux_density"
    np.testing.assert_allclose(last[name], mhd.sample(simulation, name, points), atol=1e-9)
    assert np.abs(last[name] - first[name]).max() > 1e-3
