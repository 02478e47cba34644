import numpy as np
import pytest

import cefem
from cefem.mesh.shapes import rectangle
from cefem.updates.neighbours import correlation, neighbours

X = np.linspace(0, 1, 300)
ALONG = np.exp(-np.abs(X[:, None] - X) / 0.03)


def line(errors, **noise):
    return cefem.identify(
        lambda slope: slope * X,
        prior={"slope": cefem.Normal(0.0, 10.0)},
        observations=cefem.Observations(2 * X + errors, std=1.0, **noise),
        max_solves=60,
    )


def test_correlated_errors_are_reported_unless_they_are_stated():
    errors = np.linalg.cholesky(ALONG) @ np.random.default_rng(0).standard_normal(len(X))
    assert "in succession are correlated" in " ".join(line(errors).warnings)
    assert line(errors, correlation=ALONG).warnings == []


@pytest.mark.parametrize("shared_by", ["at neighbouring sensors", "in succession at one sensor"])
def test_the_sensors_say_which_readings_are_neighbours_in_any_order(shared_by):
    rng = np.random.default_rng(0)
    grid = cefem.Sensors.product(rng.random((20, 2)), time=np.arange(1, 21) / 20)
    rows = rng.permutation(len(grid))
    sensors = cefem.Sensors(grid.points[rows], time=grid.time[rows])
    model = cefem.Model(cefem.Diffusion(rectangle(2), conductivity=1.0, source=1.0), sensors)
    errors = np.tile(rng.normal(0, 0.01, 20), (20, 1))
    errors = (errors.T if "neighbouring" in shared_by else errors).ravel()[rows]
    posterior = cefem.identify(
        model,
        prior={"source": cefem.Normal(1.0, 1.0)},
        observations=cefem.Observations(model() + errors, std=0.01),
        max_solves=60,
    )
    assert f"{shared_by} are correlated" in " ".join(posterior.warnings)


def test_the_correlation_of_independent_errors_has_the_variance_that_the_check_assumes():
    rng = np.random.default_rng(0)
    points, moments = np.tile(rng.random((50, 2)), (4, 1)), np.repeat(np.arange(4.0), 50)
    for pairs in neighbours(points, [], moments).values():
        values = [correlation(rng.standard_normal((1, 200)), pairs) for _ in range(400)]
        assert np.var(values) * len(pairs) == pytest.approx(1, abs=0.25)


def test_readings_without_noise_are_not_taken_for_correlated_ones():
    assert line(np.zeros(len(X))).warnings == []
