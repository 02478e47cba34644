"""Nonlinear models, observations and noise, against quadrature and published scores."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cefem
from cefem.updates.resampling import kernel_weights, resampled

BAYES_MEAN, BAYES_VARIANCE = 1.49199877, 0.00203866  # of the cubic case, by quadrature


def cubic(method):
    prior = {"x": cefem.Normal(1.0, 0.5)}
    tracker = cefem.Filter(
        None, prior=prior, observe=lambda x: x**3, method=method, vectorised=True
    )
    tracker.assimilate(3.375, std=0.3)
    return tracker.mean["x"], tracker.std["x"] ** 2


def grid_moments(x, density):
    weights = density / density.sum()
    return weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)


@pytest.mark.parametrize(
    ("method", "mean", "variance"),
    [
        (cefem.Linear(), 1.3157792460, 0.0678196658),
        (cefem.Quadratic(), 1.4623344261, 0.0438783548),
        (cefem.Polynomial(degree=3), 1.5210471317, 0.0364108625),
    ],
)
def test_polynomial_updates_of_the_cubic_case_match_gauss_hermite_quadrature(
    method, mean, variance
):
    assert cubic(method) == pytest.approx((mean, variance), abs=1e-8)


@pytest.mark.parametrize(
    "method",
    [
        cefem.Galerkin(basis="local", correct="covariance"),
        cefem.Ensemble(members=20_000, basis="local", correct="covariance"),
        cefem.Ensemble(members=20_000, correct="distribution"),
    ],
    ids=repr,
)
def test_local_updates_of_the_cubic_case_give_bayess_moments(method):
    mean, variance = cubic(method)
    assert mean == pytest.approx(BAYES_MEAN, abs=0.2 * BAYES_VARIANCE**0.5)
    assert variance == pytest.approx(BAYES_VARIANCE, rel=0.25)


def test_a_basis_of_ones_own_gives_the_least_squares_map():
    def basis(y):
        return np.hstack([np.arcsinh(y), np.tanh(y)])

    rng = np.random.default_rng(0)
    x = rng.normal(1, 0.5, 400_000)
    y = np.append(x**3 + rng.normal(0, 0.3, len(x)), 3.375)
    features = np.column_stack([np.ones(len(y)), basis(y[:, None])])
    weights, squares, *_ = np.linalg.lstsq(features[:-1], x)
    expected = features[-1] @ weights, squares[0] / len(x)
    assert cubic(cefem.Galerkin(basis=basis)) == pytest.approx(expected, rel=0.02)


def test_resampling_keeps_both_peaks_in_a_filter_and_in_identify():
    method, prior = (
        cefem.Ensemble(members=4000, correct="distribution"),
        {"x": cefem.Normal(0.3, 1)},
    )
    tracker = cefem.Filter(None, prior=prior, observe=lambda x: x**2, method=method)
    tracker.assimilate(1.0, std=0.2)
    observations = cefem.Observations([1.0], std=0.2)
    posterior = cefem.identify(
        lambda x: x**2, prior=prior, observations=observations, method=method
    )
    x = np.linspace(-3, 3, 6001)
    density = stats.norm.pdf(x, 0.3, 1) * stats.norm.pdf(x**2, 1, 0.2)
    for result in (tracker, posterior):
        samples = result.sample(4000)["x"]
        assert np.mean(samples > 0) == pytest.approx(density[x > 0].sum() / density.sum(), abs=0.05)
        assert np.mean(np.abs(samples) < 0.4) < 0.01


def test_data_too_sharp_for_resampling_are_still_counted_once():
    tracker = cefem.Filter(
        None,
        prior={"x": cefem.Normal(np.zeros(3), 1)},
        observe=lambda x: x,
        method=cefem.Ensemble(members=3000, correct="distribution"),
        vectorised=True,
    )
    tracker.assimilate([1.0, -1.0, 0.5], std=[0.01, 0.02, 0.01])
    assert tracker.mean["x"] == pytest.approx([1.0, -1.0, 0.5], abs=0.003)
    assert tracker.std["x"] == pytest.approx([0.01, 0.02, 0.01], rel=0.06)


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0.01, 100))
def test_resampled_members_are_distinct_and_have_the_weighted_moments(seed, size, sharpness):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-6, 6, size)
    rows = rng.exponential(size=(200, size))
    weights, share = kernel_weights(sharpness * (rows[:, :1] - 1), size)
    members = resampled(rows * units, weights, rng) / units
    assert 0 < share <= 1
    assert 1 / (weights @ weights) > 9.9 * size
    assert members.mean(axis=0) == pytest.approx(weights @ rows, abs=1e-10)
    assert np.cov(members.T) == pytest.approx(np.cov(rows.T, aweights=weights), abs=1e-10)
    assert len(np.unique(members[:, 0])) == 200


def test_a_forecast_keeps_its_shape_until_the_next_update():
    tracker = cefem.Filter(
        lambda start, end, u: u**2 if start == 0 else u + 1,
        prior={"u": cefem.Normal(0, 1)},
        observe=lambda u: u,
    )
    tracker.forecast(1)
    tracker.forecast(2)
    assert (tracker.mean["u"], tracker.std["u"] ** 2) == pytest.approx((2, 2), abs=1e-12)
    levels = [0.05, 0.5, 0.95]
    assert tracker.quantile("u", levels) == pytest.approx(1 + stats.chi2.ppf(levels, 1), abs=0.03)


def test_what_a_low_degree_misses_stays_in_the_variance():
    tracker = cefem.Filter(
        lambda start, end, u: u**2,
        prior={"u": cefem.Normal(np.zeros(30), 1)},
        observe=lambda u: u,
        method=cefem.Linear(chaos_degree=1),
    )
    tracker.forecast(1)
    assert tracker.mean["u"] == pytest.approx(np.ones(30), abs=1e-12)
    assert np.mean(tracker.std["u"] ** 2) == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("method", [cefem.Quadratic(), cefem.Ensemble(members=8000, degree=2)])
def test_multiplicative_noise_with_a_missing_reading_approaches_bayes(method):
    tracker = cefem.Filter(
        None,
        prior={"x": cefem.LogNormal(2, 0.5)},
        observe=lambda x: np.column_stack([5 * x, x]),
        method=method,
        vectorised=True,
    )
    tracker.assimilate([None, 2.4], noise=lambda y, v: y * np.exp([0.5, 0.1] * v))
    x = np.linspace(0.5, 6, 5001)
    spread = np.sqrt(np.log1p(0.25**2))
    prior = stats.lognorm.pdf(x, spread, scale=2 * np.exp(-(spread**2) / 2))
    mean, std = grid_moments(x, prior * stats.lognorm.pdf(2.4, 0.1, scale=x))
    assert tracker.mean["x"] == pytest.approx(mean, abs=0.15 * std)
    assert tracker.std["x"] == pytest.approx(std, rel=0.06)
    assert tracker.warnings == []


def test_a_noise_function_with_more_readings_than_members_does_not_collapse_them():
    tracker = cefem.Filter(
        None,
        prior={"x": cefem.Normal(0, 1)},
        observe=lambda x: np.full(400, x),
        method=cefem.Ensemble(members=200),
    )
    tracker.assimilate(np.random.default_rng(0).normal(0.5, 2, 400), noise=lambda y, v: y + 2 * v)
    assert tracker.std["x"] == pytest.approx(101**-0.5, rel=0.15)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble()], ids=repr)
def test_bounds_hold_even_when_the_readings_pull_past_them(method):
    tracker = cefem.Filter(
        lambda start, end, mass: {"mass": mass * np.exp(start - end)},
        prior={
            "mass": cefem.LogNormal(1, 0.5),
            "rate": cefem.LogNormal(1, 1),
            "share": cefem.Uniform(0, 1),
        },
        observe=lambda mass, rate, share: [mass, rate, share],
        method=method,
    )
    for time in (0.1, 0.2, 0.3):
        tracker.assimilate([-0.2, -0.2, 1.2], time=time, std=0.2)
    samples = tracker.sample(2000)
    assert samples["mass"].min() > 0 and tracker.mean["mass"] < 0.4
    assert samples["rate"].min() > 0 and tracker.mean["rate"] < 0.5
    assert samples["share"].max() < 1 and tracker.mean["share"] > 0.85


def test_a_state_may_leave_the_interval_in_which_it_started():
    prior = {"u": cefem.Uniform(0, 1)}
    tracker = cefem.Filter(lambda start, end, u: u + end - start, prior=prior, observe=lambda u: u)
    tracker.forecast(5)
    assert (tracker.mean["u"], tracker.std["u"]) == pytest.approx((5.5, 12**-0.5), rel=0.02)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=500)], ids=repr)
def test_a_decay_rate_is_learnt_with_the_state_as_bayes_would(method):
    times = np.linspace(0.1, 2, 20)
    values = 2 * np.exp(-0.7 * times) + np.random.default_rng(0).normal(0, 0.05, 20)
    tracker = cefem.Filter(
        lambda start, end, u, rate: {"u": u * np.exp(-rate * (end - start))},
        prior={"u": cefem.Normal(2, 0.3), "rate": cefem.LogNormal(1, 0.3)},
        observe=lambda u: u,
        method=method,
        vectorised=True,
    )
    for time, value in zip(times, values, strict=True):
        tracker.assimilate(value, time=time, std=0.05)
    start, rate = np.meshgrid(np.linspace(1.7, 2.3, 101), np.linspace(0.5, 0.9, 101))
    misfits = (start[..., None] * np.exp(-rate[..., None] * times) - values) / 0.05
    spread = np.sqrt(np.log1p(0.09))
    prior = stats.norm.pdf(start, 2, 0.3) * stats.lognorm.pdf(rate, spread, scale=1.09**-0.5)
    mean, std = grid_moments(rate.ravel(), (prior * np.exp(-(misfits**2).sum(-1) / 2)).ravel())
    assert tracker.mean["rate"] == pytest.approx(mean, abs=0.5 * std)
    assert tracker.std["rate"] == pytest.approx(std, rel=0.2)
    assert tracker.warnings == []
