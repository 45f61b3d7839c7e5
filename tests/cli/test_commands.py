"""The command line: in this process, except where PETSc's options or signals matter."""

import json
import re
import signal
import sys

import numpy as np
import pytest
from PIL import Image

import firedrake_mhd as mhd
from firedrake_mhd.__main__ import main
from firedrake_mhd.cases import CASES
from firedrake_mhd.cli.arguments import parse
from firedrake_mhd.cli.memory import needed_memory

COMMAND = (sys.executable, "-m", "firedrake_mhd")
WAVE = "run alfven-wave --shape interval --cells 16"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    def call(words):
        return main(words.split()), *capsys.readouterr()

    return call


def table(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)


def frame_times(folder):
    return list(map(float, re.findall('timestep="(.*?)"', (folder / "solution.pvd").read_text())))


def test_the_command_lists_its_cases_version_and_help(command):
    status, out, _ = command("list")
    assert status == 0 and [line.split()[0] for line in out.splitlines()] == list(CASES)
    assert command("--version") == (0, f"firedrake-mhd {mhd.__version__}\n", "")
    for words, expected in {
        "--help": "restart",
        "run -h": "orszag-tang",
        "run vortex -snes_monitor --help": "--strength",
        "restart --help": "--until",
    }.items():
        status, out, _ = command(words)
        assert status == 0 and expected in out


def test_a_run_leaves_its_results_and_keeps_them(command, tmp_path):
    status, out, _ = command(f"{WAVE} --until 0.3 --amplitude -1e-1 --max-dt 0.01")
    folder = tmp_path / "output/alfven-wave"
    assert status == 0
    assert (folder / "final.png").stat().st_size > 10_000
    assert frame_times(folder) == [round(0.03 * k, 2) for k in range(11)]
    assert table(folder)["time"][-1] == 0.3 and table(folder)["dt"].max() < 0.010001
    figures = dict(re.findall(r"^  (\S.*?)  +(.*)$", out, re.MULTILINE))
    assert float(figures["energy drift"]) < 1e-10 and float(figures["minimum density"]) > 0.9
    assert {"steps", "speed", "weak divergence", "fast Courant number"} < figures.keys()
    assert float(figures["velocity error"].split()[-1]) < 0.1

    status, _, err = command(f"{WAVE} --until 0.1")
    assert status == 2 and "--overwrite" in err and table(folder)["time"][-1] == 0.3
    assert command(f"{WAVE} --until 0.1 --frame-step-interval 999 --overwrite")[0] == 0
    assert frame_times(folder) == [0, 0.1] and len(list(folder.glob("solution/*"))) == 2


def test_restart_after_the_wall_time_matches_the_unbroken_run(command, tmp_path):
    flags = f"{WAVE} --frame-interval 0.1 --cfl 0.5 --beta 0.5"
    command(f"{flags} --until 0.4 --output whole")
    status, out, _ = command(f"{flags} --until 0.2 --output parts --wall-time 1e-6")
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    assert status == 0 and "firedrake-mhd restart parts" in out
    assert len(table(parts)) == 2 and not (parts / "final.png").exists()
    for words in ("", "--until 0.4", ""):
        assert command(f"restart parts {words}")[0] == 0
    assert frame_times(parts) == frame_times(whole) and (parts / "final.png").exists()
    for name in ("time", "kinetic_energy", "min_pressure"):
        np.testing.assert_allclose(table(parts)[name], table(whole)[name], rtol=1e-9)
    status, _, err = command("restart parts --until 0.1")
    assert status == 2 and "past --until" in err
    assert json.loads((parts / "run.json").read_text())["parameters"]["until"] == 0.4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "COMMAND"),
        ("run vortx", "invalid choice"),
        ("run vortex --cell 8", "--cell"),
        ("run vortex -cells 8", "needs two dashes"),
        ("run vortex --cells 2", "at least three"),
        ("run vortex --cells 1.5", "invalid int"),
        ("run vortex --until -1e-3", "until must be greater than 0"),
        ("run vortex --until nan", "finite"),
        ("run vortex --frame-interval 0", "--frame-interval must be greater .*-step-interval 1"),
        ("run vortex --checkpoint-step-interval -1", "--checkpoint-step-interval must be greater"),
        ("run vortex --output=", "name is empty"),
        ("restart file", "takes a run's folder or its checkpoint.h5"),
        ("run blast-3d --cells 100000", r"1.00e\+15 nodes needs about [\d.,e+]+ GB"),
        ("run vortex --output file/sub", "cannot write to the folder"),
        (f"{WAVE} --cfl 2", "cfl must be at most 1"),
        (f"{WAVE} --beta -1", "pressure must be positive"),
        ("restart nowhere", "not the output folder"),
    ],
)
def test_bad_input_gets_one_line(command, tmp_path, words, message):
    (tmp_path / "file").touch()
    status, out, err = command(words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["file"]


def test_petsc_options_are_set_aside_with_their_values():
    words = "run jet -ksp_type gmres --field -1e2 -snes_linesearch_damping -0.5 -history --cells 4"
    assert parse(words.split()) == {"command": "run", "case": "jet", "field": -100, "cells": 4}


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("name", "cells"), [("orszag-tang", 256), ("blast-3d", 24)])
def test_the_estimate_is_near_the_memory_that_a_run_takes(launch, name, cells):
    words = f"run {name} --cells {cells} --until 1e-4 --frame-step-interval 1".split()
    peak = "resource.getrusage(resource.RUSAGE_SELF).ru_maxrss"
    script = f"import resource, firedrake_mhd.cli as cli; print(cli.main({words}), {peak})"
    status, kilobytes = launch(sys.executable, "-c", script).stdout.split()[-2:]
    estimate = needed_memory(CASES[name](cells=cells), ranks=1)
    assert status == "0" and 0.75 < estimate / (1024 * int(kilobytes)) < 1.33


@pytest.mark.slow
def test_petsc_options_arrive_and_only_the_misspelt_one_is_reported(launch):
    words = f"{WAVE} --until=0.1 --amplitude -0.1 -snes_converged_reason -ksp_typ -1 --overwrite"
    result = launch(*COMMAND, *words.split(), env={"FIREDRAKE_DISABLE_OPTIONS_LEFT": "0"})
    assert result.returncode == 0 and "Nonlinear solve converged" in result.stdout
    assert result.stderr.count("\n") == 1 and "-ksp_typ" in result.stderr
    assert "WARNING" not in result.stdout


@pytest.mark.slow
def test_a_failed_run_says_so_once_and_can_be_restarted(launch, command, tmp_path):
    words = f"{WAVE} --until 0.1 --output out --max-retries 1 -snes_max_it 0"
    result = launch(*COMMAND, *words.split(), ranks=3)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert result.stderr.count("cannot go on from time 0") == 1
    assert result.stdout.count("firedrake-mhd restart out") == 1
    assert command("restart out")[0] == 0
    assert table(tmp_path / "out")["time"][-1] == 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("processes", "number"), [(1, signal.SIGTERM), (1, signal.SIGINT), (3, signal.SIGUSR1)]
)
def test_a_signal_from_outside_leaves_a_checkpoint(launch, tmp_path, processes, number):
    words = f"{WAVE} --until 1e5 --output out"
    process = launch(*COMMAND, *words.split(), ranks=processes, wait=False)
    try:
        assert any("step 1 " in line for line in process.stdout)
        process.send_signal(number)
        out, err = process.communicate(timeout=120)
    finally:
        process.terminate()
    assert process.returncode == 128 + number and "Traceback" not in err
    case = CASES["alfven-wave"](shape="interval")
    saved = mhd.Simulation.from_checkpoint(tmp_path / "out/checkpoint.h5", case.problem)
    assert f"step {saved.steps}." in out and saved.time == table(tmp_path / "out")["time"][-1] > 0


@pytest.mark.slow
def test_a_reader_that_leaves_ends_the_command_quietly(launch):
    process = launch(*COMMAND, "list", wait=False)
    process.stdout.close()
    assert process.stderr.read() == "" and process.wait(timeout=120) == -signal.SIGPIPE


@pytest.mark.slow
def test_plot_draws_a_frame_and_a_film_of_a_run(tmp_path, capsys):
    folder = tmp_path / "run"
    flags = ["--cells", "8", "--until", "0.02", "--frame-interval", "0.01"]
    assert main(["run", "orszag-tang", *flags, "--output", str(folder)]) == 0
    assert main(["plot", str(folder), "--time", "0.01", "--field-lines", "5"]) == 0
    assert np.std(Image.open(folder / "frame_0.01.png").convert("L")) > 20
    assert main(["plot", str(folder / "snapshots.h5"), "--film", "--quantities", "speed"]) == 0
    assert Image.open(folder / "film.gif").n_frames == 3
    assert main(["plot", str(folder), "--film"]) != 0
    assert "film.gif exists" in capsys.readouterr().err
    (folder / "snapshots.h5").unlink()
    assert main(["plot", str(folder)]) == 0 and (folder / "frame_0.02.png").exists()


@pytest.mark.slow
def test_a_corona_starts_from_a_map_and_goes_on_without_its_file(command, tmp_path):
    colatitude, longitude = np.linspace(0, np.pi, 19), np.linspace(0, 2 * np.pi, 37)
    field = 4 * np.outer(np.sin(colatitude), np.sin(longitude))
    np.savez("sun.npz", colatitude=colatitude, longitude=longitude, radial_field=field)
    assert command("run corona --cells 3 --until 0.3 --map sun.npz --output sun")[0] == 0
    (tmp_path / "sun.npz").unlink()
    assert command("restart sun --until 0.6")[0] == 0
    assert command("plot sun --plane radius 2 --quantities magnetic_field_radial")[0] == 0
    frame = mhd.load("sun/snapshots.h5")
    along_y, along_x = mhd.sample(frame, "magnetic_field_radial", [(0, 1.2, 0), (1.2, 0, 0)])
    assert frame.time == 0.6 and along_y > 0.5 and abs(along_x) < 1e-6
    status, _, err = command("run corona --cells 3 --map sun.npz --output other")
    assert status == 2 and "sun.npz" in err
