import json

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import exp1

import cefem


@pytest.fixture
def example(problem):
    return problem("pumping_tests")


@pytest.fixture
def readings(example, shared):
    return example.read_readings(shared("data/lauswiesen"))


def theis(readings, transmissivity, storage):
    squares = np.sum((readings.point - readings.pump) ** 2, axis=1)
    well_function = exp1(squares * storage / (4 * transmissivity * readings.time))
    return 1000 * readings.rate / (4 * np.pi * transmissivity) * well_function


def fit_theis(readings):
    fit = least_squares(lambda logs: theis(readings, *np.exp(logs)) - readings.drawdown, [-4, -3])
    return np.exp(fit.x)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_readings_give_the_known_fit_of_a_uniform_aquifer(readings):
    assert len(readings) == 112
    assert readings.drawdown.mean() == pytest.approx(36, abs=0.5)
    fitted = fit_theis(readings)
    assert fitted == pytest.approx([0.0263, 0.0374], abs=5e-5)
    assert rms(theis(readings, *fitted) - readings.drawdown) == pytest.approx(9.0, abs=0.05)


def test_a_uniform_aquifer_predicts_held_out_tests_to_10_4_mm(readings):
    folds = [readings.test == test for test in np.unique(readings.test)]
    errors = [theis(readings[f], *fit_theis(readings[~f])) - readings.drawdown[f] for f in folds]
    assert rms(errors) == pytest.approx(10.4, abs=0.05)


@pytest.mark.parametrize(
    ("conductivity", "storage"), [(0.0263, 0.0374), (0.01, 0.1), (0.05, 0.005)]
)
def test_the_model_gives_theis_solution_to_half_a_mm(example, readings, conductivity, storage):
    model = example.aquifer(cefem.read_mesh(example.MESH), readings)
    drawdown = model(conductivity=conductivity, storage=storage)
    np.testing.assert_allclose(drawdown, theis(readings, conductivity, storage), atol=0.5)


def test_pump_and_logger_can_change_places_in_any_aquifer(example, readings):
    mesh = cefem.read_mesh(example.MESH)
    field = example.aquifer_prior(mesh, 5)["conductivity"].sample(1)[0]
    per_rate = example.aquifer(mesh, readings)(conductivity=field) / readings.rate
    there = per_rate[(readings.test == "B2") & (readings.well == "B5")]
    back = per_rate[(readings.test == "B5") & (readings.well == "B2")]
    np.testing.assert_allclose(there, back, rtol=1e-8)


def test_scores_count_readings_inside_their_bands(example):
    bands = np.array([[0.0] * 4, [-2.0] * 4, [2.0] * 4])
    scores = example.score(np.array([-3.0, -1.0, 1.0, 5.0]), bands)
    assert scores == {"readings": 4, "rmse_mm": 3.0, "coverage_90": 0.5, "band_width_mm": 4.0}


def test_persistence_is_the_correlation_along_a_curve(example):
    along = 0.9 ** np.abs(np.arange(7)[:, None] - np.arange(7))
    curves = np.random.default_rng(0).multivariate_normal(np.zeros(7), 25 * along, 2000)
    assert example.persistence(curves.ravel()) == pytest.approx(0.9, abs=0.01)


def test_a_cut_down_run_predicts_each_test_from_the_other_three(
    example, readings, shared, tmp_path, monkeypatch
):
    fitted = {}

    def record(posterior, out, model):
        out.mkdir()
        fitted[out.name] = set(model.sensors.experiment), len(posterior.observations)

    monkeypatch.setattr(cefem, "write_results", record)
    monkeypatch.setattr(example, "DRAWS", 20)
    example.main(
        shared("data/lauswiesen"), tmp_path, modes=4, max_solves=45, correlation=None, seed=0
    )
    tests = {"B2", "B3", "B4", "B5"}
    assert fitted == {f"without_{test}": (tests - {test}, 84) for test in tests}
    validation = json.loads((tmp_path / "validation.json").read_text())
    assert (validation["readings"], validation["never_pumped_wells"]["readings"]) == (112, 28)
    folds = validation["folds"].values()
    assert validation["rmse_mm"] == pytest.approx(rms([fold["rmse_mm"] for fold in folds]))
    assert validation["rmse_mm"] < readings.drawdown.std()
