"""Seeded property tests of the Euler solver's C functions, alone."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from firedrake_mhd import stabilisers
from firedrake_mhd.compiled.batches import lane_count, zeros
from firedrake_mhd.compiled.parloops import Program
from firedrake_mhd.euler.layouts import ENUMS
from firedrake_mhd.euler.stages import SOURCES, STABILISERS
from verification import riemann

COUNT = 20000
GASES = pytest.mark.parametrize(
    ("gamma", "b"), [(g, b) for g in (1.01, 1.4, 5 / 3, 2, 3) for b in (0, 0.9)]
)


def probe(kernel, gamma=1.4, b=0, **given):
    lanes = lane_count(MPI.COMM_SELF)
    arrays = {name: zeros(COUNT, 4) for name in ("first", "second", "flux")}
    for name, values in given.items():
        arrays[name].ravel()[: values.size] = values.ravel()
    out = zeros(COUNT)
    Program(
        MPI.COMM_SELF,
        [*(file for file in SOURCES if file.suffix == ".h"), Path(__file__).with_name("probes.c")],
        constants={"DIMENSION": 2, "COMPONENTS": 2, "COVOLUME": b > 0, "SCHEME": 2}
        | stabilisers.macros(*STABILISERS),
        arrays={**arrays, "out": out},
        numbers={"gamma": gamma, "root_gamma": gamma**0.5, "covolume": b, "relaxation": 0}
        | stabilisers.switches(stabilisers.active(), *STABILISERS),
        enums=ENUMS,
    ).loop(kernel, range(COUNT // lanes))()
    return out


def random_states(random, decades):
    density, pressure = 10 ** random.uniform(-decades, 0, (2, COUNT))
    mach = random.normal(size=(2, COUNT)) * 10 ** random.uniform(-2, 1.5, COUNT)
    return np.column_stack([density, *(mach * np.sqrt(pressure / density)), pressure])


@GASES
@pytest.mark.parametrize(("decades", "looseness"), [(0.1, 1.8), (12, 15)])
def test_the_wave_speed_bounds_the_exact_one(gamma, b, decades, looseness):
    random = np.random.default_rng(1)
    left, right = random_states(random, decades), random_states(random, decades)
    bound = probe("probe_wave_speed", gamma, b, first=left, second=right)
    exact = riemann.fastest_speed(left.T[[0, 1, 3]], right.T[[0, 1, 3]], gamma, b)
    assert np.all(bound >= exact * (1 - 1e-12))
    assert np.quantile(bound / exact, 0.99) < looseness


@GASES
@pytest.mark.parametrize("decades", [0.05, 6])
def test_the_limiter_keeps_its_bounds_and_little_else(gamma, b, decades):
    random = np.random.default_rng(2)
    first, second = random_states(random, decades), random_states(random, decades)

    def conserved(rows):
        rho, velocity, p = rows[:, 0], rows[:, 1:3], rows[:, 3]
        energy = p * (1 - b * rho) / (gamma - 1) + rho * (velocity**2).sum(1) / 2
        return np.column_stack([rho, rho[:, None] * velocity, energy])

    def entropy(u):
        internal = u[:, 3] - (u[:, 1:3] ** 2).sum(1) / (2 * u[:, 0])
        return internal * u[:, 0] ** -gamma * (1 - b * u[:, 0]) ** (gamma - 1)

    low = conserved(first)
    lowest, highest = np.sort([first[:, 0], second[:, 0]], axis=0)
    least = np.minimum(entropy(low), entropy(conserved(second)))

    def inside(u, slack):
        with np.errstate(all="ignore"):
            dense = (u[:, 0] >= lowest * (1 - slack)) & (u[:, 0] <= highest * (1 + slack))
            return dense & (entropy(u) >= least * (1 - 1e3 * slack))

    flux = np.abs(low) * random.normal(size=low.shape) * 10 ** random.uniform(-4, 1, (COUNT, 1))
    fraction = probe("probe_limiter", gamma, b, first=first, second=second, flux=flux)
    assert np.all((fraction >= 0) & (fraction <= 1))
    assert np.all(inside(low + fraction[:, None] * flux, 1e-9))
    limited = (fraction > 0) & (fraction < 0.5)
    assert limited.sum() > COUNT / 40
    if decades < 1:
        assert inside(low + 1.5 * fraction[:, None] * flux, 0)[limited].mean() < 0.005
        assert np.mean(fraction[inside(low + 2 * flux, 0)] == 1) > 0.99


def test_a_program_compiles_whatever_its_checksum(monkeypatch):
    monkeypatch.setattr("firedrake_mhd.compiled.parloops.zlib.crc32", lambda _: 0x04139659)
    assert probe("probe_exp", flux=np.ones(COUNT))[0] == pytest.approx(np.e)


def test_log_and_exp_are_accurate():
    powers = np.random.default_rng(3).uniform(-300, 300, COUNT)
    np.testing.assert_allclose(probe("probe_log", flux=np.exp(powers)), powers, 1e-15, 1e-15)
    np.testing.assert_allclose(probe("probe_exp", flux=powers), np.exp(powers), 1e-13)
