"""Cooling, and its tables."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.physics.cooling_curve import through
from firedrake_mhd.physics.cooling_fits import FITS
from tests.marks import slow
from verification.cooling import TABLE, cooled, table_time, thermal_instability
from verification.gas import GAS


def test_a_power_law_is_exact_at_steps_of_a_thousand_cooling_times():
    assert cooled(mhd.Cooling(exponent=2), 1, 750, 3) == pytest.approx(1 / 3001, rel=1e-11)
    law = mhd.Cooling(exponent=1, coefficient=0.75)
    assert cooled(law, 1, 2, 3) == pytest.approx(math.exp(-6), rel=1e-12)


@pytest.mark.parametrize("end", [5, 0.15, 0.1, 0.013])
def test_a_table_is_exact_across_its_pieces(end):
    assert cooled(mhd.Cooling(TABLE), 8, table_time(8, end), 1) == pytest.approx(end, rel=1e-9)


def test_nothing_cools_below_the_table_and_its_last_law_goes_on_above_it():
    table = ((1, 2, 4), (1, 1, 4))
    assert cooled(mhd.Cooling(table), 3, 1e3, 2) == pytest.approx(1, rel=1e-12)
    assert cooled(mhd.Cooling(table, cutoff=2.5), 3, 1e3, 2) == pytest.approx(2.5, rel=1e-12)
    assert cooled(mhd.Cooling(table), 0.5, 1, 1) == 0.5
    assert cooled(mhd.Cooling(table), 100, 0.03, 1) == pytest.approx(50, rel=1e-12)


def test_a_table_can_have_logarithms_and_units():
    table = np.log10([[1e6, 1e8], [1e-22, 1e-18]])
    law = mhd.Cooling(table, log10=True, temperature_unit=1e7, coefficient=1e20)
    assert cooled(law, 1, 0.75, 1) == pytest.approx(0.5, rel=1e-12)


def test_a_law_that_reaches_zero_ends_the_run_with_its_name():
    with pytest.raises(mhd.SolverError, match="'cooling' takes the pressure"):
        cooled(mhd.Cooling(exponent=0), 1, 1, 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_beside_a_steady_gain_follows_its_differential_equation(seed):
    random = np.random.default_rng(seed)
    levels, rates = np.log([0.1, 0.5, 2, 10]), np.log([0.05, 1, 0.4, 0.9])
    curve = through(levels, rates)
    start, span = 10 ** random.uniform([-1.2, -2], [1, 2], (20, 2)).T
    gain = np.where(random.random(20) < 0.3, -0.03, span * random.uniform(0, 0.8, 20))
    exact = start.copy()
    for _ in range(4000):
        exact *= np.exp(curve.log_ratio(exact, span / 4000))
        exact += gain / 4000
    assert curve.driven(start, span, gain) == pytest.approx(exact, rel=0.02)


def test_a_fast_cooling_stays_in_balance_with_a_heating():
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1)
    terms = [mhd.Cooling(exponent=2, coefficient=100), mhd.Source(heating=400)]
    problem = mhd.Problem(fd.PeriodicUnitIntervalMesh(4), initial=initial, gas=GAS, terms=terms)
    assert mhd.Simulation(problem).run(0.05)["min_pressure"][-1] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("conductivity", [0, slow(0.03)])
def test_a_thermal_instability_grows_at_fields_rate(conductivity):
    rate, theory = thermal_instability("interval", 32, conductivity)
    assert theory > 0.2 and rate == pytest.approx(theory, rel=8e-3)


@pytest.mark.parametrize(
    "text",
    [
        "0.25 0.0625\n4 16\n",
        "\ufeffT,Lambda\r\n0.25, 0.0625\r\n\r\n4, 16\r\n,\r\n",
        "Losses of 2009\n\nT;Λ;\n0,25;6,25E-02;\n4;16;\n",
        "# T  Lambda\n  2.5D-01\t6.25d-2  # cold\n  4.\t16\n",
        '"LAMBDA","Temperature [K]"\n"0,0625","0,25"\n"16","4"\n',
        "2\n0,25 0,0625\n4 16",
        "0.1,0\n0.25,0.0625\n4,16\n",
        "10⁻² 10⁻⁴\n4 1.6×10¹\n",
        "Lambda [erg cm3/s] T [K]\n0.0625 0.25\n16 4\n",
        "Λ,T\nerg/s,K\n0.0625,0.25\n16,4\n",
        "Cooling table\nTe Lambda(Te)\n0.25 0.0625\n4 16\n",
    ],
)
def test_a_table_is_read_as_people_save_it(text, tmp_path):
    (tmp_path / "curve.txt").write_bytes(text.encode())
    assert cooled(mhd.Cooling(tmp_path / "curve.txt"), 1, 0.75, 1) == pytest.approx(0.5, rel=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1 2\n3 4 5\n", "line 2 .* two numbers"),
        ("T,L\n1,\n2,3\n4,5\n", "line 2 .* two numbers"),
        ("T,L\nNaN,1.5\n2,3\n4,5\n", "line 2 .* two numbers"),
        ("1 2\n2 n/a\n3 4\n", "line 2 .* two numbers"),
        ("1;2\n10,000;3\n", "line 2 .*'10,000'.*decimal mark"),
        ("1,5;2\n10.000;3\n", "decimal mark"),
        ("only words\n", "no line that starts with a number"),
        ("4 -22\n5 -21\n", "log10=True"),
        ("1 2\n3 4²\n", "line 2 .* two numbers"),
        ("1 2\n3 1½\n", "line 2 .* two numbers"),
        ("logT Lambda\n4 1e-24\n5 1e-22\n", "header 'logT Lambda' .* has a logarithm"),
        ("T, log10(Lambda)\n4 1\n5 2\n", "has a logarithm"),
        ("Lambda Te\n1 2\n3 4\n", "unclear which column"),
        ("Q kT\n1 2\n3 4\n", "unclear which column"),
        ("Lambda erg/s T K\n1 2\n3 4\n", "unclear which column"),
        (((1, 3, 2), (1, 1, 1)), "must rise from row to row, but 3 is followed by 2"),
        (((1, 2, 3), (1, 0, 1)), "positive and finite, but T = 2 has Λ = 0"),
        (((1, 2, 3), (1, 1)), "two arrays of one length"),
        (((1,), (1,)), "at least two rows"),
        (None, "either a table or the exponent"),
    ],
)
def test_a_bad_table_is_named(table, message, tmp_path):
    if isinstance(table, str):
        (tmp_path / "curve.txt").write_text(table)
        table = tmp_path / "curve.txt"
    with pytest.raises(mhd.SetupError, match=message):
        mhd.Cooling(table)


CORONA = "{} 1.5e-24\n{} 6.5e-22\n{} 1.75e-22\n{} 2.5e-23\n"
KELVINS, DECADES = CORONA.format("1e4", "1e5", "1e6", "1e7"), CORONA.format(4, 5, 6, 7)


def cooling_gas(path, text, temperature, speed=0, **keywords):
    if fd.COMM_WORLD.rank == 0:
        path.write_text(text)
    fd.COMM_WORLD.barrier()
    velocity = fd.Constant((speed, 0, 0))
    initial = mhd.Primitive(density=1, velocity=velocity, pressure=fd.Constant(temperature))
    terms = [mhd.Cooling(path, coefficient=fd.Constant(1e29), **keywords)]
    mesh = fd.PeriodicUnitIntervalMesh(8)
    return mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, terms=terms))


@pytest.mark.ranks(1, 2)
def test_a_table_that_cannot_be_meant_for_the_gas_is_refused(shared_path):
    for text, temperature, log10, message in (
        (KELVINS, 1, False, "from 10000 to 1e.07, nowhere near the gas's of at most 1 "),
        (KELVINS, 1.4e14, False, "nowhere near the gas's of at least 1.4e.14"),
        (DECADES, 1e6, False, "from 4 to 7, nowhere near"),
        ("1.5e-24 1e4\n2e-23 1e5\n", 1e6, False, "T is the first column"),
        (KELVINS, 1e6, True, "has Λ itself"),
        (DECADES, 1e6, True, "has Λ itself"),
        ("1e4 2\n1e7 3\n", 1e6, True, r"from 10\^10000"),
        ("T Lambda\n0.1 0.5\n2 3\n", 1, True, "has no logarithms"),
        ("lnT lnLambda\n9 -50\n16 -48\n", 1e6, True, "natural logarithms"),
    ):
        with pytest.raises(mhd.SetupError, match=message):
            cooling_gas(shared_path / "table.txt", text, temperature, log10=log10)
        fd.COMM_WORLD.barrier()


@pytest.mark.parametrize(
    ("text", "temperature", "keywords", "rate"),
    [
        (CORONA.format("10⁴", "10⁵", "10⁶", "10⁷"), 1e6, {}, 1.75e-22),
        ("log(T) log(Lambda)\n4 -22\n8 -22\n", 1e6, {"log10": True}, 1e-22),
        (KELVINS, 10, {}, 0),
        (KELVINS, 1e-3, {"speed": 300}, 0),
        ("1 0\n" + KELVINS, 1, {}, 0),
    ],
    ids=["superscripts", "logarithms", "molecular", "cold-and-fast", "first-row-0"],
)
def test_a_table_in_kelvin_gives_its_rate_and_none_below_it(
    tmp_path, text, temperature, keywords, rate
):
    history = cooling_gas(tmp_path / "table.txt", text, temperature, **keywords).run(1e-5)
    assert -history["cooling_energy"][-1] / 1e-5 / 1e29 == pytest.approx(rate, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("name", "kelvin", "loss"),
    [
        ("klimchuk2008", 1e6, 1.90e-22),
        ("Klimchuk2008", 3e6, 3.53e-13 * 3e6**-1.5),
        ("gent2013", 200, 9.46e18 * 200 * 1.6726e-24**2),
        ("gent2013", 1e8, 9.23e20 * 1e4 * 1.6726e-24**2),
    ],
)
def test_a_named_curve_has_its_published_loss(name, kelvin, loss):
    term = mhd.Cooling(name, temperature_unit=kelvin, coefficient=1e-6 / loss)
    assert 1 - cooled(term, 1, 1, 1) == pytest.approx(2e-6 * (GAS.gamma - 1), rel=1e-4)


@pytest.mark.parametrize("name", FITS)
def test_the_pieces_of_a_named_curve_meet(name):
    starts, factors, exponents = np.transpose(FITS[name])
    gaps = np.diff(factors) + np.diff(exponents) * starts[1:]
    assert np.abs(gaps).max() < 0.01


def test_an_unknown_curve_and_a_missing_unit_are_refused():
    with pytest.raises(mhd.SetupError, match="no cooling curve .* klimchuk2008, gent2013"):
        mhd.Cooling("klimchuck")
    with pytest.raises(mhd.SetupError, match="nowhere near .* temperature_unit"):
        cooled(mhd.Cooling("klimchuk2008"), 1, 1, 1)
