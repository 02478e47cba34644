import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cefem import InputError, LogNormal, Normal, Uniform
from cefem.chaos.grids import tensor_rule


@given(st.sampled_from([Normal, LogNormal]), st.floats(1e-3, 1e6), st.floats(0.01, 2))
def test_mean_and_std_are_those_of_the_quantity(kind, mean, variation):
    points, weights = tensor_rule([60])
    values = kind(mean, variation * mean).transform(points)
    assert weights @ values == pytest.approx(mean)
    assert np.sqrt(weights @ (values - mean) ** 2) == pytest.approx(variation * mean)


def test_uniform_draws_are_uniform():
    prior = Uniform(2, 5)
    assert stats.kstest(prior.sample(5000, seed=1), stats.uniform(2, 3).cdf).pvalue > 0.01
    assert (prior.mean, prior.std) == pytest.approx((3.5, stats.uniform(2, 3).std()))


def test_arrays_give_independent_entries():
    draws = Normal([0, 10, 20], 2).sample(20_000, seed=0)
    np.testing.assert_allclose(draws.mean(axis=0), [0, 10, 20], atol=0.05)
    np.testing.assert_allclose(np.cov(draws.T), 4 * np.eye(3), atol=0.12)


@pytest.mark.parametrize(
    ("kind", "first", "second", "message"),
    [
        (Normal, 0, 0, "std must be positive"),
        (Normal, [0, np.nan], 1, r"mean\[1\] must be a finite"),
        (Normal, [0, 1], [1, 1, 1], "same shape"),
        (Normal, "one", 1, "real numbers"),
        (Normal, [], 1, "empty"),
        (LogNormal, -1, 1, "lognormal mean must be positive"),
        (Uniform, 2, 1, "high − low"),
    ],
)
def test_bad_parameters_are_named(kind, first, second, message):
    with pytest.raises(InputError, match=message):
        kind(first, second)
