import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_hermitenorm

from cefem import InputError
from cefem.chaos.expansion import Expansion
from cefem.chaos.grids import smolyak_grid, smolyak_size, tensor_grid, tensor_rule
from cefem.chaos.hermite import HermiteBasis, hermite_table, total_degree_indices


def random_expansion(dimension, degree, seed, outputs=2):
    indices = total_degree_indices(dimension, degree)
    return Expansion(indices, np.random.default_rng(seed).normal(size=(len(indices), outputs)))


def test_polynomials_are_scipys_normalised():
    x = np.linspace(-4, 4, 9)
    expected = [eval_hermitenorm(n, x) / math.sqrt(math.factorial(n)) for n in range(9)]
    np.testing.assert_allclose(hermite_table(x, 8), expected, atol=1e-11)


def test_the_basis_is_orthonormal():
    points, weights = tensor_rule([5, 5, 5])
    values = HermiteBasis(total_degree_indices(3, 4))(points)
    np.testing.assert_allclose((values.T * weights) @ values, np.eye(35), atol=1e-12)


@pytest.mark.parametrize(("stages", "nodes"), [(7, 137), (9, 281)])
def test_smolyak_grids_have_the_sizes_in_sglibs_tests(stages, nodes):
    assert len(smolyak_grid(2, stages).points) == nodes


@given(st.integers(1, 6), st.integers(1, 6))
def test_smolyak_points_are_counted_without_building_them(dimension, stages):
    assert smolyak_size(dimension, stages) == len(smolyak_grid(dimension, stages).points)


@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 99), st.booleans())
def test_grids_recover_any_polynomial_of_their_degree(dimension, degree, seed, is_sparse):
    exact = random_expansion(dimension, degree, seed)
    grid = (smolyak_grid if is_sparse else tensor_grid)(dimension, degree + 1)
    fitted = grid.project(exact(grid.points), degree)
    np.testing.assert_allclose(fitted.coefficients, exact.coefficients, atol=1e-10)


def test_projection_of_an_exponential_has_the_closed_form_coefficients():
    grid = tensor_grid(1, 20)
    fitted = grid.project(np.exp(0.7 * grid.points), 6)
    expected = [np.exp(0.7**2 / 2) * 0.7**n / math.sqrt(math.factorial(n)) for n in range(7)]
    np.testing.assert_allclose(fitted.coefficients[:, 0], expected, rtol=1e-11)


def test_moments_and_sobol_indices_agree_with_chaospy():
    chaospy = pytest.importorskip("chaospy")

    def model(x):
        return np.column_stack([x[:, 0] * np.exp(0.3 * x[:, 1]) + x[:, 2] ** 2, np.sin(x.sum(1))])

    law = chaospy.J(*(chaospy.Normal(0, 1) for _ in range(3)))
    nodes, weights = chaospy.generate_quadrature(4, law, rule="gaussian")
    basis = chaospy.generate_expansion(3, law)
    theirs = chaospy.fit_quadrature(basis, nodes, weights, model(nodes.T))
    grid = tensor_grid(3, 5)
    ours = grid.project(model(grid.points), 3)
    singles = [slice(i, i + 1) for i in range(3)]
    np.testing.assert_allclose(ours.mean, chaospy.E(theirs, law), atol=1e-10)
    np.testing.assert_allclose(ours.covariance, chaospy.Cov(theirs, law), atol=1e-10)
    np.testing.assert_allclose(ours.sobol(singles), chaospy.Sens_m(theirs, law), atol=1e-10)
    total = ours.sobol(singles, total=True)
    np.testing.assert_allclose(total, chaospy.Sens_t(theirs, law), atol=1e-10)


def test_too_many_terms_are_refused_with_their_memory():
    with pytest.raises(InputError, match=r"degree 6 in 100 variables.*MB"):
        total_degree_indices(100, 6)
