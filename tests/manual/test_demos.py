"""Finds every demo and runs it at its small size."""

import ast
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.stepping.clock import Limit
from tests.checks import assert_positive
from verification import measures

FOLDER = Path(__file__).resolve().parents[2] / "demos"
DEMOS = sorted(FOLDER.glob("*.py"))
QUICK = {"MHD_QUICK": "1"}
LONG = (*range(13, 18), *range(20, 24))  # The demos that take longer to run than to compile.
every_demo = pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.stem)


def marked(demo):
    number = int(demo.stem[:2])
    marks = [pytest.mark.slow] * (number != 1) + [pytest.mark.optimised] * (number in LONG)
    return pytest.param(demo, marks=marks, id=demo.stem)


running_every_demo = pytest.mark.parametrize("demo", [marked(demo) for demo in DEMOS])


def assert_drew_pictures(folder):
    pictures = list(folder.glob("output/*/*.png"))
    assert pictures
    assert all(plt.imread(picture)[..., :3].std() > 0.05 for picture in pictures)


def test_the_demos_are_found():
    assert len(DEMOS) >= 10


@every_demo
def test_demo_checks_its_answer_and_uses_the_public_interface_only(demo):
    source = demo.read_text()
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(source)))
    assert re.findall(r".*\bfiredrake_mhd\b.*", source) == ["import firedrake_mhd as mhd"]
    assert set(re.findall(r"\bmhd\.(\w+)", source)) <= set(mhd.__all__)
    attributes = [n.attr for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Attribute)]
    assert not [name for name in attributes if re.match("_[^_]", name)]


@running_every_demo
def test_demo_runs(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MHD_QUICK", "1")
    # Only these outputs refuse the files of an earlier run.
    for _ in range(
        2 if re.search(r"mhd\.(VTK|CSV|Checkpoint|Snapshots)\(", demo.read_text()) else 1
    ):
        names = runpy.run_path(str(demo), run_name="__main__")
        plt.close("all")
    assert_drew_pictures(tmp_path)
    if "frame" in names:  # It analyses another script's run.
        return
    simulation = names["simulation"]
    assert simulation.steps > 0
    # The first step can find its length only by trying.
    history = simulation.history
    tries = history["rejections"][1] * (history["step_limit"][1] == Limit.WAVES)
    assert_positive(simulation, rejections=tries)
    assert measures.drifts(simulation)["energy"] < 1e-9


@pytest.mark.slow
@pytest.mark.mpi
@running_every_demo
def test_demo_runs_under_mpiexec_with_petsc_options(demo, launch, tmp_path):
    options = ("-ksp_type", "tfqmr", "-snes_view")
    result = launch(sys.executable, demo, *options, ranks=2, cwd=tmp_path, env=QUICK, timeout=600)
    assert result.returncode == 0, result.stderr
    assert re.search(r"KSP Object: 2 MPI processes\s+type: tfqmr", result.stdout)
    assert "nothing has used" not in result.stderr
    assert_drew_pictures(tmp_path)
