"""With the default outputs, no stop, branch or meddling costs a result."""

import contextlib
import json
import os
import random
import shutil
import signal
import sys
import time
import warnings
from pathlib import Path

import firedrake as fd
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.support.files import on_first_rank
from tests.marks import cases, slow
from tests.output import run_legs
from tests.output.run_legs import census, check_one_run, checkpoint_history, outputs, started

WORLD = fd.COMM_WORLD


def alone(task, *arguments):
    return on_first_rank(WORLD, lambda: task(*arguments))


def saved_step(folder):
    return alone(lambda: len(checkpoint_history(folder / "state.h5")) - 1)


def counts(folder):
    """ParaView's frames, the rows, the stored frames, and the checkpoint's time."""
    listed = alone(lambda: len([*run_legs.paraview_frames(folder / "flow.pvd")]))
    rows = alone(lambda: (folder / "history.csv").read_text().count("\n") - 1)
    stored = len(mhd.load(folder / "frames.h5").times)
    return listed, rows, stored, started(folder / "state.h5").time


@contextlib.contextmanager
def warning(message):
    with pytest.warns(UserWarning, match=message) if WORLD.rank == 0 else contextlib.nullcontext():
        yield


def at_step(step, action):
    return lambda simulation: simulation.steps == step and action()


@pytest.mark.ranks(1, slow(2))
def test_a_branch_keeps_the_finished_run_whole_and_says_where(shared_path):
    simulation, early = started(), shared_path / "early.h5"
    simulation.run(0.2, outputs=[*outputs(shared_path), mhd.Checkpoint(early)])
    simulation.run(1, outputs=outputs(shared_path))
    branch, kept = started(early, resistivity=0.1), shared_path / "earlier-1"
    with warning("kept flow.pvd, flow/, frames.h5, history.csv, state.h5 in .*earlier-1"):
        branch.run(1.2, outputs=outputs(shared_path))
    assert counts(kept) == (11, simulation.steps + 1, 11, 1)
    assert counts(shared_path) == (13, branch.steps + 1, 13, 1.2)

    # Back to the first branch, which must not take the second's frames for its own past.
    with warning("earlier-2"):
        started(kept / "state.h5").run(1.1, outputs=outputs(shared_path))
    assert counts(shared_path / "earlier-2") == (13, branch.steps + 1, 13, 1.2)
    assert mhd.load(shared_path / "frames.h5").times.tolist() == [0, 0.1, 0.2, 1, 1.1]
    alone(check_one_run, shared_path)


def test_a_plain_restart_keeps_nothing_and_one_after_a_kill_copies_few_frames(tmp_path):
    started().run(0.5, outputs=outputs(tmp_path))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        simulation = started(tmp_path / "state.h5")
        simulation.run(0.7, outputs=outputs(tmp_path)[:-1])
    assert not list(tmp_path.glob("earlier*"))
    with warning("earlier-1"):
        started(tmp_path / "state.h5").run(0.6, outputs=outputs(tmp_path))
    assert mhd.load(tmp_path / "earlier-1/frames.h5").times.tolist() == [0.6, 0.7]
    assert (tmp_path / "earlier-1/flow/flow_0.vtu").samefile(tmp_path / "flow/flow_0.vtu")


def test_results_are_kept_on_a_file_system_without_hard_links(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    simulation = started()
    simulation.run(0, outputs=[mhd.Checkpoint(tmp_path / "early.h5")])
    simulation.run(0.3, outputs=outputs(tmp_path))
    with warning("earlier-1"):
        started(tmp_path / "early.h5", 0.1).run(0.1, outputs=outputs(tmp_path))
    assert counts(tmp_path / "earlier-1") == (4, simulation.steps + 1, 4, 0.3)


class Draws:
    """Legs that end in seeded ways, from the last checkpoint or from any earlier one."""

    def __init__(self, seed, root):
        self.random, self.folder, self._shelf = random.Random(seed), root / "run", root / "shelf"
        self._known = set()

    def next_leg(self):
        last, shelved = self.folder / "state.h5", sorted(self._shelf.glob("*.h5"))
        is_branch = shelved and self.random.random() < 0.4
        checkpoint = self.random.choice(shelved) if is_branch else last
        return {
            "folder": str(self.folder),
            "checkpoint": str(checkpoint) if checkpoint.exists() else None,
            "resistivity": self.random.uniform(0, 0.1) * bool(is_branch),
            "span": self.random.choice([0.15, 0.2, 0.4]),
        }

    def check(self, is_finished):
        found = census(self.folder)
        assert not [entry[:2] for entry in self._known - found]
        self._known = found
        if is_finished:
            check_one_run(self.folder)
        self._shelf.mkdir(exist_ok=True)
        shutil.copy(self.folder / "state.h5", self._shelf / f"{len(found):04}.h5")


@contextlib.contextmanager
def killed_at(operation, folder, monkeypatch):
    """Leave the folder as it was before so many changes to its files, as a kill would."""
    frozen, done = folder.with_name("frozen"), 0

    def freezing(function):
        def call(*arguments, **keywords):
            nonlocal done
            # A run has something to go on from once its first checkpoint is there.
            done += (folder / "state.h5").exists()
            if done == operation:
                done += 1
                shutil.copytree(folder, frozen)
            return function(*arguments, **keywords)

        return call

    with monkeypatch.context() as patch:
        for name in ("fsync", "link", "unlink", "replace") if WORLD.rank == 0 else ():
            patch.setattr(os, name, freezing(getattr(os, name)))
        yield
    WORLD.barrier()
    if WORLD.rank == 0 and frozen.exists():
        shutil.rmtree(folder)
        frozen.rename(folder)


@pytest.mark.filterwarnings("ignore:kept")
@pytest.mark.ranks(1, slow(2))
@cases("seed", range(6), quick=[1])
def test_no_sequence_of_stops_kills_and_branches_loses_a_result(seed, shared_path, monkeypatch):
    def stop(simulation):
        if next(calls) and WORLD.rank == WORLD.size - 1:
            signal.raise_signal(signal.SIGTERM) if ending == "signal" else 1 / 0

    draws = Draws(seed, shared_path)
    endings = ["finish", "signal", "error", "kill", "kill"] * 2
    draws.random.shuffle(endings)
    for ending in [*endings, "finish"]:
        keywords, count = alone(lambda: (draws.next_leg(), draws.random.randint(1, 60)))
        ending = WORLD.bcast(ending)
        is_stopped = ending in ("signal", "error")
        calls = (is_stopped and call == 1 + count % 3 for call in range(1000))
        if ending == "kill":
            manner = killed_at(count, draws.folder, monkeypatch)
        elif is_stopped:
            manner = pytest.raises((SystemExit, ZeroDivisionError))
        else:
            manner = contextlib.nullcontext()
        with manner:
            run_legs.leg(**keywords, callback=stop)
        alone(draws.check, ending == "finish")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_real_kills_on_changing_ranks_lose_no_result(seed, tmp_path, launch):
    draws = Draws(seed, tmp_path)
    endings = [None, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL, signal.SIGKILL] * 2
    draws.random.shuffle(endings)
    for ending in [*endings, None]:
        keywords, ranks = draws.next_leg(), draws.random.choice([1, 2])
        keywords["span"] *= 10 if ending else 1
        command = sys.executable, run_legs.__file__, json.dumps(keywords)
        process = launch(*command, ranks=ranks, wait=False)
        if ending:
            for _ in range(draws.random.randint(2, 9)):
                assert process.stdout.readline(), process.stderr.read()
            time.sleep(draws.random.uniform(0, 0.02))
            tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
            children = [int(word) for task in tasks for word in task.read_text().split()]
            os.kill(children[0] if ranks > 1 and ending == signal.SIGKILL else process.pid, ending)
        _, errors = process.communicate()
        assert ending or process.returncode == 0, errors
        draws.check(is_finished=not ending)


class Faulty:
    def bind(self, problem, state):
        return self

    def max_step(self, state):
        return 1.0

    def advance(self, state, time, dt):
        state.conserved.dat.data[:, 0] *= 1 + (time > 0.2)
        if time > 0.2 and WORLD.rank == 0:
            raise KeyError("a bug")


@pytest.mark.ranks(1, 2)
def test_an_exception_in_a_term_or_a_callback_leaves_the_last_good_state(shared_path):
    simulation = started()
    for step, action, error in ((3, lambda: 1 / 0, ZeroDivisionError), (5, sys.exit, SystemExit)):
        failing = at_step(step, action if WORLD.rank == 0 else lambda: None)
        with pytest.raises(error):
            simulation.run(1, outputs=[*outputs(shared_path), failing])
        assert saved_step(shared_path) == step

    given = simulation.problem
    problem = mhd.Problem(given.mesh, initial=given.initial, gas=given.gas, terms=[Faulty()])
    simulation = mhd.Simulation(problem)
    with pytest.raises(KeyError, match="a bug"):
        simulation.run(1, outputs=[mhd.Checkpoint(shared_path / "term.h5")])
    restarted = started(shared_path / "term.h5")
    assert restarted.time == simulation.time > 0.15
    assert restarted.diagnostics()["mass"] == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize("name", ["SIGHUP", "SIGUSR2", "SIGXCPU", "SIGPIPE"])
def test_each_signal_that_would_end_the_process_leaves_a_checkpoint(tmp_path, name):
    number = getattr(signal, name)
    with pytest.raises(SystemExit, match=str(128 + number)):
        send = at_step(4, lambda: signal.raise_signal(number))
        started().run(1, outputs=[mhd.Checkpoint(tmp_path / "state.h5"), send])
    assert saved_step(tmp_path) == 4


def test_the_signal_before_a_kill_writes_a_checkpoint_and_the_run_goes_on(tmp_path):
    seen = []
    send = at_step(4, lambda: signal.raise_signal(signal.SIGCONT))
    look = at_step(6, lambda: seen.append(saved_step(tmp_path)))
    history = started().run(0.5, outputs=[mhd.Checkpoint(tmp_path / "state.h5"), send, look])
    assert seen == [4] and history["time"][-1] == 0.5


@pytest.mark.slow
def test_a_run_under_nohup_ignores_the_hangup(launch):
    code = (
        "import signal, run_legs; hang_up = lambda _: signal.raise_signal(signal.SIGHUP); "
        "print(run_legs.started().run(0.1, outputs=[hang_up])['time'][-1])"
    )
    result = launch("nohup", sys.executable, "-c", code, cwd=Path(__file__).parent)
    assert (result.returncode, result.stdout) == (0, "0.1\n")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_a_signal_to_mpiexec_leaves_a_checkpoint(tmp_path, launch, name):
    keywords = {"folder": str(tmp_path), "checkpoint": None, "resistivity": 0, "span": 50}
    process = launch(sys.executable, run_legs.__file__, json.dumps(keywords), ranks=2, wait=False)
    next(line for line in process.stdout if "20" in line)
    process.send_signal(getattr(signal, name))
    process.communicate()
    assert saved_step(tmp_path) >= 20


def test_the_default_checkpoint_follows_the_wall_clock(tmp_path, monkeypatch):
    seen, clock, simulation = [], time.monotonic, started()
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 250 * simulation.steps)
    look = mhd.Callback(lambda s: s.steps and seen.append(saved_step(tmp_path)))
    simulation.run(1, outputs=[mhd.Checkpoint(tmp_path / "state.h5"), look])
    assert seen[:7] == [0, 0, 0, 3, 3, 3, 6]


def edit(path, change):
    """As editors save: into a new file, which takes the old one's name."""
    path.with_suffix(".new").write_bytes(change(path.read_bytes()))
    path.with_suffix(".new").replace(path)


@pytest.mark.filterwarnings("ignore:kept", "ignore:.*has gone")
@pytest.mark.ranks(1, slow(2))
@pytest.mark.parametrize(
    "name", ["folder", "flow.pvd", "flow", "history.csv", "frames.h5", "state.h5"]
)
def test_a_run_goes_on_when_its_files_are_moved(shared_path, name):
    folder, simulation = shared_path / "folder", started()
    source = folder if name == "folder" else folder / name
    move = at_step(7, lambda: alone(source.rename, shared_path / "moved"))
    simulation.run(0.6, outputs=[*outputs(folder), move])
    assert saved_step(folder) == simulation.steps
    assert mhd.load(folder / "frames.h5").times[-1] == 0.6
    if name == "flow":
        alone(lambda: shutil.copytree(shared_path / "moved", source, dirs_exist_ok=True))
    alone(check_one_run, folder)
    assert counts(folder)[0] == (4 if name == "folder" else 7)


@pytest.mark.parametrize("name", ["flow.pvd", "history.csv", "frames.h5", "state.h5"])
def test_a_file_that_is_replaced_during_a_run_is_kept(tmp_path, name):
    replace = at_step(7, lambda: edit(tmp_path / name, lambda _: b"my notes"))
    with warning(f"kept {name} in .*earlier-1"):
        started().run(0.6, outputs=[*outputs(tmp_path), replace])
    assert (tmp_path / "earlier-1" / name).read_text() == "my notes"
    check_one_run(tmp_path)


def test_a_table_that_an_editor_saves_unchanged_goes_on_growing(tmp_path):
    save = at_step(7, lambda: edit(tmp_path / "history.csv", bytes))
    started().run(0.6, outputs=[*outputs(tmp_path), save])
    check_one_run(tmp_path)
    assert not list(tmp_path.glob("earlier*"))


def test_a_run_whose_folder_another_has_taken_harms_nothing_and_saves_its_state(tmp_path):
    folder, first, second = tmp_path / "run", started(), started(resistivity=0.1)

    def go_on_with_the_first():
        spare = mhd.Checkpoint(folder / "state.h5")
        with pytest.raises(mhd.SetupError, match="in use"), warning("the checkpoint is in"):
            first.run(1, outputs=[mhd.CSV(folder / "history.csv"), spare, at_step(3, swap)])

    def swap():
        folder.rename(tmp_path / "old")
        (tmp_path / "new").rename(folder)

    def park():
        folder.rename(tmp_path / "new")
        go_on_with_the_first()

    second.run(0.3, outputs=[*outputs(folder), at_step(2, park)])
    check_one_run(folder)
    (spare,) = folder.glob("state-*.h5")
    assert started(spare).steps == first.steps == 4
