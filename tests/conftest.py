"""Runs the tests marked `ranks` under mpiexec, in one launch for each number of ranks."""

import gc
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import petsctools
import pytest

pytest.register_assert_rewrite("tests.checks")

os.environ.setdefault("OMPI_MCA_btl", "self,sm")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# PyOP2 stores the finished code, so loopy need not hash and store each stage of it.
os.environ.setdefault("LOOPY_NO_CACHE", "1")
gc.set_threshold(50_000)
# MPI_Init adds variables that make a nested mpiexec fail, so copy them before it runs.
LAUNCH_ENVIRONMENT = dict(os.environ)
LAUNCH_ENVIRONMENT["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
)
# Set inside mpiexec only, where the tests that pass on all ranks are listed in it.
PASSED_FILE = "FIREDRAKE_MHD_TESTS_PASSED"
PASSED = set()


def pytest_configure(config):
    """Most tests take longer to compile than to run, so they compile with little optimisation."""
    if "PYOP2_CFLAGS" in os.environ:
        return
    petsc, flags = petsctools.get_petscvariables(), ["-O3"]
    compiler = shlex.split(petsc["CC"])
    if re.search("not (slow|optimised)", config.option.markexpr):
        # Unrolled, the package's kernels take up to seven times as long to compile.
        is_gcc = subprocess.check_output([*compiler, "--version"]).startswith(b"gcc")
        flags = ["-O1", *["-fno-tree-loop-optimize"] * is_gcc]
    header = config.rootpath / f"build/precompiled{flags[0]}.h"
    header.parent.mkdir(exist_ok=True)
    header.write_text("#include <petsc.h>\n")
    draft = header.with_suffix(f".{os.getpid()}")  # Another run may be reading the finished one.
    usual = f"{petsc['PETSC_CC_INCLUDES']} -fPIC -std=gnu11 -march=native -ffast-math"
    subprocess.run([*compiler, *shlex.split(usual), *flags, "-c", header, "-o", draft], check=True)
    draft.replace(f"{header}.gch")
    if sys.platform == "linux":  # Few kernels call PETSc, and linking it takes most of their time.
        flags.append("-Wl,--as-needed")
    for environment in (os.environ, LAUNCH_ENVIRONMENT):
        environment["PYOP2_CFLAGS"] = shlex.join([*flags, "-include", str(header)])


@pytest.fixture(scope="session", autouse=True)
def _known_compiler():
    """Or PyOP2 runs the compiler twice to learn its name, for every kernel that it loads."""
    from pyop2.compilation import set_default_compiler

    set_default_compiler(petsctools.get_petscvariables()["CC"])


def pytest_runtest_setup():
    """Spare the collector what earlier tests have left in Firedrake's caches."""
    gc.collect()
    gc.freeze()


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


def _rank_count(item):
    return item.callspec.params["ranks"] if item.get_closest_marker("ranks") else 1


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _rank_count(item) > 1:
            item.add_marker("mpi")


def _run_under_mpiexec(first):
    """Run a test and all later ones on as many ranks, up to the first that fails."""
    count, items = _rank_count(first), first.session.items
    tests = [item.nodeid for item in items[items.index(first) :] if _rank_count(item) == count]
    # mpi4py's runner aborts all ranks when one fails, so a failure cannot hang.
    child = ["-m", "mpi4py", "-m", "pytest", "-qx", "-m", "", "-p", "no:cacheprovider"]
    with tempfile.NamedTemporaryFile("r") as passed:
        result = _launch(
            sys.executable,
            *child,
            *tests,
            ranks=count,
            timeout=900 + 120 * len(tests),
            cwd=first.config.rootpath,
            env={PASSED_FILE: passed.name},
        )
        PASSED.update(passed.read().splitlines())
    return result.stdout + result.stderr


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if _rank_count(pyfuncitem) == 1 or PASSED_FILE in os.environ:
        return None
    if pyfuncitem.nodeid not in PASSED:
        output = _run_under_mpiexec(pyfuncitem)
        if pyfuncitem.nodeid not in PASSED:
            pytest.fail(output, pytrace=False)
    return True


def pytest_runtest_logreport(report):
    if PASSED_FILE in os.environ and report.when == "call" and report.passed:
        from mpi4py import MPI

        MPI.COMM_WORLD.barrier()
        if MPI.COMM_WORLD.rank == 0:
            with open(os.environ[PASSED_FILE], "a") as passed:
                print(report.nodeid, file=passed)
