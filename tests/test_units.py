"""What the manual's page on units says, against waves and fields that are known in those units."""

import math

import firedrake as fd
import pytest
from scipy import constants

import firedrake_mhd as mhd
from verification.gas import GAS

CHARGE, MASS, LIGHT = 10 * constants.c * constants.e, 1e3 * constants.m_p, 100 * constants.c
# A plasma of 1e16 protons a cubic metre in 100 G: μ, H, ρ, Hall's d, and a metre.
SYSTEMS = {
    "SI": (
        *(constants.mu_0, 1e-2 / constants.mu_0, 1e16 * constants.m_p),
        *(constants.m_p / constants.e, 1),
    ),
    "Gaussian": (1 / (4 * math.pi), 100, 1e10 * MASS, MASS * LIGHT / (4 * math.pi * CHARGE), 100),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_whistler_has_its_frequency_in_hertz(system):
    permeability, field, density, d, metre = SYSTEMS[system]
    alfven = 1e-2 / math.sqrt(constants.mu_0 * 1e16 * constants.m_p) * 2 * math.pi / 20
    ratio = alfven / (2 * constants.e * 1e-2 / constants.m_p)
    frequency = alfven * (ratio + math.hypot(1, ratio))
    mesh, k = fd.PeriodicIntervalMesh(64, 20 * metre), 2 * math.pi / (20 * metre)
    phase = fd.Constant(k) * fd.SpatialCoordinate(mesh)[0]
    wave = fd.Constant(0.01 * field) * fd.as_vector([0, fd.cos(phase), -fd.sin(phase)])
    initial = mhd.Primitive(
        density=fd.Constant(density),
        velocity=fd.Constant(-k / frequency * permeability * field / density) * wave,
        pressure=fd.Constant(permeability * field**2),
        magnetic_field=wave + fd.Constant((field, 0, 0)),
    )
    terms = [mhd.Hall(fd.Constant(d))]
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, permeability=permeability, terms=terms)
    simulation = mhd.Simulation(problem)
    simulation.run(math.pi / 2 / frequency)
    found = mhd.sample(simulation, "magnetic_field", [0])[0, 1:] / (0.01 * field)
    assert found == pytest.approx([0, 1], abs=0.01)


def test_the_vector_potential_is_that_of_the_flux_density():
    mesh, gaussian = fd.UnitIntervalMesh(8), 1 / (4 * math.pi)
    in_gauss_centimetres = -fd.SpatialCoordinate(mesh)[0]
    initial = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=1, vector_potential=gaussian * in_gauss_centimetres
    )
    keywords = {"gas": GAS, "permeability": gaussian, "boundaries": mhd.Wall()}
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, **keywords))
    assert mhd.sample(simulation, "magnetic_field_y", [0.5]) == pytest.approx(1, rel=1e-12)
