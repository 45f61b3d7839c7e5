"""Cases of a parametrised test that only `make test-slow` runs.

A test with several parameters is slow if any of them is.
"""

import pytest

from firedrake_mhd.cases.case import SHAPES


def slow(*values, id=None):
    """One slow case, for `parametrize` or `ranks`."""
    return pytest.param(*values, marks=pytest.mark.slow, id=id)


def cases(name, values, *, quick):
    """Parametrise a test over values, of which only those in `quick` are not slow."""
    assert set(quick) <= set(values)
    return pytest.mark.parametrize(name, [v if v in quick else slow(v) for v in values])


def every_shape(*, quick):
    return cases("shape", SHAPES, quick=quick)
