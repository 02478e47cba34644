import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cefem
from cefem.design import rank_sensors
from cefem.mesh import shapes


def linear_surrogate(matrix):
    prior = {"x": cefem.Normal(np.zeros(matrix.shape[1]), 1.0)}
    return cefem.propagate(lambda x: matrix @ x, prior=prior, chaos_degree=1), prior


@given(seed=st.integers(0, 10**6))
def test_each_choice_is_the_best_by_kalmans_formula(seed):
    rng = np.random.default_rng(seed)
    matrix, std = rng.normal(size=(12, 5)), 10 ** rng.uniform(-2, 1, 12)
    sensors = rng.integers(6, size=12)
    surrogate, prior = linear_surrogate(matrix)
    ranking = rank_sensors(surrogate, prior=prior, std=std, sensors=sensors, count=99)

    def left(chosen):
        rows = (matrix / std[:, None])[np.isin(sensors, chosen)]
        return np.trace(np.linalg.inv(np.eye(5) + rows.T @ rows)) / 5

    chosen = []
    for readings, remaining in zip(ranking.readings, ranking.remaining, strict=True):
        best = min(set(sensors) - set(chosen), key=lambda sensor: left([*chosen, sensor]))
        chosen.append(best)
        assert readings.tolist() == np.flatnonzero(sensors == best).tolist()
        assert remaining == pytest.approx(left(chosen), abs=1e-9)
    assert set(chosen) == set(sensors)
    assert ranking.alone == pytest.approx([1 - left([sensor]) for sensor in sensors])


def test_a_twin_of_a_chosen_sensor_loses_to_a_weaker_but_new_one():
    surrogate, prior = linear_surrogate(np.array([[2.0, 0], [1.9, 0], [0, 0.3]]))
    ranking = rank_sensors(surrogate, prior=prior, std=0.1)
    assert np.concatenate(ranking.readings).tolist() == [0, 2, 1]
    assert ranking.warnings == []


def test_a_field_counts_by_area_and_not_by_nodes():
    mesh = shapes.mapped([12, 6], lambda unit: unit ** [4, 1], kind="triangle")
    field = cefem.RandomField(
        mesh, mean=0, std=2, length=0.3, distribution="normal", modes=12, remainder=False
    )
    surrogate = cefem.propagate(lambda k: k, prior={"k": field}, chaos_degree=1)
    ranking = rank_sensors(surrogate, prior={"k": field}, std=0.5, count=1)
    modes, mass = 2 * field.modes_at() * np.sqrt(field.eigenvalues), mesh.mass_matrix()
    covariance = modes @ modes.T
    kriging = np.diag(covariance @ mass @ covariance) / (np.diag(covariance) + 0.25)
    assert ranking.alone == pytest.approx(kriging / np.trace(mass @ covariance))
    assert mesh.points[ranking.readings[0][0], 0] > 0.3


def test_the_design_aims_at_the_unknowns_that_are_named():
    prior = {"a": cefem.Normal(0, 1), "b": cefem.Normal(0, 1e-3)}
    surrogate = cefem.propagate(lambda a, b: [a, 100 * b], prior=prior)
    assert rank_sensors(surrogate, prior=prior, std=0.1).readings[0] == [0]
    ranking = rank_sensors(surrogate, prior=prior, std=0.1, unknowns=["b"], count=1)
    assert (ranking.readings[0], ranking.remaining) == ([1], pytest.approx([0.5]))
    with pytest.raises(cefem.InputError, match="no unknown 'c'"):
        rank_sensors(surrogate, prior=prior, std=0.1, unknowns=["c"])


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (lambda x: [x**2, 1.0], "less than 1 %"),
        (lambda x: [0.0, 1.0], "less than 1 %"),
        (lambda x: [np.sin(40 * x), np.sin(41 * x)], "surrogate misses"),
    ],
)
def test_a_ranking_that_means_little_says_so(model, warning):
    prior = {"x": cefem.Normal(0, 1)}
    ranking = rank_sensors(cefem.propagate(model, prior=prior), prior=prior, std=0.1)
    assert any(warning in sentence for sentence in ranking.warnings)
