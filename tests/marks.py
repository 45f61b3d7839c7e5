"""Cases of a parametrised test that are slow, or that need not run on several ranks.

A test with several parameters has the marks of each.
"""

import pytest

from firedrake_mhd.cases.case import SHAPES

# One of each kind of numbering. tests/test_all_terms.py takes every shape to several ranks.
PLAIN_AND_EXTRUDED = ("triangle", "hexahedron")


def slow(*values):
    """One slow case, for `parametrize` or `ranks`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def cases(name, values, *, quick=None, parallel=None):
    """Parametrise a test over values.

    Args:
        quick: Those that are not slow. The default is all.
        parallel: Those that run on all of the test's `ranks`, and not on one only. Likewise.
    """
    spared = {"slow": quick, "one_rank": parallel}
    spared = {mark: chosen for mark, chosen in spared.items() if chosen is not None}
    assert all(value in values for chosen in spared.values() for value in chosen)

    def marks(value):
        return [getattr(pytest.mark, mark) for mark in spared if value not in spared[mark]]

    return pytest.mark.parametrize(name, [pytest.param(v, marks=marks(v)) for v in values])


def every_shape(**chosen):
    return cases("shape", SHAPES, **chosen)
