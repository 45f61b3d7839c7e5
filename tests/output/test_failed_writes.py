"""A disk that fills up, as the limit on a file's size imitates it."""

import resource
from contextlib import contextmanager

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import AlfvenWave
from firedrake_mhd.output.checkpoint_file import size_bound
from firedrake_mhd.support.files import write_atomically
from tests.marks import slow

WAVE = AlfvenWave(cells=16, shape="interval")


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.ranks(1, slow(2))
def test_a_failed_write_names_its_file_and_the_run_can_go_on(shared_path):
    for kind, name in ((mhd.Checkpoint, "a.h5"), (mhd.VTK, "b.pvd"), (mhd.CSV, "c.csv")):
        simulation, path = mhd.Simulation(WAVE.problem(WAVE.mesh())), shared_path / name
        simulation.run(0.01, outputs=[kind(path)])
        before = path.read_bytes()
        with (
            pytest.raises(OSError, match=f"cannot write .*/{path.stem}.*too large"),
            files_limited_to(1200),
        ):
            simulation.run(0.2, outputs=[kind(path)])
        assert path.read_bytes().startswith(before) and not list(shared_path.glob("*.partial"))
        fd.COMM_WORLD.barrier()
        simulation.run(0.3, outputs=[kind(path)])
    assert mhd.Simulation.from_checkpoint(shared_path / "a.h5", WAVE.problem).time == 0.3
    assert len(list(shared_path.glob("b/b_?.*vtu"))) == 3
    steps = np.genfromtxt(path, delimiter=",", names=True)["step"]
    assert np.array_equal(steps, simulation.history["step"])


def test_a_text_file_is_replaced_whole_or_not_at_all(tmp_path):
    write_atomically(tmp_path / "a.txt", "old")
    with pytest.raises(OSError, match="a.txt: File too large"), files_limited_to(10):
        write_atomically(tmp_path / "a.txt", "new" * 10)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("shape", "cells"), [("triangle", 48), ("quadrilateral", 48), ("tetrahedron", 12)]
)
def test_the_room_that_is_asked_for_holds_the_checkpoint(tmp_path, shape, cells):
    mesh = AlfvenWave(cells=cells, shape=shape).mesh()
    functions = [fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1), name="field")]
    functions.append(fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=5), name="gas"))
    with fd.CheckpointFile(str(tmp_path / "a.h5"), "w") as file:
        for function in functions:
            file.save_function(function)
    assert 1 < size_bound(mesh, functions) / (tmp_path / "a.h5").stat().st_size < 3
