"""Runs tests marked `ranks` under mpiexec, and gives all ranks one scratch folder."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OMPI_MCA_btl", "self,sm")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# MPI_Init adds variables that make a nested mpiexec fail, so copy them before it runs.
LAUNCH_ENVIRONMENT = dict(os.environ)
INSIDE_MPIEXEC = "FIREDRAKE_MHD_TEST_CHILD"


def _launch(*command, ranks=1, timeout=900, wait=True, env=None, **options):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    process = subprocess.Popen(
        [*launcher, *map(str, command)],
        env={**LAUNCH_ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )
    if not wait:
        return process
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()
        out, err = process.communicate()
        pytest.fail(f"{command} hung\n{out}\n{err}")
    return subprocess.CompletedProcess(command, process.returncode, out, err)


@pytest.fixture(scope="session")
def launch():
    """launch(*command, ranks=1, wait=True): a finished (or running) process with its output."""
    return _launch


@pytest.fixture
def shared_path(tmp_path):
    """Like tmp_path, but the same folder on every rank."""
    from mpi4py import MPI

    return Path(MPI.COMM_WORLD.bcast(str(tmp_path)))


@pytest.fixture
def ranks(request):
    return request.param


def pytest_generate_tests(metafunc):
    marker = metafunc.definition.get_closest_marker("ranks")
    if marker:
        if "ranks" not in metafunc.fixturenames:
            metafunc.fixturenames.append("ranks")
        metafunc.parametrize("ranks", marker.args, indirect=True, ids="{}ranks".format)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    count = pyfuncitem.callspec.params["ranks"] if pyfuncitem.get_closest_marker("ranks") else 1
    if count == 1 or INSIDE_MPIEXEC in os.environ:
        return None
    # mpi4py's runner aborts all ranks when one fails, so a failure cannot hang.
    pytest_child = ["-m", "mpi4py", "-m", "pytest", "-qx", "-m", "", "-p", "no:cacheprovider"]
    result = _launch(
        sys.executable,
        *pytest_child,
        pyfuncitem.nodeid,
        ranks=count,
        cwd=pyfuncitem.config.rootpath,
        env={INSIDE_MPIEXEC: "1"},
    )
    if result.returncode or "1 passed" not in result.stdout:
        pytest.fail(result.stdout + result.stderr, pytrace=False)
    return True
