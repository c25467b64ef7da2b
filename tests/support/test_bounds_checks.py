"""`make bounds` does check the indices of kernels, and of the functions that they call."""

import os

import numpy as np
import pytest

from peerfield.support.jit import helper, inlined, kernel

pytestmark = pytest.mark.bounds


@helper
def _called(values, index):
    return values[index]


@inlined
def _copied_in(values, index):
    return values[index]


@kernel
def _sum_of_three(values, own, called, copied_in):
    return values[own] + _called(values, called) + _copied_in(values, copied_in)


@pytest.mark.parametrize(
    "indices", [(3, 0, 0), (0, 3, 0), (0, 0, 3)], ids=["kernel", "helper", "inlined"]
)
def test_an_index_out_of_range_raises(indices, request):
    # Asking for the marker is enough, so that the job fails if it loses the variable.
    if request.config.getoption("markexpr") != "bounds" and "NUMBA_BOUNDSCHECK" not in os.environ:
        pytest.skip("`make bounds` runs this")
    values = np.arange(4.0)[:3]  # Unchecked, index 3 still reads memory of our own.
    assert _sum_of_three(values, 0, 1, 2) == 3
    with pytest.raises(IndexError, match="out of bounds"):
        _sum_of_three(values, *indices)
