import numpy as np
import pytest
from scipy.optimize import least_squares

import cefem


@pytest.fixture
def example(problem):
    return problem("steel_plate")


@pytest.fixture
def mesh(example):
    return cefem.read_mesh(example.MESH)


@pytest.fixture
def points(mesh):
    scattered = np.random.default_rng(0).uniform([-40, -10], [40, 10], (200, 2))
    return scattered[mesh.distance_outside(scattered) == 0]


def rigid_motion(points, shift, angle):
    return shift + angle * points[:, ::-1] * [-1, 1]


def test_the_hole_of_the_data_is_the_hole_of_the_mesh(example, mesh, shared):
    points, measured = example.read_displacements(shared("data/dic-steel-plate"))
    assert measured.size == 10_950
    is_outside = mesh.distance_outside(points) > 0
    assert np.sum(is_outside & (np.linalg.norm(points, axis=1) < 5)) == 20


def test_away_from_the_hole_the_strip_is_in_uniaxial_stress(example, mesh):
    model = example.strip(mesh, np.array([[32.0, 0.0], [38.0, 0.0], [35.0, 8.0]]))
    left, right, above = model(youngs_modulus=2e5, poisson_ratio=0.25).reshape(-1, 2)
    strain = example.TRACTION / 2e5
    assert (right[0] - left[0]) / 6 == pytest.approx(strain, rel=0.005)
    assert above[1] / 8 == pytest.approx(-0.25 * strain, rel=0.01)


def test_the_mesh_error_is_a_tenth_of_the_noise(example, mesh, points):
    model = example.strip(mesh, points)
    assert 0 < np.abs(model.refined()() - model()).max() < 0.1 * 0.0004


def test_the_supports_carry_no_force_and_move_the_strip_rigidly(example, mesh, points):
    model = example.strip(mesh, points)
    moved = {"pin.displacement.x": 0.01, "pin.displacement.y": 0.02, "roller.displacement.y": 0.05}
    expected = rigid_motion(points - [-60, 0], [0.01, 0.02], 0.03 / 100)
    np.testing.assert_allclose(model(**moved) - model(), expected.ravel(), atol=1e-10)
    grip, pulled = (np.ptp(mesh.points[mesh.select_nodes(end), 1]) for end in ("grip", "pulled"))
    balanced = model(**{"grip.traction.x": -example.TRACTION * pulled / grip})
    np.testing.assert_allclose(model(), balanced, atol=1e-12)


def test_a_fixed_clamp_lowers_the_modulus_as_in_the_published_fit(example, mesh, shared):
    points, measured = example.read_displacements(shared("data/dic-steel-plate"))
    rows = (mesh.distance_outside(points) == 0) & np.all(np.abs(points) < [39, 9.5], axis=1)
    boundaries = [
        cefem.Boundary("grip", displacement=[0.0, 0.0]),
        cefem.Boundary("pulled", traction=[example.TRACTION, 0.0]),
    ]
    solid = cefem.Solid(
        mesh, plane="stress", youngs_modulus=2e5, poisson_ratio=0.3, boundaries=boundaries
    )
    model = cefem.Model(solid, cefem.Sensors.product(points[rows], component=["x", "y"]))

    def misfit(values):
        moved = rigid_motion(points[rows], values[2:4], values[4] / 40) if len(values) > 2 else 0
        strained = model(youngs_modulus=1e5 * values[0], poisson_ratio=values[1])
        return 1000 * (strained - (measured[rows] - moved).ravel())

    fixed, free = (least_squares(misfit, start) for start in ([2, 0.3], [2, 0.3, 0, 0, 0]))
    assert fixed.x[0] < 1.9
    assert free.x[0] == pytest.approx(2.185, rel=0.015)
    assert free.fun.std() < min(0.7, fixed.fun.std() / 4)


def test_a_made_up_file_gives_back_its_constants_and_its_bad_lines(
    example, mesh, points, tmp_path, monkeypatch
):
    measured = example.strip(mesh, points)(youngs_modulus=1.9e5, poisson_ratio=0.27).reshape(-1, 2)
    measured += rigid_motion(points, [0.01, -0.004], 1e-4)
    measured += np.random.default_rng(1).normal(0, 0.0004, measured.shape)
    points[3], measured[10, 1] = (0.0, 1.0), 0.03
    np.savetxt(
        tmp_path / example.FILE,
        np.hstack([points + example.HOLE, measured]),
        delimiter=",",
        header="x,y,u,v",
    )
    monkeypatch.setattr(cefem, "write_results", lambda posterior, out, model: None)
    record = example.main(tmp_path, tmp_path, seed=0)
    assert record["lines_left_out"] == {"outside": [5], "outlier": [12]}
    fit = record["fits"]["without outliers"]
    assert fit["warnings"] == []
    for name, truth in [("youngs_modulus", 1.9e5), ("poisson_ratio", 0.27), ("noise_std", 0.0004)]:
        assert abs(fit[name]["mean"] - truth) < 3 * fit[name]["std"] < 0.2 * truth
