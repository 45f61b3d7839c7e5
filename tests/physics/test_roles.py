"""A user's term that states a Role is treated as the built-in term with that role is."""

import math

import firedrake as fd
import pytest

import firedrake_mhd as mhd
from tests.problems import advanced, swirl_problem
from verification.gas import GAS


class Own:
    """Does the work of a built-in term, without being of its class."""

    def __init__(self, term, role):
        self.name, self._term, self._role = term.name, term, role

    def role(self):
        return self._role

    def bind(self, problem, state):
        return self._term.bind(problem, state)


@pytest.mark.parametrize("role", ["heats", "conducts"])
def test_cooling_keeps_its_balance_with_a_users_term_that_can_heat(role):
    class Heater:
        def __init__(self, role):
            self._role = role

        def role(self):
            return self._role

        def bind(self, problem, state):
            return self

        def max_step(self, state):
            return math.inf

        def advance(self, state, time, dt):
            state.conserved.dat.data[:, -1] += 400 * dt

    def temperature(role):
        initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1)
        terms = [mhd.Cooling(exponent=2, coefficient=100), Heater(role)]
        problem = mhd.Problem(fd.PeriodicUnitIntervalMesh(4), initial=initial, gas=GAS, terms=terms)
        return mhd.Simulation(problem).run(0.05)["min_pressure"][-1]

    assert temperature(mhd.Role(**{role: True})) == pytest.approx(2, rel=0.01)
    assert abs(temperature(mhd.Role()) - 2) > 0.5


@pytest.mark.parametrize(
    ("term", "role", "wall", "refusal"),
    [
        (mhd.Conduction(0.1), mhd.Role(conducts=True), mhd.Wall(temperature=2), "needs Conduction"),
        (mhd.Viscosity(0.1), mhd.Role(viscous=True), mhd.Wall(no_slip=True), "needs Viscosity"),
    ],
    ids=["conducts", "viscous"],
)
def test_a_users_term_with_the_role_serves_a_wall_as_the_built_in_one(term, role, wall, refusal):
    def totals(first):
        # A viscous term has to be moved behind the force.
        terms = [first, mhd.Source(force=(0, 5, 0))]
        return advanced(swirl_problem("interval", 3, wall, terms=terms), 3).diagnostics()

    assert totals(Own(term, role)) == pytest.approx(totals(term), rel=1e-12, abs=1e-14)
    with pytest.raises(mhd.SetupError, match=refusal):
        totals(Own(term, mhd.Role()))


def test_a_users_viscous_term_acts_after_the_others():
    def momentum(*terms):
        return advanced(swirl_problem("interval", 3, terms=terms), 1).diagnostics()["momentum_y"]

    push, drag = mhd.Source(force=(0, 5, 0)), mhd.Source(force=lambda s: -s.velocity, name="drag")
    assert abs(momentum(drag, push) - momentum(push, drag)) > 1e-9
    assert momentum(Own(drag, mhd.Role(viscous=True)), push) == momentum(push, drag)


def test_a_role_of_another_type_is_refused():
    with pytest.raises(mhd.SetupError, match="Own.role must return a Role, not 'heats'"):
        mhd.Simulation(swirl_problem("interval", 3, terms=[Own(mhd.Source(heating=1), "heats")]))
