"""Errors against exact solutions, the paper's tables, and Athena++."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import box
from tests.checks import assert_positive
from tests.marks import cases, slow
from verification import measures, paper_tables
from verification.alfven_waves import alfven_errors
from verification.gas import GAS

pytestmark = pytest.mark.optimised


def vortex_errors(cells, options=None, **parameters):
    case = CASES["vortex"](cells=cells, **parameters)
    return measures.exact_errors(case, measures.solve(case, **(options or {})))


@cases("level", range(4), quick=[0])
@cases("strength", paper_tables.VORTEX, quick=[1.0])
def test_the_vortex_matches_the_papers_tables(strength, level, request):
    if (strength, level) == (5.38948943, 3):
        reason = "v's L2 error is 1.25 times the paper's: the near vacuum gets full viscosity"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    case = CASES["vortex"](cells=paper_tables.VORTEX_CELLS[level], strength=strength, until=0.05)
    simulation = measures.solve(case, cfl=0.1)
    errors = np.transpose([measures.exact_errors(case, simulation, norm) for norm in ("L1", "L2")])
    assert np.all(errors.ravel() <= 1.15 * np.array(paper_tables.VORTEX[strength][level]))
    assert_positive(simulation, rejections=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strength", "options", "least"),
    [
        (1, {}, 1.9),
        (4, {}, 1.8),
        (1, {"field_family": "N1curl"}, 0.9),
        (1, {"field_family": "N1curl", "field_degree": 2}, 1.9),
        (1, {"field_degree": 2}, 1.9),
    ],
)
def test_the_vortex_converges(strength, options, least):
    errors = [vortex_errors(cells, options, strength=strength) for cells in (60, 100)]
    assert np.all(measures.order((60, 100), errors) >= least)


@pytest.mark.parametrize(
    ("shape", "parameters"),
    [
        slow("interval", {}),
        slow("interval", {"beta": 1e-3}),
        ("triangle", {}),
        slow("triangle", {"beta": 1e-3}),
        slow("triangle", {"irregular": True}),
        slow("quadrilateral", {}),
        slow("tetrahedron", {"until": 0.5}),
        slow("hexahedron", {"until": 0.5}),
    ],
)
def test_the_alfven_wave_converges_at_second_order(shape, parameters):
    sizes = (26, 36) if "hedron" in shape else (32, 64)
    errors = [alfven_errors(cells, shape, **parameters) for cells in sizes]
    assert np.all(measures.order(sizes, errors) >= 1.8)


def arc_polarised_error(shape, cells):
    """An exact oblique Alfvén wave whose current, unlike the circular one's, has nulls."""
    mesh, time = box([(0, 1, cells)] * 2, shape, "xy"), fd.Constant(0)
    x, y = fd.SpatialCoordinate(mesh)
    angle = 1 + fd.sin(2 * np.pi * (x + y - 2**0.5 * time)) / 2
    velocity = fd.as_vector([fd.cos(angle), -fd.cos(angle), -(2**0.5) * fd.sin(angle)]) / 8**0.5
    field = fd.as_vector([0.5**0.5, 0.5**0.5, 0]) - velocity
    initial = mhd.Primitive(density=1, velocity=velocity, pressure=0.1, magnetic_field=field)
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS))
    simulation.run(0.7)
    time.assign(0.7)
    return fd.assemble((simulation.state.velocity - velocity) ** 2 * fd.dx(degree=4)) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_resolved_arc_polarised_wave_is_not_damped_as_a_jump(shape):
    errors = [[arc_polarised_error(shape, cells)] for cells in (48, 72)]
    assert measures.order((48, 72), errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("viscosity", ["commutator", slow("entropy")])
@pytest.mark.parametrize("shape", ["interval", slow("triangle")])
@cases("nodes", [100, 200, 400, 800, 1600], quick=[100])
def test_brio_wu_beats_the_papers_table(nodes, shape, viscosity):
    case = CASES["brio-wu"](cells=nodes - 1, shape=shape)
    simulation = measures.solve(case, euler=mhd.GraphViscosity(viscosity=viscosity))
    assert np.all(measures.tube_errors(simulation, "brio_wu") <= paper_tables.BRIO_WU[nodes])


@pytest.mark.slow
def test_brio_wu_finds_the_compound_wave():
    """Too little viscosity there gives another weak solution, with a plateau 1% higher."""
    simulation = measures.solve(CASES["brio-wu"](cells=1200))
    plateau = mhd.sample_line(simulation, "density", [0.51], [0.54])[1].mean()
    assert plateau == pytest.approx(0.6968, rel=3e-3)


@pytest.mark.slow
def test_a_cold_brio_wu_converges():
    def density(cells):
        simulation = measures.solve(CASES["brio-wu"](cells=cells, pressure_scale=1e-4))
        return mhd.sample_line(simulation, "density", [0], [1], count=2001)[1]

    differences = np.abs(np.diff([density(cells) for cells in (100, 200, 400, 800)], axis=0)).mean(
        1
    )
    assert np.all(differences[1:] < 0.85 * differences[:-1])


@pytest.mark.slow
def test_ryu_jones_converges_in_every_variable():
    def errors(cells):
        simulation = measures.solve(CASES["ryu-jones"](cells=cells))
        columns = measures.TUBE_QUANTITIES
        return np.array([measures.tube_errors(simulation, "ryu_jones_2a", c)[0] for c in columns])

    coarse, fine = errors(400), errors(1600)
    assert coarse[0] <= 8e-3 and fine[0] <= 3e-3
    assert np.all(fine < coarse / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "error", "noise"), [(64, 6e-2, 0.03), (128, 2.9e-2, 0.02)])
def test_orszag_tang_is_near_the_reference_with_a_clean_field(cells, error, noise):
    simulation = measures.solve(CASES["orszag-tang"](cells=cells))
    assert measures.density_error(simulation, "orszag_tang") <= error
    assert measures.field_noise(simulation) <= noise
    undamped = measures.solve(CASES["orszag-tang"](cells=cells), artificial_resistivity=0)
    assert measures.field_noise(undamped) > 2 * noise


def test_the_blast_is_near_the_reference():
    assert measures.density_error(measures.solve(CASES["blast"](cells=64)), "blast") < 8e-2
