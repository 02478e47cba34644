import numpy as np
import pytest
from cases import CUBIC_BAYES, CUBIC_BY_DEGREE, LinearGaussian, cubic
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cefem
from cefem.chaos.grids import tensor_rule
from cefem.updates.bases import evaluate_basis
from cefem.updates.galerkin import ConditionalExpectation


def moments(posterior):
    return posterior.mean["x"], posterior.std["x"] ** 2


@pytest.mark.parametrize("chaos_degree", [3, None])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_cubic_example_meets_the_exact_values(degree, chaos_degree):
    posterior = cubic(cefem.Polynomial(degree=degree, chaos_degree=chaos_degree))
    assert moments(posterior) == pytest.approx(CUBIC_BY_DEGREE[degree], abs=1e-9)


@pytest.mark.parametrize(("method", "degree"), [(cefem.Linear, 1), (cefem.Quadratic, 2)])
def test_linear_and_quadratic_are_the_first_degrees_even_on_ten_solves(method, degree):
    posterior = cubic(method(chaos_degree=3), max_solves=10)
    assert moments(posterior) == pytest.approx(CUBIC_BY_DEGREE[degree], abs=1e-9)


@pytest.mark.parametrize(
    "method",
    [
        cefem.Linear(),
        cefem.Linear(chaos_degree=1, collocation="regression"),
        cefem.Linear(correct="variance"),
        cefem.Quadratic(),
        cefem.Quadratic(correct="covariance"),
        cefem.Iterated(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_a_linear_gaussian_model_gives_kalmans_posterior_quietly(method, correlation):
    case = LinearGaussian(correlation=correlation)
    posterior = case.identify(method)
    np.testing.assert_allclose(posterior.mean["x"], case.mean, atol=1e-9)
    np.testing.assert_allclose(posterior.covariance("x"), case.covariance, atol=1e-9)
    assert posterior.warnings == []


@settings(max_examples=10)
@given(st.integers(5, 25), st.integers(1, 40), st.integers(0, 999))
def test_kalman_holds_for_any_shape(dimension, readings, seed):
    case = LinearGaussian(dimension, readings, seed)
    posterior = case.identify(cefem.Linear(), max_solves=120)
    np.testing.assert_allclose(posterior.mean["x"], case.mean, atol=1e-8)
    np.testing.assert_allclose(posterior.covariance("x"), case.covariance, atol=1e-8)


def test_hundreds_of_readings_keep_the_quadratic_update_exact():
    case = LinearGaussian(readings=800)
    np.testing.assert_allclose(case.identify(cefem.Quadratic()).mean["x"], case.mean, atol=1e-9)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Quadratic(), cefem.Iterated()], ids=repr)
def test_a_reading_given_twice_with_the_same_noise_counts_once(method):
    posterior = cefem.identify(
        lambda x: [x, x],
        prior={"x": cefem.Normal(0, 1)},
        observations=cefem.Observations([1.0, 1.0], covariance=np.ones((2, 2))),
        method=method,
    )
    assert moments(posterior) == pytest.approx((0.5, 0.5), abs=1e-6)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Quadratic(), cefem.Iterated()], ids=repr)
def test_an_unknown_without_effect_keeps_its_prior(method):
    posterior = cefem.identify(
        lambda x: [2.0],
        prior={"x": cefem.Normal(3, 2)},
        observations=cefem.Observations([2.1], std=0.1),
        method=method,
    )
    assert moments(posterior) == pytest.approx((3, 4))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_and_offsets_of_the_readings_do_not_matter(scale):
    posterior = cefem.identify(
        lambda x: scale * (x**3 + 1000),
        prior={"x": cefem.Normal(1.0, 0.5)},
        observations=cefem.Observations([scale * 1003.375], std=scale * 0.3),
        method=cefem.Polynomial(degree=3),
    )
    assert moments(posterior) == pytest.approx(CUBIC_BY_DEGREE[3], abs=1e-8)


def test_the_averaged_error_falls_with_the_degree_and_the_residual_is_orthogonal():
    points, weights = tensor_rule([40, 12])
    x = 1 + 0.5 * points[:, :1]
    y = x**3 + 0.3 * points[:, 1:]
    errors = []
    for degree in range(1, 7):
        features, _ = evaluate_basis(degree, x, y, np.zeros(1), weights)
        residual = x - features @ ConditionalExpectation(features, weights).coefficients(x)
        powers = y ** np.arange(degree + 1)
        cosines = (weights * residual.T) @ powers / np.sqrt(weights @ powers**2)
        np.testing.assert_allclose(cosines, 0, atol=1e-10)
        errors.append(weights @ residual[:, 0] ** 2)
    assert np.all(np.diff(errors) < 0)


def test_the_local_basis_with_the_covariance_correction_comes_near_bayes():
    mean, variance = moments(cubic(cefem.Galerkin(basis="local", correct="covariance")))
    assert mean == pytest.approx(CUBIC_BAYES[0], abs=0.05 * CUBIC_BAYES[1] ** 0.5)
    assert variance == pytest.approx(CUBIC_BAYES[1], rel=0.05)


@pytest.mark.parametrize("correct", ["variance", "covariance"])
def test_the_correction_is_the_projection_of_the_squared_residual(correct):
    points, weights = tensor_rule([40, 12])
    x = 1 + 0.5 * points[:, 0]
    y, root = x**3 + 0.3 * points[:, 1], np.sqrt(weights)
    residual = x - np.polyval(np.polyfit(y, x, 2, w=root), y)
    expected = np.polyval(np.polyfit(y, residual**2, 2, w=root), 0.5)
    posterior = cubic(cefem.Quadratic(correct=correct), observed=0.5)
    assert posterior.std["x"] ** 2 == pytest.approx(expected, rel=1e-8)


def test_an_indefinite_correction_is_undone_and_reported():
    posterior = cubic(cefem.Quadratic(correct="covariance"))
    assert moments(posterior) == pytest.approx(CUBIC_BY_DEGREE[2])
    assert any("indefinite" in sentence for sentence in posterior.warnings)


def test_own_functions_see_the_readings_and_may_depend_on_each_other():
    posterior = cubic(cefem.Galerkin(basis=lambda y: np.hstack([y, y**2, 3 * y + 1])))
    assert moments(posterior) == pytest.approx(CUBIC_BY_DEGREE[2], rel=0.01)


def test_multiplicative_noise_with_a_logarithmic_basis_is_conjugate():
    prior = cefem.LogNormal(2.0, 1.0)
    posterior = cefem.identify(
        lambda x: x,
        prior={"x": prior},
        observations=cefem.Observations([3.0], noise=lambda y, v: np.abs(y) * np.exp(0.4 * v)),
        method=cefem.Galerkin(basis=np.log, chaos_degree=8),
    )
    variance = 1 / (prior.log_std**-2 + 0.4**-2)
    centre = variance * (prior.log_mean / prior.log_std**2 + np.log(3) / 0.4**2)
    exact = stats.lognorm(np.sqrt(variance), scale=np.exp(centre))
    assert moments(posterior) == pytest.approx((exact.mean(), exact.var()), rel=2e-3)
    assert posterior.warnings == []


def test_a_poor_update_under_general_noise_is_reported():
    posterior = cefem.identify(
        lambda x: x,
        prior={"x": cefem.LogNormal(2.0, 2.0)},
        observations=cefem.Observations([0.5], noise=lambda y, v: y * np.exp(0.3 * v)),
        method=cefem.Linear(),
    )
    assert "importance weights" in " ".join(posterior.warnings)


def test_expectations_come_from_the_basis_not_from_the_shifted_prior():
    posterior = cubic(cefem.Galerkin(basis="local"))
    assert posterior.std["x"] ** 2 > 3 * CUBIC_BAYES[1]
    variance = posterior.expectation(lambda x: (x - CUBIC_BAYES[0]) ** 2)
    assert variance == pytest.approx(CUBIC_BAYES[1], rel=0.05)
    x = np.linspace(1, 2, 20_001)
    density = stats.norm.pdf(x, 1, 0.5) * stats.norm.pdf(3.375, x**3, 0.3)
    exact = density[x > 1.52].sum() / density.sum()
    assert posterior.probability(lambda x: x > 1.52) == pytest.approx(exact, abs=0.015)


def test_the_ensemble_tends_to_kalman_at_the_monte_carlo_rate():
    case, sizes = LinearGaussian(4, 3), [100, 400, 1600]

    def error(members, seed):
        posterior = case.identify(cefem.Ensemble(members=members), seed=seed)
        return np.mean(((posterior.mean["x"] - case.mean) / case.std) ** 2)

    errors = [np.mean([error(size, seed) for seed in range(16)]) ** 0.5 for size in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.13)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_large_ensemble_gives_the_update_of_the_chaos(degree):
    posterior = cubic(cefem.Ensemble(members=30_000, degree=degree))
    assert moments(posterior) == pytest.approx(CUBIC_BY_DEGREE[degree], rel=0.05)


def test_inflation_widens_the_members_about_their_mean():
    plain, inflated = (cubic(cefem.Ensemble(inflation=factor)) for factor in (1.0, 1.2))
    assert inflated.mean["x"] == pytest.approx(plain.mean["x"])
    assert inflated.std["x"] == pytest.approx(1.2 * plain.std["x"])
