"""Assertions that several test files share."""

from verification import measures


def assert_conserved(simulation):
    drifts = measures.drifts(simulation)
    assert drifts["mass"] < 1e-13 and drifts["energy"] < 1e-11 and drifts["divergence"] < 1e-10


def assert_positive(simulation, *, rejections):
    """A step that is not positive is redone, so only the count of those shows a fault."""
    history = simulation.history
    assert history["rejections"][-1] <= rejections
    assert history["min_density"].min() > 0 and history["min_pressure"].min() > 0
