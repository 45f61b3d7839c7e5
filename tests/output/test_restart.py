"""Checkpoints: going on from them, and refusing the wrong ones."""

import dataclasses
import re
import shutil
import sys
import time
from pathlib import Path

import firedrake as fd
import h5py
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import AlfvenWave, WindObstacle
from firedrake_mhd.meshes import boundary_names, name_boundaries

WAVE = AlfvenWave(cells=8)
FORMAT_1 = Path(__file__).parents[1] / "data/checkpoint_format_1.h5"


def assert_same_run(restarted, unbroken, points):
    first, second = restarted.history, unbroken.history
    assert np.array_equal(first["step"], second["step"])
    for name in ("time", "mass", "kinetic_energy", "magnetic_energy", "min_pressure", "entropy"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-9, err_msg=name)
    for name in ("velocity", "magnetic_field"):
        values = [mhd.sample(simulation, name, points) for simulation in (restarted, unbroken)]
        np.testing.assert_allclose(*values, atol=1e-9, rtol=0, equal_nan=False, err_msg=name)


def check_restart_across_rank_counts(case, folder, **options):
    """From all ranks to one, and back. In serial that is two restarts in a row."""
    world = fd.COMM_WORLD
    unbroken = mhd.Simulation(case.problem(case.mesh()), **options)
    unbroken.run(0.1, outputs=[mhd.Checkpoint(folder / "all.h5")])
    if world.rank == 0:
        alone = mhd.Simulation.from_checkpoint(folder / "all.h5", case.problem, comm=fd.COMM_SELF)
        alone.run(0.1, outputs=[mhd.Checkpoint(folder / "one.h5")])
    world.barrier()
    restarted = mhd.Simulation.from_checkpoint(folder / "one.h5", case.problem)
    before, after = unbroken.diagnostics(), restarted.diagnostics()
    assert after["total_energy"] == pytest.approx(before["total_energy"], rel=1e-14, abs=0)
    assert after["weak_divergence"] == pytest.approx(before["weak_divergence"], abs=1e-14)
    unbroken.run(0.3)
    restarted.run(0.3)
    assert_same_run(restarted, unbroken, np.random.default_rng(0).random((9, case.dimension)))


@pytest.mark.ranks(1, 3)
def test_restart_matches_the_unbroken_run(shared_path):
    euler = mhd.GraphViscosity(viscosity="commutator", relaxation=0.01)
    check_restart_across_rank_counts(WAVE, shared_path, cfl=0.4, euler=euler)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize(
    ("shape", "element"),
    [
        ("interval", {}),
        ("triangle", {"field_family": "N1curl", "field_degree": 2}),
        ("quadrilateral", {}),
        ("tetrahedron", {}),
        ("hexahedron", {}),
        ("hexahedron", {"field_degree": 2}),
    ],
)
def test_a_restart_matches_the_unbroken_run_on_every_cell_type(shared_path, shape, element):
    check_restart_across_rank_counts(AlfvenWave(cells=8, shape=shape), shared_path, **element)


@pytest.mark.slow
@pytest.mark.ranks(3)
def test_a_restart_matches_the_unbroken_run_on_cells_that_are_not_affine(shared_path):
    class Bent(AlfvenWave):
        def mesh(self):
            mesh = super().mesh()
            points = mesh.coordinates.dat.data
            points += 0.05 * np.sin(2 * np.pi * points / 5**0.5 * (1, 2)).prod(1, keepdims=True)
            return mesh

    check_restart_across_rank_counts(Bent(cells=8, shape="quadrilateral"), shared_path)


@pytest.mark.slow
@pytest.mark.ranks(3)
def test_a_restart_matches_the_unbroken_run_on_a_refined_gmsh_mesh(shared_path):
    case = WindObstacle(cells=60)
    simulation = mhd.Simulation(case.problem(case.mesh()))
    simulation.run(0.005, outputs=[mhd.Checkpoint(shared_path / "a.h5")])
    restarted = mhd.Simulation.from_checkpoint(shared_path / "a.h5", case.problem)
    simulation.run(0.01)
    restarted.run(0.01)
    assert_same_run(restarted, simulation, [(-0.8, 0.1), (0.1, 0.8)])


@pytest.mark.slow
@pytest.mark.ranks(3)
def test_restart_keeps_names_and_budgets(shared_path):
    def channel(mesh):
        still = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(1, 1, 0))
        inlet = mhd.Inflow(lambda time: still.replace(velocity=(2 + time, 0, 0)))
        boundaries = {"entrée": inlet, "exit": mhd.Outflow()}
        gas = mhd.IdealGas(gamma=1.4)
        return mhd.Problem(mesh, initial=still, gas=gas, boundaries=boundaries, gravity=(1, 0, 0))

    mesh = fd.UnitIntervalMesh(24)
    name_boundaries(mesh, {"entrée": 1, "exit": 2})
    unbroken = mhd.Simulation(channel(mesh))
    unbroken.run(0.05, outputs=[mhd.Checkpoint(shared_path / "a.h5")])
    restarted = mhd.Simulation.from_checkpoint(shared_path / "a.h5", channel)
    assert boundary_names(restarted.problem.mesh) == boundary_names(mesh)
    first, second = restarted.run(0.1), unbroken.run(0.1)
    for name in ("boundary_mass", "boundary_energy", "gravity_work", "total_energy"):
        assert second[name][-1] > 0
        np.testing.assert_allclose(first[name], second[name], rtol=1e-8)


def test_named_caps_survive_a_checkpoint_and_frames(tmp_path):
    def column(mesh):
        wind = mhd.Primitive(density=1, velocity=(0, 0, 2), pressure=1, magnetic_field=(0, 0, 1))
        boundaries = {
            "inner": mhd.Inflow(wind),
            "outer": mhd.Outflow(),
            ("left", 2, 3, 4): mhd.Wall(),
        }
        return mhd.Problem(mesh, initial=wind, gas=mhd.IdealGas(gamma=1.4), boundaries=boundaries)

    names = {"inner": "bottom", "outer": "top", "left": 1}
    mesh = mhd.box_mesh((2, 2, 3), (0, 0, 0), (1, 1, 1))
    name_boundaries(mesh, {**names, "left": np.int32(1)})
    outputs = [mhd.Checkpoint(tmp_path / "a.h5"), mhd.Snapshots(tmp_path / "b.h5", interval=1)]
    mhd.Simulation(column(mesh)).run(0, outputs=outputs)
    restarted = mhd.Simulation.from_checkpoint(tmp_path / "a.h5", column)
    assert boundary_names(restarted.problem.mesh) == names
    assert boundary_names(mhd.load(tmp_path / "b.h5").mesh) == names


@pytest.mark.filterwarnings("ignore:kept")
def test_frames_and_rows_beyond_the_checkpoint_are_redone(tmp_path):
    def outputs(folder):
        return [mhd.VTK(folder / "a.pvd", interval=0.1), mhd.CSV(folder / "a.csv")]

    def back_up(simulation):
        if simulation.steps == 4:
            shutil.copy(old / "a.h5", old / "step_3.h5")

    old, new = tmp_path / "old", tmp_path / "moved"
    unbroken = mhd.Simulation(WAVE.problem(WAVE.mesh()), max_dt=0.03)
    checkpoint = mhd.Checkpoint(old / "a.h5", step_interval=3)
    unbroken.run(0.3, outputs=[*outputs(old), checkpoint, back_up])
    shutil.copytree(old, new)
    with (new / "a.csv").open("a") as table:
        table.write("0.33,1")
    restarted = mhd.Simulation.from_checkpoint(new / "step_3.h5", WAVE.problem)
    assert restarted.steps == 3
    restarted.run(0.2, outputs=outputs(new))
    assert re.findall('timestep="(.*?)"', (new / "a.pvd").read_text()) == ["0.0", "0.1", "0.2"]
    assert len(list(new.glob("a/*"))) == 3
    restarted.run(0.3, outputs=outputs(new))
    listed = (re.findall("<DataSet .*", (folder / "a.pvd").read_text()) for folder in (new, old))
    assert next(listed) == next(listed)
    steps = np.genfromtxt(new / "a.csv", delimiter=",", names=True)["step"]
    assert np.array_equal(steps, unbroken.history["step"])

    stranger = mhd.Simulation(WAVE.problem(WAVE.mesh()), max_dt=0.01)
    stranger.run(0.02, outputs=outputs(tmp_path))
    for output in outputs(tmp_path):
        with pytest.raises(mhd.SetupError, match="another run"):
            restarted.run(0.4, outputs=[output])


@pytest.mark.slow
def test_keywords_are_stored_but_an_own_euler_solver_is_not(tmp_path):
    class Own:
        def bind(self, problem):
            return mhd.GraphViscosity().bind(problem)

    parameters = {"snes": {"max_it": np.int64(0)}}
    options = {"max_dt": 0.01, "max_retries": 0, "solver_parameters": parameters}
    simulation = mhd.Simulation(WAVE.problem(WAVE.mesh()), euler=Own(), **options)
    simulation.run(0, outputs=[mhd.Checkpoint(tmp_path / "a.h5")])

    def restart(**options):
        return mhd.Simulation.from_checkpoint(tmp_path / "a.h5", WAVE.problem, **options)

    with pytest.raises(mhd.SetupError, match="Own.*pass euler="):
        restart()
    with pytest.raises(mhd.SolverError, match="magnetic solve"):
        restart(euler=Own()).step()
    assert restart(euler=Own(), solver_parameters={}).step() == 0.01
    with pytest.raises(TypeError, match="max_dtt"):
        restart(max_dtt=1)
    with pytest.raises(mhd.SetupError, match="field_degree cannot change"):
        restart(euler=Own(), field_degree=2)


@pytest.mark.ranks(3)
def test_wrong_files_and_problems_are_refused_on_all_ranks(shared_path):
    if fd.COMM_WORLD.rank == 0:
        whole = FORMAT_1.read_bytes()
        (shared_path / "short.h5").write_bytes(whole[: len(whole) * 9 // 10])
        (shared_path / "empty.h5").touch()
        h5py.File(shared_path / "foreign.h5", "w").close()
        for name, number in {"new": 99, "unreleased": 2}.items():
            with h5py.File(shutil.copy(FORMAT_1, shared_path / f"{name}.h5"), "r+") as file:
                file["firedrake_mhd"].attrs["format"] = number
        with h5py.File(shutil.copy(FORMAT_1, shared_path / "zeroed.h5"), "r+") as file:
            name = file.visit(lambda name: name if name.endswith("conserved/conserved") else None)
            file[name][:5] = 1
    fd.COMM_WORLD.barrier()
    for name, message in {
        "short": "truncated or damaged",
        "empty": "truncated or damaged",
        "zeroed": "truncated or damaged",
        "foreign": "not a checkpoint",
        "new": "format 99, which is newer",
        "unreleased": "format 2, which no release has written",
        "missing": "no checkpoint file",
    }.items():
        with pytest.raises(mhd.SetupError, match=message):
            mhd.Simulation.from_checkpoint(shared_path / f"{name}.h5", WAVE.problem)

    def changed(**changes):
        return lambda mesh: dataclasses.replace(WAVE.problem(mesh), **changes)

    for message, make_problem in {
        "gamma = 1.4": changed(gas=mhd.IdealGas(gamma=1.4)),
        "permeability = 2": changed(permeability=2),
        "components = 2": changed(initial=mhd.Primitive(density=1, velocity=(0, 0), pressure=1)),
        "the mesh that it is given": lambda mesh: WAVE.problem(WAVE.mesh()),
        "must return a Problem": lambda mesh: None,
    }.items():
        with pytest.raises(mhd.SetupError, match=message):
            mhd.Simulation.from_checkpoint(FORMAT_1, make_problem)


def test_format_1_still_loads():
    """The file is WAVE at t = 0.1. Never write it again: it stands for the users' old files."""
    simulation = mhd.Simulation.from_checkpoint(FORMAT_1, WAVE.problem)
    assert simulation.time == 0.1
    exact = WAVE.exact(simulation.problem.mesh, fd.Constant(0.1))
    assert mhd.error_norms(simulation, exact)["magnetic_field"]["L2"] < 0.03
    history = simulation.run(0.2)
    assert np.array_equal(history["step"], np.arange(simulation.steps + 1))
    assert np.ptp(history["total_energy"]) < 1e-10 * history["total_energy"][0]
    assert history["weak_divergence"].max() < 1e-10


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_released_run_on_hexahedra_keeps_its_element():
    """Nor write this file again. The values are those that the release had."""

    def make_problem(mesh):
        rest = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1)
        return mhd.Problem(mesh, initial=rest, gas=mhd.IdealGas(gamma=1.4), boundaries=mhd.Wall())

    path = FORMAT_1.with_name("hexahedra_format_1.h5")
    simulation = mhd.Simulation.from_checkpoint(path, make_problem)
    assert simulation.state.spaces.degree == 2
    field = mhd.sample(simulation, "magnetic_field", [(0.3, 0.6, 0.2)])[0]
    assert field == pytest.approx([0.11898739862942, 0.50080398652759, 0.18097404410941], abs=1e-12)
    assert simulation.run(0.2)["total_energy"] == pytest.approx(3.98611111111, abs=1e-10)


@pytest.mark.slow
def test_kill_during_a_checkpoint_leaves_one_that_loads(tmp_path, launch):
    flags = ["--cells", 8, "--until", 1e4, "--checkpoint-step-interval", 1, "--output", tmp_path]
    command = [sys.executable, "-m", "firedrake_mhd", "run", "alfven-wave", *flags]
    process = launch(*command, wait=False)
    path, draft = tmp_path / "checkpoint.h5", tmp_path / "checkpoint.h5.partial"
    try:
        while not (path.exists() and draft.exists()):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.001)
    finally:
        process.kill()
        process.communicate()
    simulation = mhd.Simulation.from_checkpoint(path, WAVE.problem)
    outputs = [mhd.Checkpoint(path), mhd.CSV(tmp_path / "history.csv")]
    simulation.run(simulation.time + 0.1, outputs=outputs)
    steps = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)["step"]
    assert np.array_equal(steps, np.arange(simulation.steps + 1))
    assert not draft.exists()
