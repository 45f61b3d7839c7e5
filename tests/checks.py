"""Assertions that several test files share."""

from verification import measures


def assert_conserved(simulation):
    drifts = measures.drifts(simulation)
    assert drifts["mass"] < 1e-13 and drifts["energy"] < 1e-11 and drifts["divergence"] < 1e-10
