import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import glmcred as gc
from glmcred.credibility import bonus_malus_scale
from tests.support import reference


def stationary(frequency, levels, up):
    """By solving the Markov chain."""
    moves = np.zeros((levels, levels))
    for level in range(levels):
        moves[level, max(level - 1, 0)] += np.exp(-frequency)
        for claims in range(1, levels):
            chance = np.exp(-frequency) * frequency**claims / math.factorial(claims)
            moves[level, min(level + up * claims, levels - 1)] += chance
    moves[:, -1] += 1 - moves.sum(axis=1)
    return np.linalg.solve((np.eye(levels) - moves + 1).T, np.ones(levels))


def test_the_scales_of_loss_data_analytics():
    example = reference("bonus_malus_optimal_relativities")
    given, (to_the_top, by_one) = example["inputs"], example["cases"]
    portfolio = {"frequency": given["frequency"], "weights": given["share"], "variance": 1 / given["gamma_shape"]}
    # The source numbers its levels from the worst.
    scale = bonus_malus_scale(**portfolio, levels=7)[::-1]
    assert_allclose(scale["share"], by_one["expected"]["stationary"], atol=example["tolerance"])
    assert_allclose(scale["relativity"], by_one["expected"]["balanced"], atol=example["tolerance"])
    scale = bonus_malus_scale(**portfolio, levels=6, up=5)[::-1]
    assert_allclose(scale["share"], to_the_top["expected"]["stationary"], atol=example["tolerance"])


@pytest.mark.parametrize("variance", [0.05, 3])
def test_for_one_class_a_relativity_is_the_mean_factor_of_its_level(variance):
    def of_quantile(quantile):
        factor = special.gammaincinv(1 / variance, quantile) * variance
        return np.outer([1, factor], stationary(0.2 * factor, 4, 2))

    share, weighted = integrate.quad_vec(of_quantile, 0, 1, epsabs=1e-7)[0]
    scale = bonus_malus_scale(0.2, variance=variance, levels=4, up=2)
    assert_allclose(scale.T, [share, weighted / share], rtol=1e-5)


def test_what_the_tariff_charges_is_not_charged_twice():
    assert_allclose(bonus_malus_scale([0.05, 0.5], variance=0, levels=5)["relativity"], 1)


def test_a_frequency_for_each_policy_is_its_classes_with_weights():
    classes, sizes = np.array([0.05, 0.1, 0.3]), [500, 300, 200]
    policies = np.repeat(classes, sizes) * np.linspace(1, 1 + 1e-9, 1000)
    ladder = {"variance": 0.7, "levels": 9, "up": 3}
    assert_allclose(
        bonus_malus_scale(policies, **ladder), bonus_malus_scale(classes, **ladder, weights=sizes), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frequency": [0.1, 0]}, "above 0"),
        ({"frequency": [0.1, np.nan]}, "missing"),
        ({"weights": [1, 2]}, "for each of the 1"),
        ({"levels": 2.5}, "whole number"),
        ({"levels": 1000}, "at most 100"),
        ({"up": 0}, "at least 1"),
        ({"variance": -1}, "at least 0"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((gc.DataError, gc.ModelError), match=message):
        bonus_malus_scale(**{"frequency": 0.1, "variance": 0.5, "levels": 5, **arguments})
