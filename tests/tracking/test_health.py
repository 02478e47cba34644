"""Warnings come when something is wrong, and only then."""

import numpy as np
import pytest

import cefem


def follow(truths, *, sensors=2, stated=0.1, method=None, seed=0):
    """A filter that believes in a slow random walk, after readings with noise 0.1."""
    tracker = cefem.Filter(
        None,
        prior={"u": cefem.Normal(0, 1)},
        observe=lambda u: np.tile(u[:, None], sensors),
        model_noise={"u": 0.01},
        method=method or cefem.Linear(chaos_degree=1),
        vectorised=True,
    )
    rng, record = np.random.default_rng(seed), []
    for time, truth in enumerate(truths, start=1):
        tracker.assimilate(truth + 0.1 * rng.standard_normal(sensors), time=time, std=stated)
        record.append((tracker.on_track, tracker.innovation_ratio))
    return tracker, *np.transpose(record)


@pytest.mark.parametrize("sensors", [1, 300])
def test_a_healthy_run_is_quiet_and_its_innovations_have_the_predicted_size(sensors):
    walk = np.cumsum(np.random.default_rng(9).normal(0, 0.01, 400))
    tracker, _, ratios = follow(walk, sensors=sensors)
    assert tracker.warnings == []
    assert np.mean(ratios**2) == pytest.approx(1, abs=0.2 / np.sqrt(sensors))


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble()], ids=repr)
def test_a_jump_that_the_model_forbids_is_reported_and_so_is_the_recovery(method):
    tracker, on_track, _ = follow([0.0] * 30 + [0.7] * 60, method=method)
    assert on_track[:31].all() and not on_track[35] and on_track[-1]
    assert "lost track: from time 31 on" in tracker.warnings[-1]
    assert "lost track" in repr(tracker)


def test_noise_stated_at_half_its_size_is_found_out():
    tracker, on_track, _ = follow(np.zeros(40), sensors=5, stated=0.05)
    assert not on_track[15:].any()
    assert sum("lost track" in sentence for sentence in tracker.warnings) == 1


def test_one_wild_reading_is_named_by_its_position_and_is_no_loss_of_track():
    tracker, _, _ = follow(np.zeros(10), sensors=3)
    tracker.assimilate([np.nan, 0.0, 2.0], time=11, std=0.1)
    assert tracker.on_track
    (sentence,) = tracker.warnings
    assert "time 11" in sentence and "reading 2 by" in sentence


@pytest.mark.parametrize(("members", "is_collapsed"), [(15, True), (1000, False)])
def test_an_ensemble_warns_when_chance_correlations_shrink_a_parameter(members, is_collapsed):
    tracker = cefem.Filter(
        lambda start, end, w: {"u": w},
        prior={"u": cefem.Normal(np.zeros(3), 1), "q": cefem.Normal(0, 1)},
        observe=lambda u, q: u + 0 * q[:, None],
        model_noise={"w": cefem.Normal(np.zeros(3), 1)},
        method=cefem.Ensemble(members=members),
        vectorised=True,
    )
    for time, values in enumerate(np.random.default_rng(0).standard_normal((20, 3)), start=1):
        tracker.assimilate(values, time=time, std=0.1)
    assert (tracker.std["q"] < 0.7) == is_collapsed
    assert any("variance of 'q'" in sentence for sentence in tracker.warnings) == is_collapsed


def test_a_compression_that_drops_variance_says_so():
    prior = {"u": cefem.Normal(np.zeros(250), 1)}
    tracker = cefem.Filter(lambda s, e, u: u, prior=prior, observe=lambda u: u, vectorised=True)
    tracker.forecast(1)
    tracker.assimilate([0.0] + [np.nan] * 249, std=1e6)
    tracker.forecast(2)
    assert np.mean(tracker.std["u"] ** 2) == pytest.approx(200 / 250)
    assert "dropped 20% of its variance" in tracker.warnings[0]


def test_a_quadratic_update_that_came_to_a_linear_one_says_so():
    prior = {"q": cefem.Normal(np.zeros(20), 1)}
    tracker = cefem.Filter(None, prior=prior, observe=lambda q: q.sum(), method=cefem.Quadratic())
    tracker.assimilate(1.0, std=1.0)
    assert "chaos_degree=2" in tracker.warnings[0]


def test_an_indefinite_correction_says_so():
    method = cefem.Linear(correct="covariance")
    tracker = cefem.Filter(
        None, prior={"x": cefem.Normal(1, 0.5)}, observe=lambda x: x**3, method=method
    )
    tracker.assimilate(-8.0, std=0.3)
    assert any("indefinite" in sentence for sentence in tracker.warnings)
    assert tracker.std["x"] > 0


@pytest.mark.parametrize("vectorised", [False, True])
@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=1000)], ids=repr)
def test_a_few_failed_solves_are_made_up_and_reported(method, vectorised):
    tracker = cefem.Filter(
        lambda start, end, u: np.where(u > 2.2, np.nan, 2 * u),
        prior={"u": cefem.Normal(0, 1)},
        observe=lambda u: u,
        method=method,
        vectorised=vectorised,
    )
    tracker.assimilate(1.0, time=1, std=2.0)
    assert (tracker.mean["u"], tracker.std["u"]) == pytest.approx((0.5, 2**0.5), abs=0.1)
    (sentence,) = tracker.warnings
    assert "failed" in sentence and "NaN" in sentence


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=30)], ids=repr)
def test_a_step_that_fails_leaves_the_filter_as_if_it_had_not_been_tried(method):
    def model(start, end, u):
        if end == 7:
            raise ArithmeticError("no convergence")
        return np.sin(u)

    options = {"prior": {"u": cefem.Normal(0, 1)}, "model_noise": {"u": 0.1}, "method": method}
    tried, spared = (cefem.Filter(model, observe=lambda u: u, **options) for _ in range(2))
    for tracker in (tried, spared):
        tracker.assimilate(0.3, time=1, std=0.5)
    with pytest.raises(cefem.SolveError, match="no convergence"):
        tried.assimilate(0.3, time=7, std=0.5)
    for tracker in (tried, spared):
        tracker.assimilate(0.1, time=2, std=0.5)
    assert (tried.mean, tried.std, tried.warnings) == (spared.mean, spared.std, [])
