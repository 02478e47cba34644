import numpy as np
import pytest

from cefem import InputError
from cefem.chaos.collocation import plan_collocation
from cefem.chaos.designs import normal_design
from cefem.chaos.local_fit import Solves, fit_local
from cefem.chaos.regression import least_squares, regress


def rng(seed=0):
    return np.random.default_rng(seed)


def few_terms(x):
    return np.column_stack([1 + x[:, 3] * x[:, 17] - 2 * x[:, 5], x[:, 8] ** 2 + x[:, 0]])


def test_sparse_regression_finds_few_terms_among_more_than_the_solves():
    points, fresh = normal_design(100, 30, rng()), rng(1).normal(size=(50, 30))
    fitted = regress(points, few_terms(points), 2)
    np.testing.assert_allclose(fitted(fresh), few_terms(fresh), atol=1e-9)


def test_sparse_regression_works_with_fewer_solves_than_variables():
    points, fresh = normal_design(60, 100, rng()), rng(1).normal(size=(50, 100))
    fitted = regress(points, points[:, [4]] - 3 * points[:, [70]], 1)
    np.testing.assert_allclose(fitted(fresh), fresh[:, [4]] - 3 * fresh[:, [70]], atol=1e-9)


def test_sparse_regression_does_not_fit_noise():
    points = normal_design(120, 15, rng())
    fitted = regress(points, points[:, :1] + 0.1 * rng(1).normal(size=(120, 1)), 3)
    assert len(fitted.indices) < 30


def test_least_squares_bears_dependent_columns():
    basis = np.repeat(rng().normal(size=(20, 3)), 2, axis=1)
    values = basis[:, :1] * 2
    np.testing.assert_allclose(basis @ least_squares(basis, values), values, atol=1e-10)


@pytest.mark.parametrize(
    ("dimension", "solves", "rule"),
    [(2, 100, "tensor"), (12, 400, "smolyak"), (12, 200, "regression"), (40, 100, "regression")],
)
def test_the_rule_is_chosen_within_the_budget(dimension, solves, rule):
    plan = plan_collocation(dimension, solves, 2, "auto", rng())
    assert plan.rule == rule
    assert len(plan.points) <= solves


def test_a_grid_beyond_the_budget_is_refused():
    with pytest.raises(InputError, match="531,441 points"):
        plan_collocation(12, 500, 2, "tensor", rng())


def test_a_grid_with_a_failed_solve_still_gives_the_polynomial():
    plan = plan_collocation(2, 100, 2, "tensor", rng())
    values = plan.points[:, :1] * plan.points[:, 1:]
    values[3] = np.nan
    fitted = plan.fit(values, np.isfinite(values[:, 0]))
    assert fitted(np.array([[2.0, 3.0]]))[0, 0] == pytest.approx(6.0)


def smooth(x):
    return np.column_stack([np.exp(0.3 * x[:, 0] + 0.2 * x[:, 1]), np.sin(0.5 * x.sum(axis=1))])


@pytest.fixture(scope="module")
def local_fit():
    points = rng().normal(size=(200, 6))
    solves = Solves(points, smooth(points), np.ones(200), np.ones(200, bool), False)
    return fit_local(solves, [np.eye(6)], resolution=1e-6, first_exponent=-1)


def test_the_local_fit_knows_its_own_error(local_fit):
    fresh = rng(1).normal(size=(2000, 6))
    error = np.sqrt(np.mean((local_fit.surrogate(fresh) - smooth(fresh)) ** 2))
    assert error < 0.2 * smooth(fresh).std()
    assert np.sqrt(np.mean(local_fit.errors**2)) == pytest.approx(error, rel=0.5)


def test_the_local_surrogates_derivatives_match_differences(local_fit):
    surrogate, point = local_fit.surrogate, rng(2).normal(size=(1, 6))
    steps = 1e-4 * np.eye(6)
    differences = (surrogate(point + steps) - surrogate(point - steps)) / 2e-4
    np.testing.assert_allclose(
        surrogate.jacobians(point)[0] @ surrogate.basis, differences, atol=1e-5
    )
    direction = np.array([[1.0, -2.0]])
    pulled = surrogate.components(point)[1](direction @ surrogate.basis.T)
    np.testing.assert_allclose(pulled[0], differences @ direction[0], atol=1e-5)
