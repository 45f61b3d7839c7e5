"""A fault on one rank ends the run on all, and hangs none."""

import sys

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import AlfvenWave
from tests.problems import Meddler

WAVE = AlfvenWave(cells=8)
GAS = mhd.IdealGas(gamma=1.4)
STILL = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(1, 1, 0))


def wave(**options):
    return mhd.Simulation(WAVE.problem(WAVE.mesh()), **options)


@pytest.mark.ranks(3)
def test_a_callback_that_raises_on_one_rank_ends_the_run_on_all():
    simulation = wave()
    for error in (KeyError("mine"), SystemExit("mine")):

        def fail(simulation, error=error, step=simulation.steps + 2):
            if simulation.steps == step and fd.COMM_WORLD.rank == 1:
                raise error

        with pytest.raises(type(error), match="mine"):
            simulation.run(10, outputs=[fail])
    assert simulation.steps == 4


@pytest.mark.slow
def test_a_callback_that_leaves_other_ranks_in_a_collective_call_aborts_them(launch):
    script = """
import firedrake_mhd as mhd
from firedrake_mhd.cases import AlfvenWave

def fail(simulation):
    assert simulation.problem.mesh.comm.rank != 1, "mine"
    simulation.diagnostics()

case = AlfvenWave(cells=8)
mhd.Simulation(case.problem(case.mesh())).run(1, outputs=[fail])
"""
    result = launch(sys.executable, "-c", script, ranks=3, timeout=300)
    assert result.returncode and "AssertionError: mine" in result.stderr


@pytest.mark.ranks(3)
def test_a_nan_at_one_node_does_not_reach_the_checkpoint(shared_path):
    def spoil(simulation):
        values = simulation.splitting.state.conserved.dat.data
        if simulation.steps == 2 and fd.COMM_WORLD.rank == 2:
            values[0, 1] = np.nan

    checkpoint = mhd.Checkpoint(shared_path / "a.h5", step_interval=1)
    with pytest.raises(mhd.SolverError, match=r"\(step 2\): .*not (finite|a positive number)"):
        wave().run(10, outputs=[checkpoint, spoil])
    assert mhd.Simulation.from_checkpoint(shared_path / "a.h5", WAVE.problem).steps == 1


@pytest.mark.ranks(3)
def test_retries_running_out_leave_the_last_good_state(shared_path):
    def reluctant(state, time, dt):
        # Refusing the second half step leaves a changed field to be rolled back too.
        return not (time > 0.1 and fd.COMM_WORLD.rank == 1)

    simulation = wave(euler=Meddler(reluctant), max_retries=3)
    good = simulation.run(0.1)
    with pytest.raises(mhd.SolverError, match="time 0.1 .*after 3 retries.*Try a smaller cfl"):
        simulation.run(1, outputs=[mhd.Checkpoint(shared_path / "a.h5")])
    saved = mhd.Simulation.from_checkpoint(shared_path / "a.h5", WAVE.problem, euler=None)
    for survivor in (simulation, saved):
        present = survivor.diagnostics()
        for name in ("time", "step", "kinetic_energy", "magnetic_energy", "min_pressure"):
            assert present[name] == pytest.approx(good[name][-1], rel=1e-13, abs=0)


@pytest.mark.ranks(3)
def test_an_inlet_of_one_rank_that_turns_bad_ends_the_run_with_a_checkpoint(shared_path):
    def channel(mesh):
        density = lambda time: fd.conditional(time < 0.05, 1, -1)  # noqa: E731
        inlet = mhd.Inflow(lambda time: STILL.replace(density=density(time), velocity=(1, 0, 0)))
        return mhd.Problem(mesh, initial=STILL, gas=GAS, boundaries={1: inlet, 2: mhd.Outflow()})

    simulation = mhd.Simulation(channel(fd.UnitIntervalMesh(24)))
    with pytest.raises(mhd.SetupError, match=r"at time 0.0.*inflow density .* -1 at \(0\)"):
        simulation.run(1, outputs=[mhd.Checkpoint(shared_path / "a.h5")])
    assert 0 < simulation.time < 0.05
    assert mhd.Simulation.from_checkpoint(shared_path / "a.h5", channel).time == simulation.time


@pytest.mark.ranks(3)
def test_a_rank_with_no_cells_runs_writes_and_restarts(shared_path):
    def box(mesh):
        initial = STILL.replace(pressure=1 + fd.SpatialCoordinate(mesh)[0])
        return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())

    mesh = fd.UnitSquareMesh(1, 1)
    assert 0 in mesh.comm.allgather(mesh.cell_set.size)
    simulation = mhd.Simulation(box(mesh))
    outputs = [
        mhd.VTK(shared_path / "a.pvd"),
        mhd.CSV(shared_path / "a.csv"),
        mhd.Checkpoint(shared_path / "a.h5"),
        mhd.Progress(),
    ]
    simulation.run(0.1, outputs=outputs)
    restarted = mhd.Simulation.from_checkpoint(shared_path / "a.h5", box)
    history = restarted.run(0.2, outputs=outputs)
    assert np.ptp(history["total_energy"]) < 1e-9
    assert mhd.sample(restarted, "density", [(0.3, 0.4)])[0] > 0
    assert mhd.error_norms(restarted, STILL)["density"]["L1"] < 1e-12
    mhd.plot_fields(restarted, "density", path=shared_path / "a.png", field_lines=3)
    mhd.plot_fields(restarted, "density", path=shared_path / "b.png", plane=("y", 0.5))
    assert len(list(shared_path.glob("*.png"))) == 2
    assert len(list(shared_path.glob("a/*.pvtu"))) == 3
