import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gamma, kv

from cefem import InputError, Mesh, RandomField
from cefem.mesh.shapes import box, cooks_membrane, rectangle
from cefem.priors import karhunen_loeve
from cefem.priors.kernels import Kernel


def unit_field(mesh, **options):
    return RandomField(mesh, mean=0, std=1, distribution="normal", **options)


def interval_eigenvalues(length, count):
    """Of exp(−|x − y| / length) on [0, 1], after Ghanem and Spanos."""

    def condition(w):
        return ((length * w) ** 2 - 1) * np.sin(w) - 2 * length * w * np.cos(w)

    roots = [brentq(condition, k * np.pi + 1e-9, (k + 1) * np.pi) for k in range(count)]
    return 2 * length / (1 + (length * np.array(roots)) ** 2)


def strip_error(cells, kind="quad"):
    field = unit_field(
        rectangle(cells, 1, kind=kind), covariance="exponential", length=[0.3, 1e9], modes=6
    )
    return np.abs(field.eigenvalues / interval_eigenvalues(0.3, 6) - 1).max()


@pytest.mark.parametrize("kind", ["quad", "triangle", "quad9"])
def test_eigenvalues_converge_to_the_closed_form_at_second_order(kind):
    errors = [strip_error(cells, kind) for cells in (40, 80, 160)]
    assert -np.polyfit(np.log([40, 80, 160]), np.log(errors), 1)[0] > 1.9
    assert errors[-1] < 2e-3


def test_eigenvalues_in_three_dimensions_are_products_of_those_in_one():
    options = {"covariance": "gaussian", "modes": 4}
    line = unit_field(rectangle(6, 1), length=[0.5, 1e9], **options).eigenvalues
    products = np.sort(np.einsum("i,j,k", line, line, line).ravel())[::-1]
    np.testing.assert_allclose(unit_field(box(6), length=0.5, **options).eigenvalues, products[:4])


def test_modes_are_orthonormal_with_the_mass_matrix():
    mesh = cooks_membrane(7, kind="triangle6")
    modes = unit_field(mesh, length=20, modes=15).modes_at()
    np.testing.assert_allclose(modes.T @ mesh.mass_matrix() @ modes, np.eye(15), atol=1e-9)


def test_modes_are_orthonormal_at_the_quadrature_points():
    mesh = rectangle(5)
    modes = unit_field(mesh, length=0.4, modes=6).modes_at(mesh.quadrature_points())
    np.testing.assert_allclose(modes.T @ modes / len(modes), np.eye(6), atol=1e-9)


def test_a_graded_mesh_gives_the_eigenvalues_of_an_even_one():
    even = rectangle(30)
    graded = Mesh(even.points**2, {"quad": even.blocks[0].nodes})
    first, second = (unit_field(m, length=0.4, modes=8).eigenvalues for m in (even, graded))
    np.testing.assert_allclose(second, first, rtol=0.02)


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 1.0, 1.5, 2.5, 7.0])
def test_matern_is_the_bessel_formula(smoothness):
    distances = np.geomspace(1e-3, 8, 50)
    s = np.sqrt(2 * smoothness) * distances
    expected = 2 ** (1 - smoothness) / gamma(smoothness) * s**smoothness * kv(smoothness, s)
    np.testing.assert_allclose(Kernel("matern", smoothness)(distances), expected, atol=1e-7)


def test_the_share_of_variance_sets_the_fewest_modes_that_keep_it():
    mesh = rectangle(14)
    field = unit_field(mesh, length=0.15, variance_share=0.97)
    assert field.size > 64
    assert (
        field.variance_share
        >= 0.97
        > unit_field(mesh, length=0.15, modes=field.size - 1).variance_share
    )


@pytest.fixture(params=["all nodes", "few anchors"])
def anchors(request, monkeypatch):
    if request.param == "few anchors":
        monkeypatch.setattr(karhunen_loeve, "ANCHORS", 100)


def test_draws_have_the_whole_covariance_however_few_the_modes(anchors):
    mesh = rectangle(15)
    draws = unit_field(mesh, covariance="exponential", length=0.3, modes=4).sample(8000, seed=0)
    distances = np.linalg.norm(mesh.points[:, None] - mesh.points, axis=-1)
    errors = np.cov(draws.T) - np.exp(-distances / 0.3)
    assert np.abs(np.diag(errors)).max() < 0.07
    assert np.sqrt(np.mean(errors**2)) < 0.02


def test_few_anchors_give_the_eigenvalues_of_all_nodes(monkeypatch):
    exact = unit_field(rectangle(40), length=0.3, modes=20).eigenvalues
    monkeypatch.setattr(karhunen_loeve, "ANCHORS", 300)
    np.testing.assert_allclose(
        unit_field(rectangle(40), length=0.3, modes=20).eigenvalues, exact, rtol=0.01
    )


@pytest.mark.parametrize("remainder", [True, False])
def test_a_lognormal_field_has_the_moments_that_it_reports(remainder):
    field = RandomField(rectangle(4), mean=900, std=300, length=0.3, modes=3, remainder=remainder)
    draws = field.sample(100_000, seed=0)
    np.testing.assert_allclose(draws.mean(axis=0), field.mean, rtol=0.005)
    np.testing.assert_allclose(draws.std(axis=0), field.std, rtol=0.015)
    assert np.allclose(field.std, 300) == np.allclose(field.mean, 900) == remainder


def test_the_order_of_the_nodes_and_unused_ones_leave_the_modes_alone(anchors):
    mesh = rectangle(12)
    order = np.random.default_rng(0).permutation(mesh.n_nodes)
    shuffled = Mesh(
        np.vstack([mesh.points[order], [[9.0, 9.0]]]),
        {"quad": np.argsort(order)[mesh.blocks[0].nodes]},
    )
    first, second = (unit_field(m, length=0.4, modes=7).modes_at() for m in (mesh, shuffled))
    np.testing.assert_allclose(second[:-1], first[order], atol=1e-6)


def test_a_field_with_fewer_real_modes_than_asked_stays_finite():
    field = unit_field(rectangle(8), covariance="gaussian", length=50, modes=40)
    assert field.variance_share == pytest.approx(1)
    assert field.sample(4000, seed=0).std(axis=0) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": 26}, "25 nodes"),
        ({"modes": 10**9}, "MB"),
        ({"modes": 2.5}, "whole number"),
        ({"modes": 3, "variance_share": 0.9}, "not both"),
        ({"variance_share": 95}, r"in \(0, 1\]"),
        ({"length": [1, 2, 3]}, "2 numbers"),
        ({"length": 0}, "length must be positive"),
        ({"covariance": "spherical"}, "one of"),
        ({"distribution": "uniform"}, "lognormal"),
        ({"mean": [1, 2]}, "25 nodes"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        RandomField(rectangle(4), **({"mean": 1, "std": 1, "length": 0.5} | options))


@pytest.mark.parametrize(
    "options",
    [{"length": 0.3}, {"length": 0.05}, {"length": 0.1, "covariance": "gaussian"}],
    ids=str,
)
def test_anchors_are_thinned_only_as_far_as_the_eigenvalues_allow(options, monkeypatch):
    thinned = unit_field(rectangle(36), modes=15, **options).eigenvalues
    monkeypatch.setattr(karhunen_loeve, "_FEW_ANCHORS", 10_000)
    exact = unit_field(rectangle(36), modes=15, **options).eigenvalues
    np.testing.assert_allclose(thinned, exact, rtol=0.01)
