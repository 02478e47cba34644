"""Cook's membrane against other codes; scripts/verify_forward.py names the sources."""

import pytest
from numpy.testing import assert_allclose

from cefem.mesh import shapes
from scripts.verify_forward import (
    CALCULIX,
    DEAL_II,
    EXAMPLE,
    PUBLISHED,
    large_elastic,
    load_history,
)


def test_the_example_is_met_to_six_digits(engine):
    assert_allclose(load_history(8, "saint-venant-kirchhoff", engine)(), EXAMPLE[8], rtol=1e-6)


@pytest.mark.parametrize("n", [16, 32])
def test_the_example_is_met_on_finer_meshes(n):
    assert_allclose(load_history(n, "saint-venant-kirchhoff")(), EXAMPLE[n], rtol=1e-6)


def test_large_elastic_deflection_meets_calculix(engine):
    assert_allclose(large_elastic(16, engine), CALCULIX[16][0], rtol=3e-3)


def test_finite_strain_plasticity_meets_calculix(engine):
    assert_allclose(load_history(8, "neo-hookean", engine)(), CALCULIX[8][1:], rtol=0.03)


def test_finite_strain_plasticity_nears_calculix_on_a_finer_mesh():
    assert_allclose(load_history(16, "neo-hookean")(), CALCULIX[16][1:], rtol=0.011)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_values_are_met_with_default_settings(name, engine):
    case = PUBLISHED[name]
    assert_allclose(case.solve(shapes.cooks_membrane(16), engine), case.value, rtol=0.01)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_values_are_met_on_triangles(name):
    case = PUBLISHED[name]
    assert_allclose(case.solve(shapes.cooks_membrane(16, kind="triangle")), case.value, rtol=0.01)


@pytest.mark.parametrize("n", DEAL_II)
def test_neo_hookean_values_round_to_those_of_deal_ii(n):
    assert round(PUBLISHED["neo-Hookean"].solve(shapes.cooks_membrane(n)), 2) == DEAL_II[n]


@pytest.mark.parametrize("kind, n", [("quad", 32), ("triangle", 96)])
def test_linear_cells_lock_only_in_the_plain_form(kind, n):
    case, mesh = PUBLISHED["linear, nearly incompressible"], shapes.cooks_membrane(n, kind=kind)
    assert_allclose(case.solve(mesh, element_degree=1), case.value, rtol=0.01)
    assert case.solve(mesh, element_degree=1, volumetric="pointwise") < 0.6 * case.value
