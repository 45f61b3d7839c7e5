"""What a Problem refuses."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from verification.gas import GAS

REST = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=(1, 0))


def build(mesh, initial=REST, gas=GAS, boundaries=None, **keywords):
    boundaries = mhd.Wall() if boundaries is None else boundaries
    return mhd.Problem(mesh, initial=initial, gas=gas, boundaries=boundaries, **keywords)


@pytest.mark.ranks(1, 3)
def test_bad_input_is_refused_on_every_rank_with_its_cause():
    mesh = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(mesh)
    corner = fd.conditional(x + y > 1.99, -1, 1)
    folded = fd.UnitSquareMesh(4, 4)
    folded.coordinates.dat.data[:, 0] = np.minimum(folded.coordinates.dat.data_ro[:, 0], 0.75)
    quadrilaterals = fd.UnitSquareMesh(3, 3, quadrilateral=True)
    solid = REST.replace(velocity=(0, 0, 0), magnetic_field=None)
    wall, simulate = mhd.Wall(), mhd.Simulation
    attempts = {
        r"density must be positive.* -1 at \(1, 1\)": lambda: build(
            mesh, REST.replace(density=corner)
        ),
        r"pressure must be positive.*nan at \(1, 1\)": lambda: build(
            mesh, REST.replace(pressure=fd.sqrt(1.99 - x - y))
        ),
        "pressure must be positive.* 0 at": lambda: build(mesh, REST.replace(pressure=0)),
        "density must be finite": lambda: REST.replace(density=float("nan")),
        "round-off of the kinetic": lambda: build(mesh, REST.replace(velocity=(1e9, 0))),
        "below 1 / covolume": lambda: build(mesh, gas=mhd.IdealGas(gamma=2, covolume=1)),
        "gamma must be greater than 1": lambda: mhd.IdealGas(gamma=1),
        "magnetic_field has 3 components, but velocity has 2": lambda: REST.replace(
            magnetic_field=(1, 0, 0)
        ),
        "velocity must be a tuple": lambda: REST.replace(velocity=1),
        "not both": lambda: dataclasses.replace(REST, magnetic_flux_density=(1, 0)),
        "another mesh": lambda: build(fd.UnitSquareMesh(3, 3), REST.replace(density=1 + x)),
        "need 3 components": lambda: build(fd.UnitCubeMesh(2, 2, 2)),
        "no boundary 7: its boundaries are 1, 2, 3, 4": lambda: build(mesh, boundaries={7: wall}),
        "no boundary 'inlet'": lambda: build(mesh, boundaries={"inlet": wall}),
        "no boundary 1.*periodic": lambda: build(
            fd.PeriodicUnitSquareMesh(3, 3), boundaries={1: wall}
        ),
        r"no condition is given for boundary 4 at \(.*, 1\)": lambda: build(
            mesh, boundaries={(1, 2, 3): wall}
        ),
        "two different conditions": lambda: build(
            mesh, boundaries={(1, 2, 3, 4): wall, 2: mhd.Outflow()}
        ),
        r"needs Wall\(\)": lambda: build(mesh, boundaries=mhd.Wall),
        '"conducting" or "normal"': lambda: mhd.Wall(magnetic="tangential"),
        "inflow vectors have 3": lambda: build(mesh, boundaries=mhd.Inflow(solid)),
        "inflow density must be positive": lambda: build(
            mesh, boundaries=mhd.Inflow(REST.replace(density=corner))
        ),
        "at least three cells": lambda: build(fd.PeriodicUnitSquareMesh(2, 6)),
        "needs at least three": lambda: build(
            fd.ExtrudedMesh(quadrilaterals, 2, periodic=True), solid
        ),
        "ExtrudedMesh": lambda: build(fd.UnitCubeMesh(2, 2, 2, hexahedral=True), solid),
        "prism": lambda: build(fd.ExtrudedMesh(mesh, 2), solid),
        "embedded in 3D": lambda: build(fd.UnitIcosahedralSphereMesh(), solid),
        "flat, folded": lambda: build(folded),
        "permeability must be greater than 0": lambda: build(mesh, permeability=0),
        "resistivity must be finite and at least 0": lambda: build(mesh, resistivity=x - 0.1),
        "gravity has 3 components": lambda: build(mesh, gravity=(0, 0, 1)),
        "cfl must be at most 1": lambda: simulate(build(mesh), cfl=1.5),
        "use N2curl of degree 1": lambda: simulate(build(mesh), field_family="RTCE"),
        "viscosity must be one of": lambda: mhd.GraphViscosity(viscosity="none"),
        "not solenoidal": lambda: simulate(
            build(mesh, REST.replace(magnetic_field=(x - 0.5, y - 0.5)))
        ),
        "field is not finite": lambda: simulate(
            build(mesh, REST.replace(magnetic_field=(fd.sqrt(y - 0.1), 0)))
        ),
    }
    for message, attempt in attempts.items():
        with pytest.raises(mhd.SetupError, match=message):
            attempt()
            pytest.fail(f"nothing raised: {message}")


def test_a_problem_is_immutable():
    boundaries = {"default": mhd.Wall()}
    problem = build(fd.UnitSquareMesh(3, 3), boundaries=boundaries)
    boundaries.clear()
    assert list(problem.boundaries) == ["default"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.permeability = 2
