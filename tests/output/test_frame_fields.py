"""Frames hold every field, under its own name, and the right way round."""

import firedrake as fd
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy

import firedrake_mhd as mhd
from tests.marks import every_shape, slow
from tests.output.vtk_files import frames, read_frame
from tests.problems import small_mesh
from verification.gas import GAS

REST = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1)


class Keeper:
    """A term that only holds some fields."""

    def __init__(self, fields):
        self.fields = fields

    def bind(self, problem, state):
        for name, function in self.fields.items():
            state.add_field(name, function)
        return self

    def max_step(self, state):
        return 1.0

    def advance(self, state, time, dt):
        pass


def holding(mesh, fields, initial=REST, **keywords):
    keywords.update(initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=[Keeper(fields)])
    return mhd.Problem(mesh, **keywords)


def noisy_fields(mesh):
    """Random unknowns, so that each must come back to its own place."""
    is_simplex, dimension = mesh.ufl_cell().is_simplex, mesh.geometric_dimension
    broken = "DG" if is_simplex else "DQ"
    spaces = {
        "linear": fd.FunctionSpace(mesh, broken, 1),
        "quadratic": fd.FunctionSpace(mesh, "CG", 2),
        "moments": fd.VectorFunctionSpace(mesh, broken, 0, dim=4),
        "stress": fd.TensorFunctionSpace(mesh, "CG", 1, shape=(2, 2)),
        "strain": fd.TensorFunctionSpace(mesh, "CG", 1, shape=(2, 2), symmetry=True),
        "level": fd.FunctionSpace(mesh, "R", 0),
    }
    if dimension > 1 and is_simplex:
        spaces["flux"] = fd.FunctionSpace(mesh, "RT", 1)
    fields = {name: fd.Function(space) for name, space in spaces.items()}
    for function in fields.values():
        values = function.dat.data_wo
        values[:] = np.random.default_rng(0).random(values.shape)
    return fields


@pytest.mark.slow
@pytest.mark.ranks(1, 2)
@every_shape()
def test_fields_in_any_elements_are_stored_on_any_ranks_and_across_a_restart(shape, shared_path):
    mesh, path, saved = small_mesh(shape), shared_path / "frames.h5", shared_path / "state.h5"
    fields = noisy_fields(mesh)
    outputs = [mhd.Snapshots(path), mhd.VTK(shared_path / "a.pvd"), mhd.Checkpoint(saved)]
    simulation = mhd.Simulation(holding(mesh, fields))
    simulation.run(0, outputs=outputs)
    resumed = mhd.Simulation.from_checkpoint(saved, lambda m: holding(m, noisy_fields(m)))
    resumed.run(0.01, outputs=outputs)
    points = np.random.default_rng(1).uniform(0.02, 0.98, (9, mesh.geometric_dimension))
    last = mhd.load(path, comm=fd.COMM_SELF)
    for name in fields:
        right = mhd.sample(simulation, name, points)
        for frame in (last, last.at(0)):
            np.testing.assert_allclose(
                mhd.sample(frame, name, points), right, atol=1e-9, err_msg=name
            )
    for name in ("linear", "quadratic", "stress", "strain"):
        assert last.state.added_fields[name].ufl_element() == fields[name].ufl_element()
    _, arrays = read_frame(frames(shared_path / "a.pvd")[-1][1])
    assert arrays.keys() >= fields.keys() - {"moments"} | {"moments[0]", "moments[3]"}


def test_a_field_with_no_values_between_its_points_is_refused_before_any_file(tmp_path):
    mesh = small_mesh("interval")
    space = fd.FunctionSpace(
        mesh, fd.FiniteElement("Quadrature", "interval", 2, quad_scheme="default")
    )
    simulation = mhd.Simulation(holding(mesh, {"history": fd.Function(space)}))
    for output in (mhd.VTK(tmp_path / "a.pvd"), mhd.Snapshots(tmp_path / "a.h5")):
        with pytest.raises(mhd.SetupError, match="cannot hold the field 'history'.*Quadrature"):
            simulation.run(0.1, outputs=[output])
    assert not list(tmp_path.iterdir())


@pytest.mark.ranks(1, slow(2))
def test_names_and_tensors_reach_paraview_as_they_are(shared_path):
    mesh, name = fd.UnitIntervalMesh(4, name='a "mesh" <é>'), 'p<ρ & "B²">'
    (x,) = fd.SpatialCoordinate(mesh)
    extra = {name: x, "t": fd.as_matrix([[1, 2], [3, 4]]) * x, "v": x * fd.as_vector([1, 2, 3, 4])}
    simulation, path = mhd.Simulation(holding(mesh, {})), shared_path / 'R&D <"1">--.pvd'
    for until in (0.05, 0.1):
        simulation.run(until, outputs=[mhd.VTK(path, expressions=extra)])
    assert [time for time, _ in frames(path)] == [0, 0.05, 0.1]
    grid, arrays = read_frame(frames(path)[-1][1])
    places = vtk_to_numpy(grid.GetPoints().GetData())[:, 0]
    assert arrays[name] == pytest.approx(places) and arrays["v[3]"] == pytest.approx(4 * places)
    assert arrays["t"] == pytest.approx(np.outer(places, [1, 2, 0, 3, 4, 0, 0, 0, 0]))


def test_a_revolved_section_has_its_field_circling_its_current_by_the_right_hand(tmp_path):
    mesh = mhd.box_mesh((3, 3), (0, 0), (1, 1))
    r, _ = fd.SpatialCoordinate(mesh)
    pinch = REST.replace(velocity=(0, 0, r), magnetic_field=(0, 0, r))
    simulation = mhd.Simulation(holding(mesh, {}, pinch, geometry="axisymmetric"))
    field = simulation.state.magnetic_field
    extra = {
        "H_theta": "magnetic_field_theta",
        "t": fd.outer(field + fd.as_vector([1, 0, 0]), field),
    }
    simulation.run(0, outputs=[mhd.VTK(tmp_path / "a.pvd", expressions=extra)])
    grid, arrays = read_frame(frames(tmp_path / "a.pvd")[0][1])
    points, current = vtk_to_numpy(grid.GetPoints().GetData()), arrays["current_density"]
    assert np.abs(current - (0, 2, 0)).max() < 1e-9
    # Ampère's law for a uniform current, and a rigid turn about the axis.
    field = arrays["magnetic_flux_density"]
    assert np.abs(field - np.cross(current, points) / 2).max() < 1e-9
    assert np.abs(arrays["velocity"] - np.cross((0, 1, 0), points))[points[:, 0] < 1].max() < 1e-9
    assert arrays["H_theta"] == pytest.approx(points[:, 0])
    outer = (field + (1, 0, 0))[:, :, None] * field[:, None]
    assert np.abs(arrays["t"] - outer.reshape(-1, 9)).max() < 1e-9


@pytest.mark.parametrize("geometry", ["cartesian", "axisymmetric"])
def test_no_field_can_hide_a_built_in_quantity(geometry, tmp_path):
    mesh = mhd.box_mesh((3, 3), (0, 0), (1, 1))
    simulation = mhd.Simulation(holding(mesh, {}, geometry=geometry))
    with pytest.raises(mhd.SetupError, match="use UFL, or ") as refusal:
        mhd.sample(simulation, "unknown", [(0.5, 0.5)])
    names = str(refusal.value).partition("use UFL, or ")[2].split(", ")
    assert "speed" in names
    for name in names:
        with pytest.raises(mhd.SetupError, match=f"'{name}' is a built-in quantity"):
            simulation.splitting.state.add_field(name, simulation.state.density.copy())
    with pytest.raises(mhd.SetupError, match="'speed' is a built-in quantity"):
        mhd.Simulation(holding(mesh, {}, REST.replace(tracers={"speed": 1}), geometry=geometry))
    dyed = mhd.Simulation(holding(mesh, {}, REST.replace(tracers={"dye": 1}), geometry=geometry))
    with pytest.raises(mhd.SetupError, match="every frame has 'dye'"):
        dyed.run(0, outputs=[mhd.VTK(tmp_path / "a.pvd", expressions={"dye": "speed"})])
