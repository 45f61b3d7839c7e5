"""The exchanges of ghosts, against sums over a global array that every rank can form."""

import numpy as np
import pytest
from mpi4py import MPI

from firedrake_mhd.discrete.geometry.layout import Layout, Subset
from firedrake_mhd.discrete.geometry.summation import Summation
from tests.marks import slow

COMM = MPI.COMM_WORLD
OWNED = (40, 0, 25, 13)[: COMM.size]


def scattered_layout(rng, ghosts):
    layout = Layout(COMM, OWNED[COMM.rank], rng.integers(sum(OWNED), size=ghosts))
    return layout, layout.global_numbers(np.arange(layout.size))


def check_summation(rng, source_ghosts, target_ghosts):
    source, given = scattered_layout(rng, source_ghosts)
    target, wanted = scattered_layout(rng, target_ghosts)
    summation = Summation(source, target)
    for dtype, shape in ((np.float32, ()), (np.float32, (4,)), (float, (3,)), (np.float32, ())):
        array = rng.normal(size=(max(source.size, target.size) + 1, *shape)).astype(dtype)
        totals = np.zeros((sum(OWNED), *shape))
        totals[given] = array[: source.size]
        summation(array)
        error = np.abs(array[: target.size] - COMM.allreduce(totals)[wanted]).max(initial=0)
        assert error < 10 * np.finfo(dtype).eps
        from_owners = array.copy()
        target.update(from_owners)
        assert np.array_equal(array, from_owners)


def check_subset(rng):
    layout, numbers = scattered_layout(rng, 60)
    chosen = np.flatnonzero(numbers[: layout.owned] % 3 == 0)
    subset = Subset(layout, chosen)
    assert np.array_equal(subset.rows, np.flatnonzero(numbers % 3 == 0))
    values = subset.with_ghosts(numbers[chosen, None, None] * np.eye(2))
    assert np.array_equal(values, numbers[subset.rows, None, None] * np.eye(2))


@pytest.mark.ranks(1, slow(4))
def test_every_holder_of_a_row_gets_the_same_right_value():
    rng = np.random.default_rng(COMM.rank)
    for ghosts in ((60, 30), (0, 30), (30, 0), (0, 0)):
        check_summation(rng, *ghosts)
    check_subset(rng)
