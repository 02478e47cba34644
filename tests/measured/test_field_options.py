"""A field's focus and its common level, which a site in a wide aquifer needs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh

import cefem
from cefem.files.archive import save_posterior
from cefem.mesh.shapes import box, rectangle
from cefem.priors import karhunen_loeve


def unit_field(mesh, **options):
    options = {"length": 0.1, "covariance": "exponential"} | options
    return cefem.RandomField(mesh, mean=0, std=1, distribution="normal", **options)


def exponential(mesh, length=0.1):
    return np.exp(-np.linalg.norm(mesh.points[:, None] - mesh.points, axis=-1) / length)


def corner(mesh, size=0.3):
    return np.all(mesh.points < size, axis=1)


def test_focused_eigenvalues_are_those_of_the_weighted_dense_problem():
    mesh = rectangle(10)
    focus = np.exp(-8 * mesh.points[:, 0])
    mass = np.sqrt(np.outer(focus, focus)) * mesh.mass_matrix().toarray()
    exact = eigh(mass @ exponential(mesh) @ mass, mass, eigvals_only=True)[::-1]
    field = unit_field(mesh, modes=8, focus=7 * focus)
    np.testing.assert_allclose(field.eigenvalues, exact[:8], rtol=1e-5)
    assert field.variance_share == pytest.approx(exact[:8].sum() / exact.sum(), rel=1e-5)


@pytest.mark.parametrize("mesh", [rectangle(20), box(8)], ids=["2-D", "3-D"])
def test_a_focus_spends_the_modes_where_it_points(mesh):
    focused, even = (
        unit_field(mesh, modes=20, focus=focus, length=0.2).remainder_variance[corner(mesh)].mean()
        for focus in (corner(mesh) * 1.0, None)
    )
    assert focused < even / 3


def test_a_region_focuses_on_its_nodes():
    plain = rectangle(8)
    cells = plain.blocks[0].nodes
    inside = np.flatnonzero(corner(plain)[cells].all(axis=1))
    mesh = cefem.Mesh(plain.points, cells={plain.blocks[0].kind: cells}, regions={"site": inside})
    by_name, by_weights = (unit_field(mesh, modes=5, focus=f) for f in ("site", corner(mesh) * 1.0))
    np.testing.assert_array_equal(by_name.modes_at(), by_weights.modes_at())


def test_anchors_of_a_large_mesh_gather_in_the_focus(monkeypatch):
    mesh = rectangle(40)
    exact = unit_field(mesh, modes=20, focus=corner(mesh, 0.2) * 1.0).eigenvalues
    monkeypatch.setattr(karhunen_loeve, "ANCHORS", 150)
    few = unit_field(mesh, modes=20, focus=corner(mesh, 0.2) * 1.0).eigenvalues
    np.testing.assert_allclose(few, exact, rtol=0.02)


@given(common=st.floats(0, 0.95), size=st.floats(0.1, 1.1), modes=st.integers(1, 12))
def test_draws_have_the_stated_covariance_whatever_the_focus(common, size, modes):
    mesh = rectangle(5)
    focus = corner(mesh, size) * 1.0
    field = unit_field(mesh, length=0.3, modes=modes, common_share=common, focus=focus)
    errors = np.cov(field.sample(20_000).T) - common - (1 - common) * exponential(mesh, 0.3)
    assert np.abs(errors).max() < 0.05


def test_a_stored_posterior_keeps_the_focus_and_the_common_level(tmp_path):
    mesh = rectangle(5)
    field = unit_field(mesh, modes=3, common_share=0.6, focus=corner(mesh) * 1.0)
    observations = cefem.Observations([0.5], std=0.1)
    posterior = cefem.identify(
        lambda z: z[:1], prior={"z": field}, observations=observations, max_solves=80
    )
    save_posterior(posterior, tmp_path)
    np.testing.assert_array_equal(cefem.load(tmp_path).sample(3)["z"], posterior.sample(3)["z"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"focus": "nowhere"}, "regions are"),
        ({"focus": [1.0, 2.0]}, "each of the 9 nodes"),
        ({"focus": np.zeros(9)}, "must be positive"),
        ({"focus": np.arange(9) - 1.0}, "not be negative"),
        ({"focus": np.full(9, np.nan)}, "focus"),
        ({"common_share": 1.0}, "from 0 to below 1"),
        ({"common_share": -0.1}, "from 0 to below 1"),
        ({"common_share": [0.1, 0.2]}, "one number"),
    ],
)
def test_a_wrong_focus_or_common_share_is_refused(options, words):
    with pytest.raises(cefem.InputError, match=words):
        unit_field(rectangle(2), modes=2, **options)
