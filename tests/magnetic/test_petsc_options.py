"""Each of PETSc's options works, or is refused at the start with the cause."""

import contextlib
import sys
import warnings

import firedrake as fd
import pytest
from firedrake.petsc import PETSc

import firedrake_mhd as mhd
from tests.marks import slow
from tests.problems import advanced, largest, swirl_problem
from verification import measures
from verification.stirred_box import stirred_box


class OwnFiredrakePreconditioner(fd.AssembledPC):
    pass


class Identity:
    def apply(self, _, load, out):
        load.copy(out)


@pytest.fixture(scope="module")
def problem():
    return swirl_problem("interval", 2, mhd.Wall())


def solution(simulation):
    return simulation.splitting.state.conserved.dat.data_ro


@contextlib.contextmanager
def in_database(**options):
    for name, value in options.items():
        PETSc.Options()[name] = value
    try:
        yield
    finally:
        for name in options:
            del PETSc.Options()[name]


@pytest.mark.ranks(1, slow(2))
def test_what_cannot_work_is_refused_at_the_start():
    problem = swirl_problem("interval", 2, mhd.Wall())

    def python(context, start=""):
        return {f"{start}pc_type": "python", f"{start}pc_python_type": context}

    for parameters, cause in (
        ({"snes_type": "ksponly"}, "-snes_type ksponly: .* test of convergence"),
        ({"resistive_pc_hypre_ams_cycle_type": 7}, "takes cycle 11"),
        ({"snes_convergence_test": "skip"}, "test of convergence"),
        (python("firedrake.AssembledPC"), "Firedrake's preconditioners"),
        (python(fd.ASMStarPC), "Firedrake's preconditioners"),
        (python(f"{__name__}.OwnFiredrakePreconditioner", "stiff_"), "Firedrake's precond"),
        (python("no_such_module.Name"), "No module named"),
        ({"snes_type": "newtontr"}, "newtontr: .* Add -mat_type aij"),
        ({"ksp_type": "bicg"}, "bicg: .* Add -mat_type aij"),
        ({"mat_type": "nonsense"}, "matfree or aij"),
        ({"ksp_type": "nonsense"}, "Unable to find requested KSP type nonsense"),
        ({"pc_type": "bddc"}, "MATIS"),
        ({"pc_type": "asm", "sub_pc_type": "nonsense"}, "PC type nonsense"),
        ({"snes_rtol": "small"}, "no numeric value"),
        ({"snes_monitor": "nonsense:file"}, "PetscViewer"),
        ({"stiff_pc_type": "nonsense"}, "-stiff_pc_type nonsense: "),
        ({"resistive_ksp_type": "nonsense"}, "-resistive_ksp_type nonsense: "),
        ({"ksp_type": "gmres", "stiff_ksp_rtol": 0.1}, "fgmres"),
        ({"ksp type": "gmres"}, "one word"),
    ):
        with pytest.raises(mhd.SetupError, match=cause):
            mhd.Simulation(problem, solver_parameters=parameters)
    assert advanced(problem, 1).steps == 1


@pytest.mark.slow
def test_the_command_line_gets_one_line_and_writes_nothing(launch, tmp_path):
    words = ["run", "brio-wu", "--cells", 16, "--output", tmp_path / "run", "-mat_type", "nonsense"]
    result = launch(sys.executable, "-m", "firedrake_mhd", *words)
    assert result.returncode == 2 and result.stderr.count("\n") == 1
    assert "cannot use -mat_type nonsense" in result.stderr
    assert not list(tmp_path.glob("run/*"))


@pytest.mark.parametrize(
    "parameters",
    [
        {"snes_type": "newtontr", "mat_type": "aij"},
        {"ksp_type": "bicg", "mat_type": "aij"},
        {"snes_type": "ngmres", "snes_max_it": 100},
        {"snes_type": "qn", "snes_max_it": 100},
        {"snes_linesearch_type": "cp"},
        {"snes_mf_operator": None},
        {"ksp_norm_type": "preconditioned"},
        {"pc_type": "python", "pc_python_type": Identity},
    ],
    ids=lambda parameters: next(iter(parameters)),
)
def test_other_methods_find_the_same_solution(problem, parameters):
    other = advanced(problem, 2, solver_parameters=parameters, max_retries=0)
    assert largest(solution(other) - solution(advanced(problem, 2))) < 1e-9


def test_the_limits_of_snes_act(problem):
    def iterations(**parameters):
        simulation = advanced(problem, 1, solver_parameters=parameters, max_retries=0)
        return simulation.history["newton_iterations"][-1]

    assert iterations(snes_stol=2) == 1 < iterations()
    assert iterations(snes_atol=1e9) == 0
    assert iterations(snes_atol=1e9, snes_force_iteration=None) == 1
    with pytest.raises(mhd.SolverError, match="FUNCTION_COUNT"):
        iterations(snes_max_funcs=1)
    with pytest.raises(mhd.SolverError, match="DTOL"):
        iterations(snes_linesearch_damping=4, snes_divergence_tolerance=2, snes_max_it=2)
    with pytest.raises(mhd.SolverError, match="has not converged"):
        iterations(snes_max_it=0, snes_error_if_not_converged=None)


@pytest.mark.parametrize("outer", [{"ksp_type": "gmres"}, {"ksp_pc_side": "left"}])
def test_a_method_that_is_not_flexible_gets_a_fixed_stiff_preconditioner(outer):
    def run(**parameters):
        # With these, the inner solve is iterative, as it is in 3D.
        parameters.update(stiff_pc_type="none")
        simulation = stirred_box("triangle", 12, 100, solver_parameters=parameters, max_retries=0)
        simulation.step()
        return simulation

    flexible, fixed = run(), run(**outer)
    assert measures.iterations(fixed)[0] <= measures.iterations(flexible)[0] + 1
    assert largest(solution(fixed) - solution(flexible)) < 1e-6


def reports(problem, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        advanced(problem, 1, **options)
    return [str(w.message) for w in caught if "PETSc options" in str(w.message)]


def test_a_misspelt_option_of_an_inner_solver_is_reported(problem):
    (report,) = reports(problem, solver_parameters={"stiff_pc_typ": "lu", "stiff_ksp_max_it": 9})
    assert "-stiff_pc_typ " in report and "max_it" not in report


def test_options_are_not_called_unused_because_the_first_step_had_nothing_to_solve(problem):
    rest = mhd.Primitive(density=1, velocity=(0, 0), pressure=1)
    still = mhd.Problem(problem.mesh, initial=rest, gas=problem.gas, boundaries=mhd.Wall())
    assert not reports(still, solver_parameters={"pc_type": "asm", "sub_pc_type": "lu"})


def test_later_simulations_hear_nothing_of_what_others_left_in_the_database(problem):
    before = set(PETSc.Options().getAll())
    with in_database(ksp_type="gmres", ksp_gmres_restart=7):
        first = mhd.Simulation(problem)
    first.step()
    assert set(PETSc.Options().getAll()) == before
    with in_database(of_another_library=1):
        assert not reports(problem)
