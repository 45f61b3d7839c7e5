"""What a long script drops has to be freed."""

import gc
from collections import Counter

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import slow
from tests.problems import advanced, swirl_problem


def living(*packages):
    """How many objects there are of each of some packages' classes."""
    while gc.collect():
        pass
    names = (f"{type(each).__module__}.{type(each).__name__}" for each in gc.get_objects())
    return Counter(name for name in names if name.startswith(packages))


@pytest.mark.ranks(1, slow(2))
def test_dropped_simulations_leave_nothing_behind():
    mesh = swirl_problem("interval", 3).mesh
    speed = 0.1 * fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[0])

    def problem(field, **keywords):
        initial = mhd.Primitive(
            density=1, velocity=(0, speed, 0), pressure=1, magnetic_field=(fd.Constant(field), 0, 0)
        )
        return mhd.Problem(mesh, initial=initial, gas=mhd.IdealGas(gamma=1.4), **keywords)

    def scan():
        for each in problems:
            advanced(each, 2)
        advanced(problems[0], 2, solver_parameters={"ksp_type": "fgmres"})
        return living("firedrake_mhd", "petsc4py")

    # The plain, the stiff and the diffusive solve each hand PETSc their own callbacks.
    problems = [problem(1), problem(300), problem(1, resistivity=100.0)]
    assert scan() == scan()


@pytest.mark.ranks(1, slow(2))
def test_samples_leave_nothing_behind():
    simulation = mhd.Simulation(swirl_problem("triangle", 2))
    random = np.random.default_rng(0)

    def probe():
        for _ in range(5):
            mhd.sample(simulation, "density", random.random((3, 2)))
        return living("firedrake", "pyop2", "petsc4py")

    assert probe() == probe()
