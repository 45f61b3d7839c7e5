"""Schedules, files, callbacks, progress and signals."""

import os
import signal
import sys
import uuid

import firedrake as fd
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy

import firedrake_mhd as mhd
from firedrake_mhd.cases import AlfvenWave
from firedrake_mhd.output.schedule import Schedule
from tests.marks import every_shape, slow
from tests.output.vtk_files import frames, read_frame

WAVE = AlfvenWave(cells=16, shape="interval")


def wave(**options):
    return mhd.Simulation(WAVE.problem(WAVE.mesh()), **options)


def frame_times(path):
    return [time for time, _ in frames(path)]


def test_frames_land_on_their_times_without_slivers(tmp_path):
    seen = []
    outputs = [
        mhd.VTK(tmp_path / "a.pvd", interval=0.1),
        mhd.Callback(lambda simulation: seen.append(simulation.time), interval=0.1 * 3),
    ]
    history = wave().run(0.65, outputs=outputs)
    assert frame_times(tmp_path / "a.pvd") == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.65]
    assert seen == [0, 0.3, 0.6, 0.65]
    assert history["dt"][1:].min() > 0.4 * history["dt"].max()


@pytest.mark.parametrize("interval", [0.1, 1 / 3, 1e-9, 7e5])
def test_schedule_visits_every_multiple_in_any_units(interval):
    schedule, time = Schedule(interval), 0.0
    for count in range(1, 2000):
        time = schedule.next_time(time)
        assert time == pytest.approx(count * interval, rel=1e-15, abs=0)
        assert schedule.is_due(time, 1, 0)
        assert not schedule.is_due(time + interval / 100, 1, 0)


def test_schedules_by_steps_and_wall_time():
    every, third, always, never = [], [], [], []
    outputs = [
        lambda simulation: every.append(simulation.steps),
        mhd.Callback(lambda simulation: third.append(simulation.steps), step_interval=3),
        mhd.Callback(lambda simulation: always.append(simulation.steps), wall_interval=1e-9),
        mhd.Callback(lambda simulation: never.append(simulation.steps), wall_interval=1e9),
    ]
    wave(max_dt=1 / 128).run(7 / 128, outputs=outputs)
    assert every == always == list(range(8))
    assert (third, never) == ([0, 3, 6, 7], [0, 7])


@pytest.mark.parametrize("same_objects", [True, False])
def test_running_again_doubles_nothing(tmp_path, same_objects):
    simulation, seen = wave(), []

    def make_outputs():
        return [
            mhd.VTK(tmp_path / "a.pvd", interval=0.1, overwrite=same_objects),
            mhd.CSV(tmp_path / "a.csv"),
            mhd.Checkpoint(tmp_path / "a.h5"),
            lambda simulation: seen.append(simulation.steps),
        ]

    outputs = make_outputs()
    for until in (0.15, 0.3, 0.3, 0.1 * 3, 0.4):
        history = simulation.run(until, outputs=outputs if same_objects else make_outputs())
        assert simulation.time == until
    assert frame_times(tmp_path / "a.pvd") == [0, 0.1, 0.15, 0.2, 0.3, 0.4]
    assert seen == list(range(simulation.steps + 1))
    assert history["dt"][1:].min() > 1e-3
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert table.dtype.names == tuple(history)
    assert all(np.array_equal(table[name], history[name]) for name in history)


def test_history_is_flushed_as_it_goes(tmp_path):
    counts, path = [], tmp_path / "history.csv"
    simulation = wave()
    simulation.run(
        0.1, outputs=[lambda _: counts.append(path.read_text().count("\n")), mhd.CSV(path)]
    )
    assert counts == list(range(2, simulation.steps + 3))


@pytest.mark.parametrize(
    ("kind", "name"), [(mhd.VTK, "a.pvd"), (mhd.CSV, "a.csv"), (mhd.Checkpoint, "a.h5")]
)
def test_another_runs_results_are_kept_unless_asked(tmp_path, kind, name):
    path = tmp_path / name
    wave().run(0.1, outputs=[kind(path)])
    before, second = path.read_bytes(), wave()
    with pytest.raises(mhd.SetupError, match="overwrite=True"):
        second.run(0.0, outputs=[mhd.CSV(tmp_path / "other.csv"), kind(path)])
    assert path.read_bytes() == before
    assert not (tmp_path / "other.csv").exists()
    second.run(0.0, outputs=[kind(path, overwrite=True)])
    assert path.read_bytes() != before
    assert len(list(tmp_path.glob("a/*"))) == (kind is mhd.VTK)


def test_bad_requests_are_refused_before_any_step(tmp_path):
    simulation, path = wave(), tmp_path / "a.pvd"
    (tmp_path / "file").touch()
    other = fd.SpatialCoordinate(WAVE.mesh())[0]
    for message, make_outputs in {
        "cannot write to the folder": lambda: [mhd.Checkpoint(tmp_path / "file/sub/a.h5")],
        "it is a folder": lambda: [mhd.CSV(tmp_path)],
        "ends in .pvd": lambda: [mhd.VTK(tmp_path / "a.vtu")],
        "interval must be greater": lambda: [mhd.VTK(path, interval=0)],
        "step_interval": lambda: [mhd.VTK(path, step_interval=1.5)],
        "another name": lambda: [mhd.VTK(path, expressions={"density": "speed"})],
        "another mesh": lambda: [mhd.VTK(path, expressions={"x": other})],
        "two outputs": lambda: [mhd.VTK(path), mhd.VTK(path)],
        "an output must be": lambda: [mhd.Progress],
    }.items():
        with pytest.raises(mhd.SetupError, match=message):
            simulation.run(1, outputs=make_outputs())
    for until in (-1, np.nan, "1"):
        with pytest.raises(mhd.SetupError, match="until"):
            simulation.run(until)
    assert simulation.steps == 0


@every_shape(quick=["interval", "triangle"])
def test_frames_hold_the_fields_on_periodic_meshes(tmp_path, shape):
    case = AlfvenWave(cells=8, shape=shape)
    mesh = case.mesh()
    initial = mhd.Primitive(
        density=2, velocity=(1, 2, 3), pressure=4, magnetic_flux_density=(3, 6, 9)
    )
    gas = mhd.IdealGas(gamma=1.4)
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=gas, permeability=3))
    extra = {"x": fd.SpatialCoordinate(mesh)[0], "H": "magnetic_field"}
    simulation.run(0, outputs=[mhd.VTK(tmp_path / "a.pvd", expressions=extra)])
    grid, arrays = read_frame(frames(tmp_path / "a.pvd")[0][1])
    expected = {
        "density": 2,
        "velocity": (1, 2, 3),
        "pressure": 4,
        "magnetic_flux_density": (3, 6, 9),
        "current_density": (0, 0, 0),
        "x": vtk_to_numpy(grid.GetPoints().GetData())[:, 0],
        "H": (1, 2, 3),
    }
    assert arrays.keys() == expected.keys()
    for name, value in expected.items():
        assert np.abs(arrays[name] - value).max() < 1e-8, name
    longest = max(grid.GetCell(k).GetLength2() for k in range(grid.GetNumberOfCells())) ** 0.5
    assert longest == pytest.approx(np.linalg.norm([high / n for _, high, n in case.extent()]))


def test_progress_is_plain_lines_in_a_file_and_one_line_on_a_terminal(capsys, monkeypatch):
    simulation = wave()
    simulation.step()  # Which may compile.
    simulation.run(0.3, outputs=[mhd.Progress(wall_interval=1e-9)])
    lines = capsys.readouterr().out.split("\n")[:-1]
    assert len(lines) == simulation.steps - 1
    assert lines[-1].startswith("100%") and lines[-1].endswith("0:00:00 left")
    assert not any("\r" in line for line in lines)

    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        simulation.run(0.4, outputs=[mhd.Progress()])
        shown = b""
        while not shown.endswith(b"\n"):
            shown += os.read(screen, 4096)
    os.close(screen)
    assert shown.count(b"\n") == 1 and b"\r100%" in shown


def test_progress_says_so_when_and_only_when_a_run_has_to_compile(capsys, tmp_path):
    simulation = wave()
    simulation.run(0.05, outputs=[mhd.VTK(tmp_path / "a.pvd")])
    # No cache has a kernel with this number in it.
    unseen = {"new": simulation.state.density * (1 + uuid.uuid4().int / 2**128)}
    for until, count in ((0.1, 1), (0.15, 0)):
        frames = mhd.VTK(tmp_path / "b.pvd", expressions=unseen)
        simulation.run(until, outputs=[frames, mhd.Progress()])
        out, err = capsys.readouterr()
        assert out.count("Compiling kernels") == count and "wrapper" not in out + err


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_first_set_up_says_once_that_it_compiles(launch, tmp_path, ranks):
    code = "import run_legs; run_legs.started()"
    options = {"cwd": os.path.dirname(__file__), "env": {"PYOP2_CACHE_DIR": str(tmp_path)}}
    for count in (1, 0):
        result = launch(sys.executable, "-c", code, ranks=ranks, **options)
        assert (result.stdout, result.stderr.count("Compiling kernels")) == ("", count)


@pytest.mark.ranks(1, slow(3))
def test_a_signal_on_one_rank_or_the_wall_time_ends_with_a_checkpoint(shared_path):
    simulation, path, comm = wave(), shared_path / "a.h5", fd.COMM_WORLD
    outputs = [mhd.Checkpoint(path), mhd.VTK(shared_path / "a.pvd")]
    endings = {
        signal.SIGTERM: SystemExit,
        signal.SIGUSR1: SystemExit,
        signal.SIGINT: KeyboardInterrupt,
    }
    handlers = [signal.getsignal(number) for number in endings]
    for number, ending in endings.items():
        start = simulation.steps

        def send(simulation, number=number, step=start + 1):
            if simulation.steps == step and comm.rank == comm.size - 1:
                signal.raise_signal(number)

        with pytest.raises(ending):
            simulation.run(10, outputs=[*outputs, send])
        assert simulation.steps == start + 1
        assert mhd.Simulation.from_checkpoint(path, WAVE.problem).time == simulation.time
    assert [signal.getsignal(number) for number in endings] == handlers

    simulation.run(np.inf, outputs=outputs, wall_time=0)
    assert mhd.Simulation.from_checkpoint(path, WAVE.problem).steps == simulation.steps == 4
    assert frame_times(shared_path / "a.pvd") == [0]


def test_an_unused_solver_option_is_reported_once_after_the_first_step(recwarn):
    simulation = wave(solver_parameters={"snes_rtoll": 1e-8, "snes_max_it": 30})
    simulation.step()
    reports = [str(warning.message) for warning in recwarn if "PETSc" in str(warning.message)]
    assert len(reports) == 1
    assert "-snes_rtoll" in reports[0] and "snes_max_it" not in reports[0]
    recwarn.clear()
    simulation.step()
    assert not recwarn


def test_importing_without_firedrake_says_how_to_get_it(launch):
    # -S leaves out site-packages, and with them Firedrake.
    root = os.path.dirname(os.path.dirname(mhd.__file__))
    result = launch(sys.executable, "-S", "-c", "import firedrake_mhd", env={"PYTHONPATH": root})
    assert result.returncode and "firedrakeproject.org/install" in result.stderr
