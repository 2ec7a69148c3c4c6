import numpy as np
import pytest
from numpy.testing import assert_array_equal

from glmcred.data.levels import compact


@pytest.mark.parametrize("span", [10, 10**6, 2**52, 2**53, 2**62])
@pytest.mark.parametrize("size", [0, 1, 1_000])
def test_codes_are_renumbered_in_their_order(span, size):
    random = np.random.default_rng(0)
    codes = random.choice(random.integers(0, span, 300), size)
    kept, renumbered = np.unique(codes, return_inverse=True)
    found = compact(codes)
    assert_array_equal(found[0], renumbered)
    assert_array_equal(found[1], kept)
