"""Mistakes are refused in plain words, before any solve where they can be known by then."""

import numpy as np
import pytest

import cefem

PRIOR = {"u": cefem.Normal([0.0, 1.0], 1.0), "q": cefem.LogNormal(1.0, 0.2)}


def decay(start, end, u, q):
    return {"u": u * np.exp(-q * (end - start))}


def make(model=decay, **options):
    return cefem.Filter(model, **{"prior": PRIOR, "observe": lambda u: u, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": 3}, "must be callable"),
        ({"model": lambda u, q: u}, "start, end and then"),
        ({"model": lambda start, end, u, k: u}, "'k'"),
        ({"model": lambda start, end, u: u}, "'q', but neither"),
        ({"observe": None}, "Give observe"),
        ({"observe": lambda x: x}, "'x'"),
        ({"observe": lambda: 0}, "at least one"),
        ({"prior": {"u": 1.0}}, "Normal, LogNormal"),
        ({"method": cefem.Iterated()}, "Linear.., Quadratic"),
        ({"method": cefem.Linear}, "Linear.., Quadratic"),
        ({"method": cefem.Linear(chaos_degree=30)}, "limits are 8,000 solves"),
        ({"method": cefem.Ensemble(members=10**9)}, "GB"),
        ({"model_noise": 0.1}, "must name"),
        ({"model_noise": {"u": -0.1}}, "negative"),
        ({"model_noise": {"u": np.eye(2)}}, "correlated"),
        ({"model_noise": {"u": cefem.Normal(0, 1)}}, "must be a std"),
        ({"model_noise": {"v": 0.1}}, "only the entries"),
        ({"model_noise": {"w": cefem.Normal(0, 1)}}, "nor a keyword"),
        ({"time": "2020"}, "one number"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"vectorised": True, "workers": 2}, "leave out workers"),
    ],
)
def test_a_wrong_filter_is_refused(options, message):
    with pytest.raises(cefem.InputError, match=message):
        make(**options)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "exactly one of"),
        ([1, 2], {"std": 1, "covariance": np.eye(2)}, "exactly one of"),
        ([1, np.inf], {"std": 1}, r"values\[1\]"),
        ([1, "two"], {"std": 1}, "real numbers"),
        ([1, 2j], {"std": 1}, "real numbers"),
        ([[1], [1, 2]], {"std": 1}, "real numbers"),
        ([], {"std": 1}, "empty"),
        ([np.nan, 2], {"std": [1, 0]}, r"std\[1\] must be positive"),
        ([1, 2], {"std": [1, np.nan]}, r"std\[1\]"),
        ([1, 2], {"std": [1, 1, 1]}, "one for each"),
        ([1, 2], {"std": cefem.LogNormal(1, 1)}, "cannot infer"),
        ([1, 2], {"covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ([1, 2], {"std": 1, "time": -1}, "cannot go back"),
        ([1, 2], {"std": 1, "time": np.nan}, "finite"),
        ([1, 2], {"std": 1, "time": [1, 2]}, "one number"),
        (cefem.Observations([1, 2], std=1), {}, "values themselves"),
    ],
)
def test_wrong_readings_cost_no_solve(values, options, message):
    tracker = make()
    with pytest.raises(cefem.InputError, match=message):
        tracker.assimilate(values, **{"time": 1, **options})
    assert (tracker.solves, tracker.time) == (0, 0)


def test_a_wrong_number_of_readings_is_refused_even_if_all_are_missing():
    tracker = make()
    for values in ([1, 2, 3], [np.nan]):
        with pytest.raises(cefem.InputError, match="but 2 readings are predicted"):
            tracker.assimilate(values, time=1, std=1)
    assert tracker.time == 0


def test_readings_that_would_overflow_are_refused():
    with pytest.raises(cefem.InputError, match="no update can weigh"):
        make().assimilate([1e200, 0], std=1)


def test_resampling_refuses_a_noise_without_a_density():
    tracker = make(method=cefem.Ensemble(correct="distribution"))
    with pytest.raises(cefem.InputError, match="density"):
        tracker.assimilate([1, 2], noise=lambda y, v: y + v)


@pytest.mark.parametrize("vectorised", [False, True])
@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda u, q: u, "by name"),
        (lambda u, q: None, "by name"),
        (lambda u, q: {"v": u}, "'v', but the prior has only"),
        (lambda u, q: {"u": u[..., :1]}, "must keep"),
        (lambda u, q: {"u": "text"}, "not real numbers"),
        (lambda u, q: {"q": q - 1}, "must stay positive"),
    ],
)
def test_a_model_that_returns_the_wrong_thing_is_told_so(returned, message, vectorised):
    tracker = make(lambda start, end, u, q: returned(u, q), vectorised=vectorised)
    with pytest.raises(cefem.InputError, match=message):
        tracker.forecast(1)


def test_an_observation_that_is_not_vectorised_is_told_so():
    with pytest.raises(cefem.InputError, match="a row for each"):
        make(None, observe=lambda u, q: u[0], vectorised=True).assimilate([1, 2], std=1)


def test_wrong_questions_are_refused():
    tracker = make()
    with pytest.raises(cefem.InputError, match=r"there are \['u', 'q'\]"):
        tracker.covariance("v")
    with pytest.raises(cefem.InputError, match="between 0 and 1"):
        tracker.quantile("u", 95)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=20)], ids=repr)
def test_neither_vectorising_nor_workers_nor_looking_change_the_result(method):
    def model(start, end, u, q):
        u *= np.exp(-np.asarray(q)[..., None] * (end - start))  # overwrites its argument
        return {"u": u}

    results = []
    for options in ({}, {"vectorised": True}, {"workers": 2}):
        with make(model, method=method, model_noise={"u": 0.1}, seed=3, **options) as tracker:
            for time in (1, 2):
                tracker.assimilate([0.1, 0.4], time=time, std=0.1)
                if not options:
                    tracker.mean["u"][:] = tracker.sample(3)["u"][0]
        results.append([*tracker.mean["u"], tracker.mean["q"], *tracker.std["u"]])
    assert results[1] == pytest.approx(results[0], abs=1e-12)
    assert results[2] == results[0]


@pytest.mark.parametrize("method", [cefem.Quadratic(), cefem.Ensemble(correct="covariance")])
def test_entries_of_any_shape_and_states_without_spread_are_handled(method):
    tracker = cefem.Filter(
        lambda start, end, u, s: {"u": np.ones((2, 2)), "s": 2.0},
        prior={"u": cefem.Normal(np.zeros((2, 2)), 1), "s": cefem.LogNormal(1, 1)},
        observe=lambda u: u.ravel(),
        method=method,
    )
    for time in (1, 2):
        tracker.assimilate(np.full((2, 2), 1.1), time=time, std=0.1)
    assert tracker.quantile("u", [0.1, 0.5, 0.9]) == pytest.approx(np.ones((3, 2, 2)))
    assert tracker.covariance("u") == pytest.approx(np.zeros((4, 4)))
    assert tracker.sample(5)["s"] == pytest.approx(np.full(5, 2.0))
    assert tracker.warnings == []
