"""Snapshots and load."""

import dataclasses
import os
import sys

import firedrake as fd
import h5py
import numpy as np
import pytest
from mpi4py import MPI

import firedrake_mhd as mhd
from firedrake_mhd.output import snapshot_file
from tests.marks import cases, every_shape, slow
from tests.problems import small_mesh, swirl
from verification.gas import GAS

NAMES = [
    "density",
    "velocity",
    "magnetic_field",
    "current_density",
    "dye",
    "artificial_resistivity",
]
POINTS = np.random.default_rng(0).uniform(0.02, 0.98, (20, 3))


def dyed(mesh):
    initial = swirl(mesh, 3)
    initial = initial.replace(tracers={"dye": initial.density})
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), permeability=2)


def samples(solution):
    points = POINTS[:, : solution.problem.mesh.geometric_dimension]
    return np.column_stack([mhd.sample(solution, name, points) for name in NAMES])


@pytest.mark.ranks(1, slow(3))
@cases("periodic", [True, False], quick=[True])
@every_shape(quick=["triangle"])
def test_a_frame_has_the_live_samples_on_any_ranks(shape, periodic, shared_path):
    path, simulation = shared_path / "frames.h5", mhd.Simulation(dyed(small_mesh(shape, periodic)))
    outputs = [mhd.Snapshots(path, interval=0.01)]
    simulation.run(0.02, outputs=outputs)
    earlier = samples(simulation)
    simulation.run(0.06, outputs=outputs)
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        frame = mhd.load(path, comm=comm)
        assert (
            frame.times == pytest.approx(np.linspace(0, 0.06, 7))
            and frame.steps == simulation.steps
        )
        np.testing.assert_allclose(samples(frame), samples(simulation), rtol=0, atol=1e-12)
        np.testing.assert_allclose(samples(frame.at(0.02)), earlier, rtol=0, atol=1e-12)


@pytest.mark.ranks(3)
@cases("is_restarted", [False, True], quick=[False])
def test_no_rank_holds_a_whole_field_of_a_frame(is_restarted, shared_path, monkeypatch):
    path, stored, comm = shared_path / "frames.h5", shared_path / "state.h5", MPI.COMM_WORLD
    outputs, write, counts = [mhd.Snapshots(path, interval=0.01)], snapshot_file.write, set()
    if is_restarted and comm.rank == 0:
        alone = mhd.Simulation(dyed(fd.UnitSquareMesh(12, 12, comm=MPI.COMM_SELF)))
        alone.run(0.01, outputs=[*outputs, mhd.Checkpoint(stored)])
    comm.Barrier()

    def counting(path, blocks):
        counts.update(len(values) for name, (_, values) in blocks.items() if "conserved" in name)
        write(path, blocks)

    monkeypatch.setattr(snapshot_file, "write", counting)
    simulation = mhd.Simulation(dyed(fd.UnitSquareMesh(12, 12)))
    if is_restarted:
        simulation = mhd.Simulation.from_checkpoint(stored, dyed)
    simulation.run(0.02, outputs=outputs)
    (count,) = counts
    assert count < 13**2 / 2 and comm.allreduce(count) == 13**2
    np.testing.assert_allclose(samples(mhd.load(path)), samples(simulation), rtol=0, atol=1e-12)


def test_a_growing_file_is_copied_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(snapshot_file, "_PIECE", 3)
    simulation, path = mhd.Simulation(dyed(small_mesh("interval"))), tmp_path / "frames.h5"
    first = samples(simulation)
    simulation.run(0.1, outputs=[mhd.Snapshots(path, step_interval=1)])
    assert simulation.steps > 2
    np.testing.assert_allclose(samples(mhd.load(path, 0)), first, rtol=0, atol=1e-12)


@pytest.mark.ranks(1, 3)
def test_a_restart_on_other_ranks_goes_on_with_the_file(shared_path):
    path, stored, comm = shared_path / "frames.h5", shared_path / "state.h5", MPI.COMM_WORLD
    outputs, first = [mhd.Snapshots(path, interval=0.01)], None
    if comm.rank == 0:
        simulation = mhd.Simulation(dyed(fd.UnitSquareMesh(6, 6, comm=MPI.COMM_SELF)))
        simulation.run(0.02, outputs=[*outputs, mhd.Checkpoint(stored)])
        first = samples(simulation)
        simulation.run(0.05, outputs=outputs)
    first = comm.bcast(first)
    resumed = mhd.Simulation.from_checkpoint(stored, dyed)
    resumed.run(0.04, outputs=outputs)
    frame = mhd.load(path)
    assert frame.times == pytest.approx(np.linspace(0, 0.04, 5))
    np.testing.assert_allclose(samples(frame), samples(resumed), rtol=0, atol=1e-12)
    np.testing.assert_allclose(samples(frame.at(0.02)), first, rtol=0, atol=1e-12)
    with pytest.raises(mhd.SetupError, match="results of another run"):
        mhd.Simulation(resumed.problem).run(0.01, outputs=outputs)


def test_an_interruption_before_any_write_to_the_disk_loses_no_frame(tmp_path, monkeypatch):
    path, copies = tmp_path / "frames.h5", []

    def after_a_copy(function):
        def copying(*arguments, **keywords):
            if path.exists():
                copies.append(path.read_bytes())
            return function(*arguments, **keywords)

        return copying

    for name in ("open", "fsync"):
        monkeypatch.setattr(os, name, after_a_copy(getattr(os, name)))
    simulation = mhd.Simulation(dyed(small_mesh("interval")))
    simulation.run(0.1, outputs=[mhd.Snapshots(path, step_interval=1)])
    with h5py.File(path) as file:
        whole = file["snapshots/fields/conserved"][()]
    counts = []
    for copy in copies:
        path.write_bytes(copy)
        with h5py.File(path) as file:
            counts.append(count := int(file["snapshots/count"][()]))
            assert np.array_equal(file["snapshots/fields/conserved"][:count], whole[:count])
    assert sorted(counts) == counts and {*counts} == {*range(simulation.steps + 1)}


@pytest.mark.slow
def test_a_killed_run_leaves_a_file_that_loads(tmp_path, launch):
    script = f"""
import firedrake as fd, firedrake_mhd as mhd
wind = mhd.Primitive(density=1, velocity=(1, 0), pressure=1)
problem = mhd.Problem(fd.PeriodicUnitIntervalMesh(999), initial=wind, gas=mhd.IdealGas(gamma=2))
frames = mhd.Snapshots({str(tmp_path / "frames.h5")!r}, step_interval=1)
mhd.Simulation(problem).run(1e9, outputs=[frames, lambda s: print(s.steps, flush=True)])
"""
    process = launch(sys.executable, "-c", script, wait=False)
    next(line for line in process.stdout if line == "63\n")
    process.kill()
    process.communicate()
    frame = mhd.load(tmp_path / "frames.h5")
    assert frame.steps >= 62 and mhd.sample(frame, "velocity_x", [0.5]) == pytest.approx(1)


@pytest.mark.slow
def test_a_frame_is_plotted_and_compared_and_knows_its_gas(tmp_path):
    mesh, path = small_mesh("triangle"), tmp_path / "frames.h5"
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=4, magnetic_field=(0, 1, 0))
    problem = dataclasses.replace(
        dyed(mesh), initial=initial, gas=mhd.IsothermalGas(sound_speed=2), geometry="axisymmetric"
    )
    mhd.Simulation(problem).run(0.02, outputs=[mhd.Snapshots(path, interval=0.01)])
    with pytest.warns(UserWarning, match="no frame at t = 0.012: the nearest is at 0.01"):
        frame = mhd.load(path, time=0.012)
    assert max(error["L2"] for error in mhd.error_norms(frame, initial).values()) < 1e-12
    assert mhd.plot_fields(frame, "pressure", field_lines=5).axes[0].get_xlabel() == "$r$"
    with pytest.raises(mhd.SetupError, match="are from 0 to 0.02"):
        frame.at(1)


def test_bad_files_are_named(tmp_path):
    path, stored = tmp_path / "frames.h5", tmp_path / "state.h5"
    with pytest.raises(mhd.SetupError, match="there is no file"):
        mhd.load(path)
    outputs = [mhd.Snapshots(path), mhd.Checkpoint(stored)]
    mhd.Simulation(dyed(small_mesh("interval"))).run(0.01, outputs=outputs)
    with pytest.raises(mhd.SetupError, match="use Simulation.from_checkpoint"):
        mhd.load(stored)
    with h5py.File(path, "r+") as file:
        file["snapshots"].attrs["format"] = 99
    with pytest.raises(mhd.SetupError, match="too new"):
        mhd.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(mhd.SetupError, match="is truncated or damaged"):
        mhd.load(path)
