"""The scripts in problems/ show what they claim."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(PROBLEMS)

    def run(name):
        results = importlib.import_module(name).main(tmp_path)
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
        return results

    return run


def test_on_the_cubic_case_each_richer_update_is_closer_to_bayes(run):
    moments = run("cubic_observation")
    assert moments["Bayes"] == pytest.approx((1.49199877, 0.00203866), abs=1e-7)
    assert moments["linear"] == pytest.approx((1.3157792460, 0.0678196658), abs=1e-8)
    assert moments["quadratic"] == pytest.approx((1.4623344261, 0.0438783548), abs=1e-8)
    mean, variance = moments["local, covariance"]
    assert abs(mean - 1.49199877) < 0.2 * 0.00203866**0.5
    assert variance == pytest.approx(0.00203866, rel=0.25)


def test_lorenz84s_bands_hold_the_truth_and_shrink_at_each_update(run):
    truths, bands, tracker = run("lorenz84_tracking")
    assert 0.8 < np.mean((bands[:, 0] < truths) & (truths < bands[:, -1])) < 0.97
    widths = np.linalg.norm(bands[:, -1] - bands[:, 0], axis=1)
    updates = np.flatnonzero(np.all(truths[1:] == truths[:-1], axis=1))
    assert len(updates) == 10
    assert np.all(widths[updates + 1] < widths[updates])
    assert tracker.warnings == []


def test_the_quadratic_update_differs_from_the_linear_one_only_for_cubic_readings(run):
    moments = run("lorenz84_update")
    for name in ("linear", "quadratic"):
        assert np.array(moments["u", name]) == pytest.approx(
            np.array(moments["u", "Bayes"]), abs=0.01
        )
    linear, quadratic, bayes = (moments["u³", name][1] for name in ("linear", "quadratic", "Bayes"))
    assert np.all((bayes < quadratic) & (quadratic < linear))
    assert quadratic[0] < 0.75 * linear[0]


def test_the_plates_temperature_and_conductivity_are_found_within_their_std(run, tmp_path):
    truth, tracker = run("diffusion_tracking")
    for name, values in truth.items():
        error, std = (
            np.sqrt(np.mean(x**2)) for x in (tracker.mean[name] - values, tracker.std[name])
        )
        assert 0.6 < error / std < 1.5
    errors = [np.std(mean - truth["conductivity"]) for mean in (tracker.mean["conductivity"], 1)]
    assert errors[0] < errors[1] / 2.5
    assert tracker.warnings == []
    assert len(list((tmp_path / "tracking_frames").iterdir())) == 10


def test_a_script_runs_from_any_folder(tmp_path):
    command = [sys.executable, PROBLEMS / "lorenz84_update.py", "--out", "pictures"]
    printed = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout
    assert b"quadratic" in printed
    assert (tmp_path / "pictures" / "lorenz84_update.png").exists()
