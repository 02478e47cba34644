import numpy as np
import pytest

import cefem
from cefem.updates.strays import credible


class Judge:
    def __init__(self, is_false):
        self.is_false, self.asked = is_false, 0

    def __call__(self, points):
        self.asked += len(points)
        return self.is_false(points)


def with_far_peaks(dimension):
    points = np.random.default_rng(0).normal(size=(9000, dimension))
    points[:20, 0] += 200
    points[20:200, 0] -= 150
    points[200:500, 1] += 100
    return points


@pytest.mark.parametrize("dimension", [2, 6, 50])
def test_false_peaks_go_and_a_true_one_stays(dimension):
    judge = Judge(lambda points: np.abs(points[:, 0]) > 50)
    kept = credible(with_far_peaks(dimension), judge, 12, np.random.default_rng(0))
    assert np.flatnonzero(~kept).tolist() == list(range(200))
    assert judge.asked <= 12


@pytest.mark.parametrize("dimension", [1, 6, 50])
def test_a_gaussian_costs_no_solve(dimension):
    rng, judge = np.random.default_rng(0), Judge(lambda points: np.ones(len(points), dtype=bool))
    assert credible(rng.normal(size=(12_000, dimension)), judge, 12, rng).all()
    assert judge.asked == 0


@pytest.mark.parametrize("seed", [2, 3])
def test_a_surrogate_that_folds_back_in_a_flat_tail_does_not_widen_the_posterior(seed):
    # A uniform unknown flattens towards its bounds. The model is linear in 1/E, ν/E, a, b and c.
    rng = np.random.default_rng(0)
    x, y = rng.uniform([-40, -10], [40, 10], (400, 2)).T

    def strip(modulus, ratio, a, b, c):
        strain = 106 / modulus
        return np.column_stack([a + strain * x - c * y / 40, b - ratio * strain * y + c * x / 40])

    prior = {"modulus": cefem.LogNormal(2e5, 4e4), "ratio": cefem.Uniform(0.1, 0.45)}
    prior |= dict.fromkeys("abc", cefem.Normal(0, 0.05))
    readings = strip(2.2e5, 0.304, 0.011, 0.002, -0.002).ravel() + rng.normal(0, 1e-4, 800)
    posterior = cefem.identify(
        lambda **values: strip(**values).ravel(),
        prior=prior,
        observations=cefem.Observations(readings, std=1e-4),
        seed=seed,
    )
    of_a_slope = 1e-4 / (106 / 2.2e5 * np.linalg.norm(y - y.mean()))
    assert posterior.std["ratio"] == pytest.approx(of_a_slope, rel=0.05)
    assert posterior.warnings == []
