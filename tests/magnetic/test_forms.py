"""The magnetic step's kernels against its UFL forms."""

import dataclasses
import warnings

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.magnetic.operators.kernels.equations import KernelEquations
from firedrake_mhd.magnetic.operators.kernels.linearisation import Linearisation
from firedrake_mhd.magnetic.operators.kernels.systems import CoupledSystem
from tests.problems import OTHER_ELEMENTS, ROWS, advanced, each, largest, small_mesh, swirl
from verification.gas import GAS
from verification.meshes import jittered

ASSEMBLED = {"mat_type": "aij"}


class Ambipolar:
    def electric_field(self, s):
        field = fd.as_vector([*s.magnetic_field, 0][:3])
        return fd.cross(field, fd.cross(s.current_density, field)) / (100 * s.density)


def rich_problem(shape, components, strong=False, is_open=True, terms=(), warped=False, wall=None):
    mesh = jittered(small_mesh(shape), [4] * 3) if warped else small_mesh(shape)
    initial, walls = swirl(mesh, components), {} if shape == "interval" else {3: mhd.Wall()}
    boundaries = {1: mhd.Inflow(initial), "default": mhd.Outflow(), **walls}
    physics = {"resistivity": 0.01, "permeability": 1.7, "terms": terms}
    if strong:  # The nodes' projections are partial, and all terms of the equilibrium are large.
        held = swirl(mesh, components).replace(velocity=[0] * components)
        held = held.replace(magnetic_field=[0.7 * entry for entry in held.magnetic_field])
        physics |= {"permeability": 35, "equilibrium": held}
    boundaries = boundaries if is_open else wall or mhd.Wall()
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries, **physics)


def evaluate(system, point, direction):
    residual, (given, action) = np.empty_like(point), system.matrix.createVecs()
    system.begin()
    system.residual(point, residual)
    system.linearise()
    given.array[:] = direction
    system.matrix.mult(given, action)
    return residual, action.array_r


def compare_with_forms(shape, components, options, **physics):
    problem = rich_problem(shape, components, **physics)
    with warnings.catch_warnings(action="ignore"):
        tuned = advanced(problem, 1, **options)
        plain = mhd.Simulation(problem, solver_parameters=ASSEMBLED, **options)
    for name, function in plain.splitting.state.fields.items():
        function.dat.data_wo[:] = tuned.splitting.state.fields[name].dat.data_ro
    steps = tuned._magnetic, plain._magnetic
    for step in steps:
        step._law.begin(0.0, 0.05)
        step._begin(0.0, 0.05)
    equations, form_equations = (step._equations for step in steps)
    is_strong = physics.get("strong", False) and problem.mesh.geometric_dimension > 1
    assert equations.projection.active == form_equations.is_projected == is_strong
    reduced = steps[0]._solvers.get("plain")[0].system
    kernels, forms = CoupledSystem(equations, None), steps[1]._solvers.get("assembled")[0].system
    rows = kernels.fields["magnetic"]
    point, direction = 0.02 * np.random.default_rng(0).normal(size=(2, rows.stop))
    if not physics.get("is_open", True):  # The kernels take it that walls do no work.
        point[: rows.start].reshape(-1, components)[equations.momentum.nodes] = 0

    for ours, theirs in zip(
        *(evaluate(s, point, direction) for s in (kernels, forms)), strict=True
    ):
        assert largest(ours - theirs) < 1e-12 * largest(theirs)
    outcomes = equations.outcome(kernels, point), form_equations.outcome(forms, point)
    for ours, theirs in zip(*map(dataclasses.astuple, outcomes), strict=True):
        if not np.ndim(ours):
            ours, theirs = problem.mesh.comm.allreduce(np.array([ours, theirs]))
        assert largest(ours - theirs) <= 1e-10 * largest(theirs) + 1e-15

    # With the velocity eliminated, the forms' momentum equation holds and the rest is the same.
    residual, action = evaluate(reduced, point[rows], direction[rows])
    point[: rows.start] = (reduced.velocity_change(point) / kernels.velocity_scale).ravel()
    whole = evaluate(forms, point, direction)[0]
    assert largest(whole - np.r_[np.zeros(rows.start), residual]) < 1e-12 * largest(residual)
    ahead, behind = (
        evaluate(reduced, (point + s * direction)[rows], residual)[0] for s in (1e-4, -1e-4)
    )
    assert largest((ahead - behind) / 2e-4 - action) < 1e-7 * largest(action)
    if problem.terms:
        return equations

    # Single precision has units of its own, and the same action to its own round-off.
    evaluate(reduced, point[rows], residual)
    single, scale = Linearisation(equations, np.float32), equations.loops.unitless_scale()
    single.update()
    single.increment[: len(scale)] = scale * direction[rows]
    equations.loops.numbering.layout.update(single.increment)
    single.act()
    equations.loops.numbering.layout.accumulate(single.result)
    assert largest(scale * single.result[: len(scale)] - action) < 2e-6 * largest(action)
    return equations


@each([ROWS[2], ROWS[5], ROWS[6]])
def test_the_kernels_equal_the_forms_between_walls(shape, components, options):
    compare_with_forms(shape, components, options, is_open=False)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@each([ROWS[3]])
def test_they_do_so_with_a_moving_wall_and_the_hall_term(shape, components, options):
    wall = {3: mhd.Wall(velocity=lambda t: (1 + t, 0, 0.5)), "default": mhd.Wall()}
    for terms in ([], [mhd.Hall(0.2)]):
        compare_with_forms(shape, components, options, is_open=False, wall=wall, terms=terms)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@each([ROWS[1], ROWS[3]])
def test_they_do_so_with_open_boundaries_in_a_strong_field(shape, components, options):
    compare_with_forms(shape, components, options, strong=True)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_they_do_so_with_the_correction_along_the_edges(shape, monkeypatch):
    # This field turns, and most nodes then have a part of the correction.
    monkeypatch.setattr("firedrake_mhd.magnetic.operators.projection_share._TURN", 0.12)
    step = compare_with_forms(
        shape, 3, {}, is_open=False, strong=True, warped=shape == "hexahedron"
    )
    assert largest(step.projection.correction_share) > 0.1


@pytest.mark.slow
def test_they_do_so_with_a_term_of_ohms_law():
    compare_with_forms("interval", 3, {}, is_open=False, terms=[Ambipolar()])


@pytest.mark.slow
@pytest.mark.parametrize("components", [2, 3])
def test_they_do_so_in_four_lanes(components, monkeypatch):
    monkeypatch.setenv("FIREDRAKE_MHD_LANES", "4")
    compare_with_forms("triangle", components, {})


# Firedrake takes up to minutes to compile the forms of open boundaries on each of these.
@pytest.mark.slow
@each(ROWS + OTHER_ELEMENTS)
def test_they_do_so_on_all_elements(shape, components, options):
    compare_with_forms(shape, components, options)
    compare_with_forms(shape, components, options, strong=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_forms_take_steps_without_the_kernels_of_the_step(monkeypatch):
    problem = rich_problem("triangle", 3, strong=True)
    problem = dataclasses.replace(problem, resistivity=1)
    expected = advanced(problem, 2).diagnostics()
    built, build = [], KernelEquations.__init__
    monkeypatch.setattr(KernelEquations, "__init__", lambda *a: built.append(a[0]) or build(*a))
    simulation = mhd.Simulation(problem, solver_parameters={"pc_type": "lu"})
    loops = built[0].loops
    others = ("held_current", "_points")  # The measures' own, and a table that all runs share.
    arrays = [a for n, a in vars(loops).items() if isinstance(a, np.ndarray) and n not in others]
    for array in arrays:
        array[...] = np.nan
    simulation.step(), simulation.step()
    assert len(arrays) > 10 and all(np.isnan(array).all() for array in arrays)
    for name, value in simulation.diagnostics().items():
        if not name.endswith("_iterations"):
            assert value == pytest.approx(expected[name], rel=1e-7, abs=1e-9), name
