import json
from pathlib import Path

import numpy as np
import pytest
from cases import cubic

import cefem
from cefem.files.archive import save_posterior
from cefem.mesh.shapes import rectangle

STORED = Path(__file__).parent / "stored"


def plate_posterior(**options):
    mesh = rectangle(2)
    physics = cefem.Diffusion(mesh, conductivity=1, boundaries=[cefem.Boundary("left", value=0)])
    return cefem.identify(
        cefem.Model(physics, cefem.Sensors([[0.5, 0.5], [1, 1]]), engine="builtin"),
        prior={
            "conductivity": cefem.RandomField(mesh, mean=1, std=0.2, length=1, modes=2),
            "source": cefem.Uniform(0.5, 2),
        },
        **options,
    )


def assert_same(loaded, posterior):
    for name in ("warnings", "diagnostics", "settings", "solves", "solves_reused"):
        assert getattr(loaded, name) == getattr(posterior, name)
    for name in posterior.prior:
        np.testing.assert_allclose(loaded.mean[name], posterior.mean[name], rtol=1e-12)
        np.testing.assert_allclose(loaded.covariance(name), posterior.covariance(name), rtol=1e-9)
        np.testing.assert_allclose(loaded.sample(3)[name], posterior.sample(3)[name], rtol=1e-12)
    np.testing.assert_array_equal(loaded.residuals, posterior.residuals)
    np.testing.assert_equal(loaded.surrogate.sobol(), posterior.surrogate.sobol())


@pytest.mark.parametrize(
    ("noise", "method"),
    [
        ({"std": cefem.LogNormal(0.05, 0.02)}, None),
        ({"covariance": [[0.01, 0.005], [0.005, 0.01]]}, cefem.Ensemble()),
        ({"noise": lambda y, v: y * (1 + 0.1 * v)}, cefem.Linear()),
    ],
)
def test_a_posterior_opens_as_it_was_saved(tmp_path, noise, method):
    observations = cefem.Observations([0.4, 0.5], labels=["<a>", "$array"], **noise)
    posterior = plate_posterior(observations=observations, method=method, max_solves=60)
    save_posterior(posterior, tmp_path)
    loaded = cefem.load(tmp_path)
    assert_same(loaded, posterior)
    assert loaded.observations.labels == ["<a>", "$array"]
    meshes = [each.prior["conductivity"].mesh for each in (loaded, posterior)]
    assert meshes[0].fingerprint == meshes[1].fingerprint
    np.testing.assert_equal(loaded.solution.variance, posterior.solution.variance)


def test_a_posterior_stored_in_format_1_opens_whole():
    loaded = cefem.load(STORED / "format_1")
    expected = json.loads((STORED / "format_1" / "expected.json").read_text())
    for name, (mean, std) in expected["unknowns"].items():
        np.testing.assert_allclose([loaded.mean[name], loaded.std[name]], [mean, std], rtol=1e-9)
    np.testing.assert_allclose(loaded.predicted, expected["predicted"])
    np.testing.assert_allclose(loaded.solution.mean["temperature"], expected["temperature"])
    rule = loaded.expectation(lambda conductivity, source: source)
    assert rule == pytest.approx(expected["expected_source"])
    assert loaded.warnings == expected["warnings"]
    assert "left" in loaded.prior["conductivity"].mesh.boundaries


def test_missing_damaged_and_newer_files_are_told_apart(tmp_path):
    with pytest.raises(cefem.InputError, match="does not exist"):
        cefem.load(tmp_path)
    path = tmp_path / "posterior.npz"
    save_posterior(cubic(cefem.Ensemble(), max_solves=50), tmp_path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(cefem.InputError, match="damaged"):
        cefem.load(tmp_path)
    np.savez(path, tree=np.frombuffer(b'{"format_version": 2}', np.uint8))
    with pytest.raises(cefem.InputError, match="format version 2"):
        cefem.load(tmp_path)


def test_pickled_content_is_not_loaded(tmp_path):
    np.savez(tmp_path / "posterior.npz", tree=np.array([{"format_version": 1}], dtype=object))
    with pytest.raises(cefem.InputError, match="allow_pickle"):
        cefem.load(tmp_path)
