"""Noise with a known correlation and an unknown level."""

import numpy as np
import pytest
from scipy.stats import lognorm, multivariate_normal

import cefem
from cefem.files.archive import save_posterior

X = np.linspace(0, 1, 30)
ALONG = np.exp(-np.abs(X[:, None] - X) / 0.2)
VALUES = 2 * X + 0.3 * np.linalg.cholesky(ALONG) @ np.random.default_rng(0).standard_normal(30)


def line(**noise):
    return cefem.identify(
        lambda slope: slope * X,
        prior={"slope": cefem.Normal(0.0, 3.0)},
        observations=cefem.Observations(VALUES, **noise),
        max_solves=100,
    )


def test_the_level_of_correlated_noise_is_inferred_as_by_quadrature(tmp_path):
    levels = np.linspace(0.1, 0.9, 200)
    weights = lognorm(np.sqrt(np.log(2)), scale=0.5 / np.sqrt(2)).pdf(levels)
    weights *= [
        multivariate_normal(cov=s**2 * ALONG + 9 * np.outer(X, X)).pdf(VALUES) for s in levels
    ]
    weights /= weights.sum()
    variances = 1 / (1 / 9 + X @ np.linalg.solve(ALONG, X) / levels**2)
    means = variances * (X @ np.linalg.solve(ALONG, VALUES)) / levels**2
    std = np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)

    posterior = line(std=cefem.LogNormal(0.5, 0.5), correlation=ALONG)
    assert posterior.mean["slope"] == pytest.approx(weights @ means, abs=0.05 * std)
    assert posterior.std["slope"] == pytest.approx(std, rel=0.03)
    assert posterior.mean["noise_std"] == pytest.approx(weights @ levels, rel=0.01)
    save_posterior(posterior, tmp_path)
    np.testing.assert_array_equal(cefem.load(tmp_path).observations.correlation, ALONG)


def test_a_known_std_with_a_correlation_is_that_covariance():
    std = 0.2 + X
    apart, together = line(std=std, correlation=ALONG), line(covariance=np.outer(std, std) * ALONG)
    assert apart.mean["slope"] == pytest.approx(together.mean["slope"])
    assert apart.std["slope"] == pytest.approx(together.std["slope"])


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        ({"covariance": ALONG, "correlation": ALONG}, "needs std"),
        ({"std": 1.0, "correlation": 2 * ALONG}, "ones on its diagonal"),
        ({"std": 1.0, "correlation": np.eye(3)}, "correlation must have shape"),
        ({"std": 1.0, "correlation": np.triu(ALONG)}, "symmetric"),
        ({"std": 1.0, "correlation": 2 * np.eye(30) - 1}, "positive semi-definite"),
    ],
)
def test_a_wrong_correlation_is_refused(noise, words):
    with pytest.raises(cefem.InputError, match=words):
        cefem.Observations(VALUES, **noise)
