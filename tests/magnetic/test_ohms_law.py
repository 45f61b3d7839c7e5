"""A user's terms of Ohm's law, and a resistivity that is a function of the fields."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import every_shape, slow
from tests.problems import advanced, swirl_problem
from verification import measures
from verification.gas import GAS
from verification.meshes import strip


@dataclasses.dataclass
class Given:
    field: object

    def electric_field(self, s):
        return self.field(s)


HALL = Given(lambda s: 0.05 * fd.cross(s.current_density, s.magnetic_field) / s.density)


def whistler(mesh, time):
    k = 2 * math.pi
    frequency = 0.025 * k**2 + math.hypot(k, 0.025 * k**2)
    phase = k * fd.SpatialCoordinate(mesh)[0] - frequency * fd.Constant(time)
    across = 0.1 * fd.as_vector([0, fd.cos(phase), -fd.sin(phase)])
    field = fd.as_vector([1, 0, 0]) + across
    return mhd.Primitive(
        density=1, velocity=-k / frequency * across, pressure=1, magnetic_field=field
    )


def whistler_problem(mesh):
    return mhd.Problem(mesh, initial=whistler(mesh, 0), gas=GAS, terms=[HALL])


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_a_whistler_converges_at_second_order_across_a_restart(shape, shared_path):
    errors, path = [], shared_path / "state.h5"
    for cells in (24, 48):
        outputs = [mhd.Checkpoint(path, overwrite=True)]
        mhd.Simulation(whistler_problem(strip(shape, cells))).run(0.1, outputs=outputs)
        simulation = mhd.Simulation.from_checkpoint(path, whistler_problem)
        history = simulation.run(0.2)
        exact = whistler(simulation.problem.mesh, 0.2)
        errors.append(mhd.error_norms(simulation, exact)["velocity"]["L2"])
        assert max(measures.drifts(simulation).values()) < 1e-10
        assert abs(history["given_heating"]).max() < 1e-15
    assert measures.order((24, 48), errors) >= 1.8


@pytest.mark.ranks(1, slow(3))
def test_an_electric_field_of_eta_j_does_what_the_resistivity_does():
    class Resistive:
        def resistivity(self, s):
            return 0.004

    def run(**keywords):
        problem = swirl_problem("triangle", 2, mhd.Wall(), **keywords)
        return advanced(problem, 3, artificial_resistivity=0).diagnostics()

    built_in = run(resistivity=0.01)
    own = run(terms=[Resistive(), Given(lambda s: 0.005 * s.current_density)], resistivity=0.001)
    for name in ("total_energy", "magnetic_energy", "entropy", "min_pressure"):
        assert own[name] == pytest.approx(built_in[name], rel=1e-9)
    lost = run()["magnetic_energy"] - built_in["magnetic_energy"]
    assert own["given_heating"] == pytest.approx(lost / 2, rel=0.05)


@pytest.mark.parametrize(
    "physics",
    [
        {"resistivity": lambda s: 0.002 * s.current_density**2 + 0.05 * s.time},
        slow({"resistivity": lambda s: 0.05 / s.temperature**1.5}),
        slow({"terms": [Given(lambda s: 0.02 * s.current_density * (s.pressure + s.velocity**2))]}),
    ],
    ids=["current", "temperature", "velocity"],
)
def test_what_depends_on_the_solution_is_second_order_in_time(physics):
    def energy(steps):
        problem = swirl_problem("interval", 3, **physics)
        magnetic = mhd.Simulation(problem, artificial_resistivity=0)._discretisation.magnetic
        # The magnetic step alone, whose error the Euler solver's would hide.
        for step in range(steps):
            magnetic.advance(0.05 * step / steps, 0.05 / steps)
        return magnetic._state.field_parts[1].dat.data_ro.copy()

    differences = np.linalg.norm(np.diff([energy(n) for n in (16, 32, 64)], axis=0), axis=1)
    assert math.log2(differences[0] / differences[1]) == pytest.approx(2, abs=0.1)


def test_a_dynamo_that_takes_all_heat_ends_the_run_with_its_name():
    dynamo = Given(lambda s: -fd.conditional(s.time < 1, 1, 0) * s.current_density / 50)
    problem = swirl_problem("interval", 3, terms=[dynamo])
    problem = dataclasses.replace(problem, initial=problem.initial.replace(pressure=1e-9))
    with pytest.raises(mhd.SolverError, match=r"'given' gives the field more energy.* at \("):
        mhd.Simulation(problem, max_retries=3).run(0.1)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda s: s.magnetic_field, "'given' needs three components, not 2"),
        (lambda s: s.density, "'given' must be a tuple or a UFL vector"),
        (lambda s: (s.magnetic_field[1], 0, 0), "'given' would make an H_z"),
        (lambda s: s.normal, "'given': s has no field 'normal'"),
    ],
)
def test_a_bad_electric_field_is_named(field, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.Simulation(swirl_problem("triangle", 2, terms=[Given(field)]))
