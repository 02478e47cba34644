import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from result_helpers import conjugate
from scipy import stats

import cefem
from cefem.mesh import shapes
from cefem.mesh.cells import CELLS, KINDS
from cefem.report import raster
from cefem.report.content import LEVELS, Results
from cefem.report.densities import posterior_density, prior_density
from cefem.report.scene import close_up, scenes_of
from cefem.report.sensitivity import sobol_by_unknown
from cefem.report.wording import percent, position, rounded


def area(scene):
    a, b, c = np.moveaxis(scene.points[scene.triangles], 1, 0)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("kind", KINDS)
def test_scenes_cover_the_body_and_carry_nodal_values_to_the_right_places(kind):
    if CELLS[kind].dim == 2:
        mesh, areas, edges = shapes.rectangle(3, size=(2, 3), kind=kind), [6], 10
    else:
        mesh, areas, edges = shapes.box(3, 2, 2, size=(1, 2, 3), kind=kind), [22, 11], 24
    scenes = scenes_of(mesh)
    assert [area(scene) for scene in scenes] == pytest.approx(areas)
    for scene in scenes:
        np.testing.assert_allclose(
            scene.weights @ mesh.points @ scene.view, scene.points, atol=1e-12
        )
        assert np.linalg.norm(np.diff(scene.outline, axis=1), axis=2).sum() == pytest.approx(edges)


def test_sensors_that_huddle_in_a_large_mesh_get_a_close_up():
    [scene] = scenes_of(shapes.rectangle(4, size=(1000, 1000)))
    [near] = close_up(scene, np.array([[490.0, 500.0], [510.0, 500.0]]))
    assert near.bounds.tolist() == [[480, 480], [520, 520]]
    assert close_up(scene, np.array([[100.0, 500.0], [900.0, 500.0]])) == []


@pytest.mark.parametrize("artist", ["pyvista", "matplotlib"])
def test_a_pixel_has_the_colour_of_its_value_far_from_the_origin_too(artist):
    origin = np.array([3.5e6, 5.4e6])
    [scene] = scenes_of(shapes.rectangle(4, size=(2, 1), origin=origin))
    x, y = (scene.points[:, :2] - origin).T
    layers = [raster.Layer(scene, levels, "gray") for levels in (x / 2, y)]
    if artist == "matplotlib":
        images = [raster._with_matplotlib(layer) for layer in layers]
    else:
        try:
            images = raster._with_pyvista(layers)
        except subprocess.CalledProcessError as error:
            assert b"Traceback" not in error.stderr
            pytest.skip("this machine has no OpenGL")
    across, up = np.meshgrid(np.linspace(0, 255, 800), np.linspace(255, 0, 400))
    for image, expected in zip(images, (across, up), strict=True):
        np.testing.assert_allclose(image[1:-1, 1:-1, 0], expected[1:-1, 1:-1], atol=3)


@pytest.mark.parametrize("law", [stats.norm(3, 0.01), stats.lognorm(0.5), stats.uniform(1, 2)])
def test_the_density_drawn_from_quantiles_is_the_true_one(law):
    points, density = posterior_density(law.ppf(LEVELS))
    np.testing.assert_allclose(density, law.pdf(points), atol=0.05 * density.max())


def test_the_density_of_two_peaks_shows_both():
    samples = np.random.default_rng(0).normal([-1, 1], 0.1, (4000, 2))
    points, density = posterior_density(np.quantile(samples, LEVELS))
    left, middle, right = np.interp([-1, 0, 1], points, density)
    assert min(left, right) > 8 * middle


def test_the_prior_density_and_variance_reduction_are_the_closed_forms():
    x, idle = Results.of(conjugate(), None, None, None).unknowns
    points, density = prior_density(idle, (3,))
    np.testing.assert_allclose(density, stats.norm(0, 2).pdf(points))
    assert x.variance_reduction == pytest.approx(0.5)


def test_sobol_shares_leave_out_a_reading_that_nothing_moves():
    posterior = cefem.identify(
        lambda a, b: [a + 2 * b, 0.3],
        prior={"a": cefem.Normal(0.0, 1.0), "b": cefem.Normal(0.0, 1.0)},
        observations=cefem.Observations([1.0, 0.1], std=0.7),
        method=cefem.Linear(chaos_degree=2),
    )
    shares = sobol_by_unknown(Results.of(posterior, None, None, None))
    np.testing.assert_allclose([row[1:] for row in shares], [[0.2, 0.2], [0.8, 0.8]])


@given(st.floats(-1e12, 1e12), st.floats(1e-15, 1e12))
def test_a_rounded_number_is_within_a_twentieth_of_its_std(value, std):
    assert abs(float(rounded(value, std)) - value) <= 0.0501 * std + 1e-15 * abs(value)


def test_numbers_keep_the_digits_that_matter():
    assert [rounded(2.0634e11, 1.2e9), rounded(-0.0001, 0.5)] == ["2.063e11", "0.00"]
    assert percent(0.999999) == "99.99 %"
    wells = np.array([[3508540.123, 5377700.0], [3508560.0, 5377710.5]])
    assert position(wells, 0) == "(3508540.12, 5377700)"
