"""Installations that cannot run the kernels."""

import sys

import numpy as np
import petsctools
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.support import toolchain


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_other_numbers_than_real_doubles_are_refused(scalar):
    with pytest.raises(mhd.SetupError, match=f"{scalar.__name__} numbers.*double precision"):
        toolchain.check_scalars(scalar)


def test_a_missing_compiler_gets_one_line_and_no_folder(launch, tmp_path):
    if "mpicc" not in petsctools.get_petscvariables()["CC"]:
        pytest.skip("this PETSc's compiler cannot be chosen")
    command = [sys.executable, "-m", "firedrake_mhd", "run", "vortex", "--output", tmp_path / "a"]
    result = launch(*command, env=dict.fromkeys(["OMPI_CC", "MPICH_CC"], "no-such-compiler"))
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "C compiler" in result.stderr and not (tmp_path / "a").exists()


def test_this_compiler_passes_the_trial_for_suspect_ones():
    assert toolchain.interpolates_rightly()
