import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from glmcred.data.levels import compact, encode


@pytest.mark.parametrize("span", [10, 10**6, 2**52, 2**53, 2**62])
@pytest.mark.parametrize("size", [0, 1, 1_000])
def test_codes_are_renumbered_in_their_order(span, size):
    random = np.random.default_rng(0)
    codes = random.choice(random.integers(0, span, 300), size)
    kept, renumbered = np.unique(codes, return_inverse=True)
    found = compact(codes)
    assert_array_equal(found[0], renumbered)
    assert_array_equal(found[1], kept)


@pytest.mark.parametrize("pattern", ["{0}-{1}", "{0}{1}/{2}b", "{0}{1}x"])
def test_many_keys_are_ordered_by_their_numbers_and_not_by_their_digits(pattern):
    in_order = [pattern.format(prefix, number, number % 7) for prefix in ("a", "B", "ba") for number in range(2_000)]
    shuffled = pd.DataFrame({"policy": np.random.default_rng(0).permutation(in_order)})
    assert encode(shuffled, "policy").keys == in_order
