"""What the second release stored opens whole, and its runs go on."""

import dataclasses
import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from firedrake import COMM_WORLD, UnitSquareMesh

import firedrake_mhd as mhd
from firedrake_mhd import state
from firedrake_mhd.__main__ import main
from firedrake_mhd.analysis import diagnostics
from firedrake_mhd.support.files import on_first_rank
from tests.marks import cases, slow
from tests.output import released_runs
from tests.output.run_legs import paraview_frames, stored_frames

DATA = Path(__file__).parents[1] / "data/format_3"
PROBLEMS = {
    "pinch": functools.partial(released_runs.pinch, tracer="own_speed"),
    "box": released_runs.box,
}


def check_values(solution, name, without=()):
    values = json.loads((DATA / name / "values.json").read_text())
    points = values.pop("points")
    for quantity in sorted(values.keys() - without):
        found = mhd.sample(solution, quantity.replace("speed", "own_speed"), points)
        np.testing.assert_allclose(found, values[quantity], rtol=0, atol=1e-12, err_msg=quantity)


@pytest.mark.ranks(1, slow(3))
@cases("name", PROBLEMS, quick=["pinch"])
def test_checkpoints_of_format_3_and_frames_of_format_1_have_their_values(name):
    frame = mhd.load(DATA / name / "frames.h5")
    assert frame.times.tolist() == [0, 0.02, 0.04]
    check_values(frame, name, without={"linear"})  # That release left it out of the frames.
    simulation = mhd.Simulation.from_checkpoint(DATA / name / "checkpoint.h5", PROBLEMS[name])
    check_values(simulation, name)
    table = np.genfromtxt(DATA / name / "history.csv", delimiter=",", names=True)
    for column in table.dtype.names:
        assert np.array_equal(
            table[column], simulation.history[column.replace("speed", "own_speed")]
        )


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("name", ["axis", "hollow"])
def test_a_section_goes_on_in_todays_elements_with_its_nodal_values_and_budgets(name):
    simulation = mhd.Simulation.from_checkpoint(
        DATA / name / "checkpoint.h5", released_runs.twisted
    )
    check_values(simulation, name, without={"magnetic_field_theta"})
    values = json.loads((DATA / name / "values.json").read_text())
    found = mhd.sample(simulation, "magnetic_field_theta", values["points"])
    *at_nodes, between = abs(found / values["magnetic_field_theta"] - 1)
    assert max(at_nodes) < 1e-12 and between < 0.05
    drifts = diagnostics.drifts(simulation.run(0.1))
    assert max(drifts.values()) < 1e-9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:kept frames.h5")
def test_frames_with_another_toroidal_weight_open_as_they_were_and_are_kept(tmp_path):
    folder = shutil.copytree(DATA / "hollow", tmp_path / "run")
    simulation = mhd.Simulation.from_checkpoint(folder / "checkpoint.h5", released_runs.twisted)
    simulation.run(0.06, outputs=[mhd.Snapshots(folder / "frames.h5")])
    check_values(mhd.load(folder / "earlier-1/frames.h5"), "hollow")
    found, now = (
        mhd.sample(source, "magnetic_field", (0.4, 0.3))
        for source in (mhd.load(folder / "frames.h5"), simulation)
    )
    np.testing.assert_allclose(found, now, rtol=1e-12)


@pytest.mark.slow
def test_old_frames_on_hexahedra_go_on_in_their_file(tmp_path):
    folder = shutil.copytree(DATA / "box", tmp_path / "run")
    simulation = mhd.Simulation.from_checkpoint(folder / "checkpoint.h5", PROBLEMS["box"])
    simulation.run(0.06, outputs=[mhd.Snapshots(folder / "frames.h5")])
    frame = mhd.load(folder / "frames.h5", time=0.04)
    assert frame.times.tolist() == [0, 0.02, 0.04, 0.06]
    check_values(frame, "box")


def test_an_old_section_goes_on_without_mixing_its_frames_with_unlike_ones(tmp_path):
    """Its ParaView frames are mirrored, and its stored ones lack a field."""
    folder = shutil.copytree(DATA / "pinch", tmp_path / "run")
    simulation = mhd.Simulation.from_checkpoint(folder / "checkpoint.h5", PROBLEMS["pinch"])
    outputs = [mhd.VTK(folder / "flow.pvd"), mhd.Snapshots(folder / "frames.h5")]
    with pytest.warns(UserWarning, match="earlier-1"):
        simulation.run(0.05, outputs=[*outputs, mhd.CSV(folder / "history.csv")])
    kept = folder / "earlier-1"
    assert [*paraview_frames(kept / "flow.pvd")] == [*paraview_frames(DATA / "pinch/flow.pvd")]
    assert (kept / "frames.h5").read_bytes() == (DATA / "pinch/frames.h5").read_bytes()
    assert [time for time, _ in paraview_frames(folder / "flow.pvd")] == [0.04, 0.05]
    assert mhd.load(folder / "frames.h5").state.added_fields.keys() == {
        "own_speed",
        "linear",
        "stress",
    }


@pytest.mark.ranks(1, 2)
def test_a_folder_of_the_second_release_goes_on_whole(shared_path):
    folder, old = shared_path / "run", DATA / "wave"
    on_first_rank(COMM_WORLD, lambda: shutil.copytree(old, folder))
    assert main(["plot", str(folder)]) == main(["restart", str(folder), "--until", "0.2"]) == 0
    assert mhd.load(folder / "snapshots.h5").times.tolist() == [0, 0.05, 0.1, 0.15, 0.2]
    if COMM_WORLD.rank == 0:
        np.testing.assert_equal(
            *(stored_frames(each / "snapshots.h5")[:3] for each in (folder, old))
        )
        frames = [*paraview_frames(folder / "solution.pvd")]
        assert len(frames) == 5 and frames[:3] == [*paraview_frames(old / "solution.pvd")]
        before, after = (csv_rows(each / "history.csv") for each in (old, folder))
        assert [row[:-1] for row in after[: len(before)]] == before
        assert not list(folder.glob("earlier*"))


def test_a_restart_from_an_early_checkpoint_keeps_a_folder_that_plots(tmp_path):
    folder = shutil.copytree(DATA / "wave", tmp_path / "run")
    assert main(["restart", str(folder), "--until", "0.3"]) == 0
    picture = (folder / "final.png").read_bytes()
    shutil.copy(DATA / "wave/checkpoint.h5", folder)
    assert main(["restart", str(folder), "--until", "0.15"]) == 0
    kept = folder / "earlier-1"
    assert (kept / "final.png").read_bytes() == picture
    assert json.loads((kept / "run.json").read_text())["parameters"]["until"] == 0.3
    assert main(["plot", str(kept)]) == 0 and (kept / "frame_0.3.png").exists()


@pytest.fixture
def later_budget(monkeypatch):
    """The name of a built-in budget, added as a later release would add it."""
    budgets = (*state.BUDGETS, "later_work")
    for module in (state, diagnostics):
        monkeypatch.setattr(module, "BUDGETS", budgets)
    return budgets[-1]


def csv_rows(path):
    return [line.split(",") for line in path.read_text().replace("own_", "").splitlines()]


def test_a_new_built_in_budget_moves_no_column_of_a_released_script(tmp_path, later_budget):
    simulation = mhd.Simulation(PROBLEMS["pinch"](UnitSquareMesh(4, 4, quadrilateral=True)))
    simulation.run(0, outputs=[mhd.CSV(tmp_path / "history.csv")])
    released = csv_rows(DATA / "pinch/history.csv")[0]
    assert csv_rows(tmp_path / "history.csv")[0] == [*released, "step_limit", later_budget]


def test_a_new_built_in_budget_lets_a_released_folder_go_on(tmp_path, later_budget):
    folder = shutil.copytree(DATA / "wave", tmp_path / "run")
    assert main(["restart", str(folder), "--until", "0.2"]) == 0
    old, new = (csv_rows(each / "history.csv") for each in (DATA / "wave", folder))
    assert [row[:-2] for row in new[: len(old)]] == old
    assert [row[-1] for row in new] == [later_budget, *["0.0"] * 5]
    assert not list(folder.glob("earlier*"))


def test_a_term_added_at_a_restart_moves_no_column_of_the_history(tmp_path):
    def heated(mesh):
        problem = PROBLEMS["pinch"](mesh)
        return dataclasses.replace(problem, terms=[mhd.Source(heating=1), *problem.terms])

    simulation = mhd.Simulation.from_checkpoint(DATA / "pinch/checkpoint.h5", heated)
    simulation.run(0.05, outputs=[mhd.CSV(tmp_path / "history.csv")])
    old, new = (csv_rows(each / "history.csv") for each in (DATA / "pinch", tmp_path))
    assert new[0] == [*old[0], "source_mass", "source_energy", "step_limit"]
    assert [row[:-3] for row in new[: len(old)]] == old
    last = dict(zip(new[0], map(float, new[-1]), strict=True))
    assert last["angular_momentum"] == simulation.diagnostics()["angular_momentum"]
    assert last["source_energy"] == pytest.approx(0.01 * np.pi)
