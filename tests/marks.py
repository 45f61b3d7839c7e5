"""Slow cases of a parametrised test. One with several parameters has the marks of each."""

import pytest

from firedrake_mhd.cases.case import SHAPES


def slow(*values):
    """One slow case, for `parametrize` or `ranks`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def cases(name, values, *, quick=None):
    """Parametrise a test over values, of which all but the `quick` ones, if given, are slow."""
    quick = values if quick is None else quick
    assert all(value in values for value in quick)
    return pytest.mark.parametrize(name, [v if v in quick else slow(v) for v in values])


def every_shape(quick=None):
    return cases("shape", SHAPES, quick=quick)
