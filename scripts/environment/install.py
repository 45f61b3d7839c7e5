"""Build the Firedrake environment that scripts/with-env uses. Needs only Python and pip."""

from __future__ import annotations

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
SPECIFICATION = ("conda.txt", "build.txt", "requirements.txt")
RATTLER = "py-rattler==0.28.0"
SOLVE_AND_INSTALL = """
import asyncio, sys
from rattler import VirtualPackage, install, solve

async def main(prefix, cache, *specs):
    records = await solve(["conda-forge"], specs, virtual_packages=VirtualPackage.detect())
    await install(records, prefix, cache_dir=cache, show_progress=False)

asyncio.run(main(*sys.argv[1:]))
"""


def location() -> Path:
    """The environment's folder: in the user's cache, named after its specification."""
    lines = [line for name in SPECIFICATION for line in requirements(name)]
    key = hashlib.sha256("\n".join(lines).encode()).hexdigest()[:12]
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(cache) / "firedrake-mhd" / f"env-{key}"


def requirements(name: str) -> list[str]:
    lines = (HERE / name).read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def variables(prefix: Path) -> dict[str, str]:
    """What must be set to build and to run Firedrake in the environment."""
    return {
        "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ.get('PATH', '')}",
        "PETSC_DIR": str(prefix),
        "PETSC_ARCH": "",
        "HDF5_DIR": str(prefix),
        "HDF5_MPI": "ON",
        # PyOP2 does not recognise conda's compilers under their long names.
        "OMPI_CC": "gcc",
        "OMPI_CXX": "g++",
        "OMPI_FC": "gfortran",
        "PYTHONNOUSERSITE": "1",
    }


def ensure() -> Path:
    """Return the environment's folder, building it first unless it is complete."""
    prefix = location()
    stamp = prefix / ".complete"
    if stamp.exists():
        return prefix
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with open(prefix.with_suffix(".lock"), "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("Waiting for another process that is setting up Firedrake.")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists():
            build(prefix)
            stamp.touch()
    return prefix


def build(prefix: Path) -> None:
    say(
        f"Setting up Firedrake in {prefix}.\nThis happens once, and takes about 6 minutes and 3 GB."
    )
    # Whatever an interrupted set-up left cannot be trusted.
    shutil.rmtree(prefix, ignore_errors=True)
    log = prefix.with_suffix(".log")
    log.write_text("")
    pinned = requirements("requirements.txt")
    h5py, firedrake = (next(r for r in pinned if r.startswith(n)) for n in ("h5py", "firedrake"))
    # Built wheels hold the prefix's path, so none may come from pip's cache.
    pip = [str(prefix / "bin/python"), "-m", "pip", "install", "--no-cache-dir"]
    from_source = [*pip, "--no-build-isolation", "--no-deps", "--no-binary", "h5py,firedrake"]
    inside = variables(prefix)
    with tempfile.TemporaryDirectory(dir=prefix.parent) as scratch:
        solver = [sys.executable, "-c", SOLVE_AND_INSTALL, str(prefix), f"{scratch}/packages"]
        steps = [
            ("the conda installer", [*host_pip(), "install", "--target", scratch, RATTLER], {}),
            ("PETSc, MPI and GCC", solver + requirements("conda.txt"), {"PYTHONPATH": scratch}),
            ("build tools", pip + requirements("build.txt"), inside),
            ("h5py, from source", [*from_source, h5py], {**inside, "CC": "mpicc"}),
            ("Firedrake, from source", [*from_source, firedrake], inside),
            ("Python packages", pip + pinned, inside),
        ]
        for number, (title, command, settings) in enumerate(steps, 1):
            say(f"[{number}/{len(steps)}] Installing {title} ...", end=" ")
            run(command, settings, log)


def host_pip() -> list[str]:
    """The command that runs pip, even for a Python that only bundles it."""
    command = [sys.executable, "-m", "pip"]
    if subprocess.run([*command, "--version"], capture_output=True).returncode == 0:
        return command
    folders = (Path(os.__file__).parent / "ensurepip/_bundled", Path("/usr/share/python-wheels"))
    for folder in folders:
        for wheel in folder.glob("pip-*.whl"):
            return [sys.executable, str(wheel / "pip")]
    sys.exit("This Python has no pip. Install it (Debian and Ubuntu: python3-pip) and try again.")


def run(command: list[str], settings: dict[str, str], log: Path) -> None:
    start = time.monotonic()
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    with log.open("a") as output:
        result = subprocess.run(
            command, env={**environment, **settings}, stdout=output, stderr=subprocess.STDOUT
        )
    if result.returncode:
        tail = "\n".join(log.read_text().splitlines()[-20:])
        sys.exit(f"failed:\n{tail}\nThe whole log is {log}. Run the command again to start afresh.")
    say(f"{time.monotonic() - start:.0f} s")


def say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)
