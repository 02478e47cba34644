"""Shorter runs of the benchmark's twin experiments."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest

import cefem

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "benchmark_filters.py"


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_path(str(SCRIPT))


@pytest.fixture(scope="module")
def lorenz63_error(benchmark):
    model = benchmark["runge_kutta"](benchmark["lorenz63"], 25, 0.01)
    prior = cefem.Normal([1.509, -1.531, 25.46], np.sqrt(2))

    def error(method, cycles):
        start, errors = prior.sample(1, seed=100)[0], []
        run = benchmark["twin_experiment"](model, prior, start, np.sqrt(2), method, 0)
        for tracker, truth in itertools.islice(run, cycles):
            errors.append(np.sqrt(np.mean((tracker.mean["u"] - truth) ** 2)))
        assert tracker.warnings == []
        return np.mean(errors[64:])

    return error


def test_the_enkf_has_dappers_error_on_lorenz63(lorenz63_error):
    method = cefem.Ensemble(members=100, inflation=1.01)
    assert lorenz63_error(method, 1000) == pytest.approx(0.56, abs=0.05)


def test_the_quadratic_ensemble_beats_it(lorenz63_error):
    assert lorenz63_error(cefem.Ensemble(members=1000, degree=2), 500) < 0.5


def test_resampling_comes_near_dappers_particle_filter(lorenz63_error):
    method = cefem.Ensemble(members=1000, correct="distribution", inflation=1.005)
    assert lorenz63_error(method, 500) < 0.33


def test_over_1000_updates_of_lorenz84_the_bands_hold_the_truth(benchmark):
    model = benchmark["runge_kutta"](benchmark["lorenz84"], 40, 0.05)
    prior, start = cefem.Normal([1.3, 0.3, -0.9], 0.5), np.array([1.0, 0.0, -0.75])
    held, squares = [], []
    for tracker, truth in benchmark["twin_experiment"](model, prior, start, 0.1, cefem.Linear(), 0):
        low, high = tracker.quantile("u", [0.05, 0.95])
        held.append((low < truth) & (truth < high))
        squares.append((tracker.mean["u"] - truth) ** 2)
    assert 0.80 < np.mean(held) < 0.97
    assert np.mean(squares) < 0.1**2
    assert tracker.warnings == []
    assert tracker.solves == 1000 * 5**3
