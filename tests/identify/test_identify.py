import numpy as np
import pytest
from cases import LinearGaussian, cubic
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cefem
from cefem.mesh.shapes import rectangle

METHODS = [cefem.Linear(), cefem.Quadratic(), cefem.Ensemble(), cefem.Iterated()]


@settings(max_examples=16)
@given(st.sampled_from(METHODS), st.integers(10, 90), st.sampled_from([2, 6, 14]), st.booleans())
def test_every_call_is_counted_and_within_the_budget(method, budget, modes, remainder):
    calls = []

    def model(k):
        calls.append(k)
        return k[[0, 7, 20]] ** 2

    field = cefem.RandomField(
        rectangle(4), mean=1, std=0.2, length=0.5, modes=modes, remainder=remainder
    )
    posterior = cefem.identify(
        model,
        prior={"k": field},
        observations=cefem.Observations([1, 1.2, 0.9], std=0.1),
        method=method,
        max_solves=budget,
    )
    assert posterior.solves == len(calls) <= budget
    assert np.isfinite(posterior.std["k"]).all()


def test_the_seed_alone_decides_the_result():
    first, again, other = (
        cubic(seed=seed, workers=workers, max_solves=80).sample(5)["x"]
        for seed, workers in [(1, 1), (1, 2), (2, 1)]
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_some_failed_solves_are_borne_and_reported(method):
    case = LinearGaussian(3, 5)
    healthy = case.model
    case.model = lambda x: healthy(x) if int(1e6 * abs(x.sum())) % 12 else np.full(5, np.nan)
    posterior = case.identify(method)
    np.testing.assert_allclose((posterior.mean["x"] - case.mean) / case.std, 0, atol=0.15)
    assert "failed" in " ".join(posterior.warnings)


class SeenField:
    """Readings of a Gaussian field itself, whose posterior is kriging."""

    def __init__(self, modes):
        mesh = rectangle(8)
        self.field = cefem.RandomField(
            mesh,
            mean=2,
            std=3,
            length=0.4,
            distribution="normal",
            covariance="exponential",
            modes=modes,
        )
        self.nodes = [10, 16, 40, 64, 70]
        self.values = np.array([1.0, 4.0, 2.5, -1.0, 3.0])
        self.prior = prior = 9 * np.exp(
            -np.linalg.norm(mesh.points[:, None] - mesh.points, axis=-1) / 0.4
        )
        self.gain = prior[:, self.nodes] @ np.linalg.inv(
            prior[self.nodes][:, self.nodes] + 0.25 * np.eye(5)
        )
        self.mean = 2 + self.gain @ (self.values - 2)
        self.covariance = prior - self.gain @ prior[self.nodes]

    def identify(self, **options):
        return cefem.identify(
            lambda k: k[self.nodes],
            prior={"k": self.field},
            observations=cefem.Observations(self.values, std=0.5),
            **options,
        )


def test_a_field_with_every_mode_is_kriged():
    case = SeenField(81)
    posterior = case.identify()
    np.testing.assert_allclose(posterior.mean["k"], case.mean, atol=1e-8)
    np.testing.assert_allclose(posterior.covariance("k"), case.covariance, atol=1e-8)
    exact = stats.norm.ppf([[0.05], [0.95]], case.mean, np.sqrt(np.diag(case.covariance)))
    np.testing.assert_allclose(posterior.quantile("k", [0.05, 0.95]), exact, atol=0.15)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Ensemble(), cefem.Iterated()], ids=repr)
def test_modes_left_out_count_as_noise_and_return_to_the_variance(method):
    case = SeenField(6)
    posterior = case.identify(method=method)
    modes = 3 * case.field.modes_at() * np.sqrt(case.field.eigenvalues)
    left_out, seen = case.prior - modes @ modes.T, modes[case.nodes]
    noise = 0.25 * np.eye(5) + left_out[case.nodes][:, case.nodes]
    covariance = np.linalg.inv(np.eye(6) + seen.T @ np.linalg.solve(noise, seen))
    mean = 2 + modes @ covariance @ seen.T @ np.linalg.solve(noise, case.values - 2)
    std = np.sqrt(np.diag(modes @ covariance @ modes.T + left_out))
    np.testing.assert_allclose(posterior.std["k"], std, rtol=0.08)
    np.testing.assert_allclose((posterior.mean["k"] - mean) / std, 0, atol=0.25)
    kriged_std = np.sqrt(np.diag(case.covariance))
    np.testing.assert_allclose(posterior.predicted, case.mean[case.nodes], atol=0.1)
    np.testing.assert_allclose(posterior.predicted_std, kriged_std[case.nodes], rtol=0.05)
    assert posterior.warnings == []


def test_samples_moments_and_quantiles_tell_one_story():
    field = cefem.RandomField(rectangle(3), mean=2, std=1, length=0.4, modes=5)
    posterior = cefem.identify(
        lambda k, c: c * k[[0, 9]],
        prior={"k": field, "c": cefem.Uniform(1, 2)},
        observations=cefem.Observations([2.0, 4.0], std=0.5),
    )
    draws = posterior.sample(100_000, seed=3)
    for name, values in draws.items():
        np.testing.assert_allclose(values.mean(axis=0), posterior.mean[name], rtol=0.01)
        np.testing.assert_allclose(values.std(axis=0), posterior.std[name], rtol=0.02)
        np.testing.assert_allclose(
            np.cov(values.T), posterior.covariance(name).squeeze(), atol=0.03
        )
        np.testing.assert_allclose(
            np.quantile(values, 0.9, axis=0), posterior.quantile(name, 0.9), rtol=0.025
        )
    pushed = posterior.push(lambda k, c: c * k[:2], 7, seed=5)
    few = posterior.sample(7, seed=5)
    np.testing.assert_allclose(pushed, few["c"][:, None] * few["k"][:, :2])


def test_predictions_of_a_linear_model_are_kalmans():
    case = LinearGaussian(correlation=0.5)
    posterior = case.identify()
    np.testing.assert_allclose(
        posterior.residuals, case.values - case.matrix @ case.mean, atol=1e-8
    )
    variance = np.diag(case.matrix @ case.covariance @ case.matrix.T)
    np.testing.assert_allclose(posterior.predicted_std**2, variance, atol=1e-8)


def test_propagate_gives_the_closed_form_moments_and_sobol_indices():
    surrogate = cefem.propagate(
        lambda a, b: [a * b, b], prior={"a": cefem.Normal(2, 1), "b": cefem.Normal(1, 3)}
    )
    assert surrogate.mean == pytest.approx([2, 1])
    assert surrogate.std**2 == pytest.approx([46, 9])
    assert surrogate.sobol()["a"] == pytest.approx([1 / 46, 0])
    assert surrogate.sobol(total=True)["b"] == pytest.approx([45 / 46, 1])
    assert surrogate.error == pytest.approx([0, 0], abs=1e-10)


def test_the_surrogates_error_is_measured_on_fresh_solves():
    surrogate = cefem.propagate(
        np.vectorize(lambda x: abs(x)), prior={"x": cefem.Normal(0, 1)}, chaos_degree=1
    )
    assert surrogate.error[0] == pytest.approx(np.sqrt(1 - 2 / np.pi), rel=0.25)


def never(x):
    raise AssertionError("solved before the input was checked")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {}}, "name the unknowns"),
        ({"prior": {"x": 1.0}}, "Normal, LogNormal"),
        ({"prior": {"y": cefem.Normal(0, 1)}}, "one keyword for each"),
        ({"prior": {"x": cefem.Normal(np.zeros(6000), 1)}}, "limit is 5,000"),
        ({"observations": [1.0]}, "cefem.Observations"),
        ({"method": cefem.Linear}, "brackets"),
        ({"max_solves": 3}, "max_solves"),
        ({"seed": -1}, "seed"),
        ({"check_mesh": True}, "check_mesh needs"),
        ({"method": cefem.Ensemble(members=900), "max_solves": 100}, "members is 900"),
        ({"method": cefem.MCMC(), "max_solves": 100}, "too small"),
        ({"method": cefem.Galerkin(basis=lambda y: y.sum())}, "basis must map"),
        ({"observations": cefem.Observations(1, noise=np.add)}, "need Gaussian noise"),
        (
            {
                "observations": cefem.Observations(1, std=cefem.LogNormal(1, 1)),
                "method": cefem.Linear(),
            },
            "cannot infer the noise",
        ),
    ],
)
def test_bad_input_is_refused_before_any_solve(options, message):
    healthy = {"prior": {"x": cefem.Normal(0, 1)}, "observations": cefem.Observations(1, std=1)}
    with pytest.raises(cefem.InputError, match=message):
        cefem.identify(never, **(healthy | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"std": [1, 0]}, r"std\[1\] must be positive"),
        ({"std": [1, 1, 1]}, "each of the 2 readings"),
        ({"std": cefem.Normal(1, 1)}, "LogNormal"),
        ({"covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": [1, 1]}, "shape"),
        ({"noise": lambda y, v: y}, "depend on v"),
        ({"noise": lambda y, v: v[:, 0]}, "shape of y"),
        ({"std": 1, "labels": ["a"]}, "1 labels for 2"),
    ],
)
def test_bad_noise_is_named(options, message):
    with pytest.raises(cefem.InputError, match=message):
        cefem.Observations([1.0, 2.0], **options)
