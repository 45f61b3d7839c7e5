"""Refusing a Firedrake whose PETSc or C compiler would crash the kernels, or give wrong numbers."""

from __future__ import annotations

import functools
import shlex
import subprocess
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import SetupError
from .files import on_first_rank

_BUNDLED = "or use scripts/with-env in a checkout, with no Firedrake active"
_OTHER_COMPILER = (
    "use GCC 12 to 14, or Clang. OMPI_CC or MPICH_CC chooses the one that mpicc runs; " + _BUNDLED
)
_QUESTIONS = """
#if defined(__has_builtin)
#if __has_builtin(__builtin_shufflevector)
has_shuffles
#endif
#endif
#if !defined(__clang__) && __GNUC__ >= 15
is_suspect
#endif
version __VERSION__
"""


def check_toolchain(comm: MPI.Comm) -> None:
    """Raise a SetupError on all ranks, unless this installation can run the package."""
    check_scalars(PETSc.ScalarType)
    on_first_rank(comm, _check_own_compiler)


def check_scalars(scalar: Any) -> None:
    """The kernels work in place on PETSc's arrays, as real doubles."""
    if np.dtype(scalar) != np.float64:
        raise SetupError(
            f"this Firedrake's PETSc has {np.dtype(scalar).name} numbers, and firedrake_mhd needs "
            "real ones in double precision: use a PETSc configured with --with-scalar-type=real "
            f"--with-precision=double, {_BUNDLED}"
        )


@functools.cache
def _check_own_compiler() -> None:
    compiler = petsctools.get_petscvariables()["CC"]
    command = [*shlex.split(compiler), "-E", "-P", "-x", "c", "-"]
    try:
        answer = subprocess.run(command, input=_QUESTIONS, capture_output=True, text=True)
        failure = (answer.stderr.strip() or "no message") if answer.returncode else None
    except OSError as error:
        failure = error.strerror
    if failure:
        raise SetupError(
            f"kernels are compiled as a run starts, but the C compiler {compiler} does not run "
            f"here: {' '.join(failure.split())}"
        )
    words = answer.stdout.split()
    version = " ".join(words[words.index("version") + 1 :]).strip('"')
    if "has_shuffles" not in words:
        raise SetupError(
            f"the C compiler {compiler} (version {version}) is too old for the kernels' vector "
            f"shuffles: {_OTHER_COMPILER}"
        )
    if "is_suspect" in words and not interpolates_rightly():
        raise SetupError(
            f"GCC {version} compiles Firedrake's kernels wrongly for this processor: "
            f"{_OTHER_COMPILER}"
        )


def interpolates_rightly() -> bool:
    """Try the kernel that GCC 15.3 gets wrong with AVX-512, on a field that both spaces hold."""
    mesh = fd.UnitSquareMesh(2, 2, comm=MPI.COMM_SELF)
    x, y = fd.SpatialCoordinate(mesh)
    exact = fd.as_vector([1 + y, 2 - x])
    space = fd.VectorFunctionSpace(mesh, "DG", 3)
    edges = fd.Function(fd.FunctionSpace(mesh, "N2curl", 1)).interpolate(exact)
    found, wanted = (fd.Function(space).interpolate(field).dat.data_ro for field in (edges, exact))
    return bool(np.abs(found - wanted).max() < 1e-10)
