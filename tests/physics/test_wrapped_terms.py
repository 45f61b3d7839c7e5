"""A user's term may hand a built-in one a problem of its own making."""

import dataclasses

import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.problems import advanced, swirl_problem


@dataclasses.dataclass
class Wrapper:
    term: object

    def bind(self, problem, state):
        return self.term.bind(dataclasses.replace(problem, terms=[self.term]), state)


@pytest.mark.parametrize(
    "term",
    [mhd.Source(heating=1), mhd.Cooling(exponent=0.5), mhd.Viscosity(0.05)],
    ids=lambda term: type(term).__name__,
)
def test_a_built_in_term_acts_alike_when_bound_to_a_copy_of_the_problem(term):
    direct, wrapped, without = (
        advanced(swirl_problem("triangle", 2, mhd.Wall(), terms=terms), 2).splitting.state.conserved
        for terms in ([term], [Wrapper(term)], [])
    )
    np.testing.assert_allclose(wrapped.dat.data_ro, direct.dat.data_ro, rtol=0, atol=1e-9)
    assert np.abs(direct.dat.data_ro - without.dat.data_ro).max() > 1e-3
