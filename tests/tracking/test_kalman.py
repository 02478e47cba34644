"""Linear Gaussian systems, for which Kalman's filter is the exact answer."""

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import cefem


class LinearSystem:
    """u' = D u + b q + G w, with a random walk of q, read through H with correlated noise."""

    def __init__(self, seed, states=3, readings=2):
        rng = np.random.default_rng(seed)
        turn = rng.standard_normal((states, states))
        self.drift = np.zeros((states + 1, states + 1))
        self.drift[:states, :states] = turn - turn.T - 0.2 * np.eye(states)
        self.drift[:states, states] = rng.standard_normal(states)
        self.forcing = 0.3 * rng.standard_normal((states, 2))
        self.sensing = rng.standard_normal((readings, states))
        root = 0.3 * rng.standard_normal((readings, readings))
        self.noise = root @ root.T + 0.05 * np.eye(readings)
        self.mean, self.std = rng.standard_normal(states + 1), rng.uniform(0.5, 2, states + 1)
        self.walk = 0.1

    def model(self, start, end, u, q, w):
        moved = np.column_stack([u, q]) @ expm(self.drift * (end - start))[:-1].T
        return {"u": moved + np.sqrt(end - start) * w @ self.forcing.T}

    def filter(self, method, seed=0):
        return cefem.Filter(
            self.model,
            prior={
                "u": cefem.Normal(self.mean[:-1], self.std[:-1]),
                "q": cefem.Normal(self.mean[-1], self.std[-1]),
            },
            observe=lambda u: u @ self.sensing.T,
            model_noise={"w": cefem.Normal([0, 0], 1), "q": self.walk},
            method=method,
            vectorised=True,
            seed=seed,
        )

    def kalman(self, steps):
        """Yields irregular times, readings with gaps, and the textbook mean and covariance."""
        rng = np.random.default_rng(1)
        sensing = np.pad(self.sensing, [(0, 0), (0, 1)])
        rate = np.pad(self.forcing @ self.forcing.T, (0, 1))
        rate[-1, -1] = self.walk**2
        time, mean, covariance = 0.0, self.mean, np.diag(self.std**2)
        truth = rng.multivariate_normal(mean, covariance)
        for gap in rng.uniform(0.05, 0.6, steps):
            move, time = expm(self.drift * gap), time + gap
            truth = rng.multivariate_normal(move @ truth, gap * rate)
            mean, covariance = move @ mean, move @ covariance @ move.T + gap * rate
            values = rng.multivariate_normal(sensing @ truth, self.noise)
            seen = rng.random(len(values)) > 0.25
            h, r = sensing[seen], self.noise[np.ix_(seen, seen)]
            gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + r)
            mean = mean + gain @ (values[seen] - h @ mean)
            covariance = covariance - gain @ h @ covariance
            yield time, np.where(seen, values, np.nan), mean, covariance


def largest_error(system, method, steps):
    tracker, errors = system.filter(method), []
    for time, values, mean, covariance in system.kalman(steps):
        tracker.assimilate(values, time=time, covariance=system.noise)
        errors += [
            np.abs(np.append(tracker.mean["u"], tracker.mean["q"]) - mean).max(),
            np.abs(tracker.covariance("u") - covariance[:-1, :-1]).max(),
            abs(tracker.std["q"] ** 2 - covariance[-1, -1]),
        ]
    assert tracker.warnings == []
    return max(errors)


def test_the_chaos_filter_is_kalmans_over_200_irregular_steps_with_gaps():
    error = largest_error(LinearSystem(0), cefem.Linear(), 200)
    print(f"largest difference from Kalman's mean and covariance: {error:.1e}")
    assert error < 1e-8


@pytest.mark.parametrize(
    "method",
    [
        cefem.Linear(chaos_degree=1),
        cefem.Linear(chaos_degree=1, collocation="tensor"),
        cefem.Linear(chaos_degree=2, collocation="smolyak"),
        cefem.Quadratic(),
        cefem.Quadratic(chaos_degree=1, correct="covariance"),
    ],
    ids=repr,
)
def test_other_rules_and_the_quadratic_update_are_kalmans_too(method):
    assert largest_error(LinearSystem(0), method, 12) < 1e-8


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 8))
def test_the_chaos_filter_is_kalmans_for_any_system(seed, states, readings):
    assert (
        largest_error(LinearSystem(seed, states, readings), cefem.Linear(chaos_degree=1), 4) < 1e-8
    )


def test_the_ensemble_converges_to_kalman_at_the_monte_carlo_rate():
    system, sizes, errors = LinearSystem(0), [25, 100, 400, 1600], []
    for members in sizes:
        tracker, squares = system.filter(cefem.Ensemble(members=members)), []
        for time, values, mean, covariance in system.kalman(200):
            tracker.assimilate(values, time=time, covariance=system.noise)
            std = np.sqrt(np.diag(covariance))[:-1]
            squares.append([(tracker.mean["u"] - mean[:-1]) / std, tracker.std["u"] / std - 1])
        errors.append(np.sqrt(np.mean(np.square(squares), axis=(0, 2))))
    slopes = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    print(f"slopes of the errors of the mean and of the std: {slopes.round(3)}")
    assert slopes == pytest.approx([-0.5, -0.5], abs=0.08)


@given(st.integers(-12, 12), st.integers(-12, 12), st.floats(-1e5, 1e5))
def test_the_units_and_the_origin_of_each_value_do_not_matter(first, second, shift):
    def run(units, origin):
        tracker = cefem.Filter(
            lambda start, end, u: origin + ((u - origin) / units @ [[0.9, 0.3], [0, 1]]) * units,
            prior={"u": cefem.Normal(origin, units)},
            observe=lambda u: ((u - origin) / units)[:, 1],
            model_noise={"u": 0.1 * units},
            vectorised=True,
        )
        for time in (1, 2, 3):
            tracker.assimilate(0.3 * time, time=time, std=0.2)
        return np.array([(tracker.mean["u"] - origin) / units, tracker.std["u"] / units])

    units = 10.0 ** np.array([first, second])
    assert run(units, shift * units) == pytest.approx(run(np.ones(2), np.zeros(2)), abs=1e-8)


def test_readings_given_one_by_one_count_as_much_as_all_at_once():
    values, std = np.array([1.0, 1.4, 0.7]), np.array([0.5, 1.0, 2.0])
    tracker = cefem.Filter(None, prior={"q": cefem.Normal(0, 2)}, observe=lambda q: [q, q, q])
    for only in np.eye(3, dtype=bool):
        tracker.assimilate(np.ma.masked_array(values, ~only), std=np.where(only, std, np.nan))
    precision = 1 / 4 + np.sum(std**-2)
    assert tracker.mean["q"] == pytest.approx(values @ std**-2 / precision, abs=1e-12)
    assert tracker.std["q"] == pytest.approx(precision**-0.5, abs=1e-12)


def test_very_sharp_readings_keep_their_precision():
    tracker = cefem.Filter(None, prior={"q": cefem.Normal([0, 0], 1)}, observe=lambda q: q[0])
    for _ in range(4):
        tracker.assimilate(0.5, std=1e-8)
    assert tracker.std["q"] == pytest.approx([0.5e-8, 1.0], rel=1e-5)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=4000)], ids=repr)
def test_a_random_walk_gains_variance_with_time_however_it_is_stepped(method):
    tracker = cefem.Filter(
        lambda start, end, u: {"u": u},
        prior={"u": cefem.Normal(0, 1), "a": cefem.Normal(5, 3), "b": cefem.LogNormal(1, 1e-3)},
        observe=lambda a, b: a + b,
        model_noise={"u": 0.5, "a": 2.0, "b": 0.2},
        method=method,
        vectorised=True,
        time=-1.0,
    )
    for time in (-0.9, 1.0, 3.0):
        tracker.forecast(time)
    assert tracker.std["u"] ** 2 == pytest.approx(1 + 0.25 * 4, rel=0.06)
    assert tracker.std["a"] ** 2 == pytest.approx(9 + 4 * 4, rel=0.06)
    assert np.log(tracker.sample(4000)["b"]).var() == pytest.approx(0.04 * 4, rel=0.08)


def test_quantiles_and_joint_samples_are_those_of_kalmans_gaussian():
    system = LinearSystem(3)
    tracker = system.filter(cefem.Linear())
    for time, values, mean, covariance in system.kalman(5):  # noqa: B007
        tracker.assimilate(values, time=time, covariance=system.noise)
    std = np.sqrt(np.diag(covariance))
    bands = np.column_stack([tracker.quantile(name, [0.05, 0.95]) for name in ("u", "q")])
    assert (bands - mean) / std == pytest.approx(np.outer([-1.645, 1.645], np.ones(4)), abs=0.05)
    samples = tracker.sample(8192, seed=1)
    drawn = np.cov(np.column_stack([samples["u"], samples["q"]]).T)
    assert np.abs((drawn - covariance) / np.outer(std, std)).max() < 0.03


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(members=50)], ids=repr)
def test_solves_and_memory_per_step_do_not_grow(method):
    system = LinearSystem(0)
    tracker, solves, sizes = system.filter(method), [], []
    for step, (time, values, _, _) in enumerate(system.kalman(90), start=1):
        tracker.assimilate(np.nan_to_num(values), time=time, covariance=system.noise)
        if step % 30 == 0:
            solves.append(tracker.solves)
            sizes.append(len(cloudpickle.dumps(tracker)))
    assert solves == [solves[0], 2 * solves[0], 3 * solves[0]]
    assert max(sizes) - min(sizes) < 1000  # room for the warnings
