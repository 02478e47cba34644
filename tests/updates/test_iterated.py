import numpy as np
import pytest
from cases import AWKWARD, CUBIC_BAYES, LinearGaussian, awkward, cubic
from scipy import signal, stats

import cefem
from cefem.updates.chains import effective_sample_size, scale_reduction
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.law import Law
from cefem.updates.noise import Noise
from cefem.updates.peaks import PeakSearch
from cefem.updates.problem import InverseProblem


@pytest.mark.parametrize(
    "method", [None, cefem.MCMC(), cefem.MCMC(on="surrogate")], ids=["default", "mcmc", "surrogate"]
)
def test_the_cubic_example_gives_bayes_quietly(method):
    posterior = cubic(method)
    assert posterior.mean["x"] == pytest.approx(CUBIC_BAYES[0], abs=0.05 * CUBIC_BAYES[1] ** 0.5)
    assert posterior.std["x"] ** 2 == pytest.approx(CUBIC_BAYES[1], rel=0.1)
    assert posterior.warnings == []


def test_it_stops_by_itself():
    posterior = cubic(max_solves=100_000)
    assert posterior.solves < 300
    assert posterior.diagnostics["converged"]


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_posteriors_are_met(name):
    _, shift, spread = awkward(name)
    assert shift < 0.1
    assert spread < 0.1


@pytest.mark.parametrize("name", AWKWARD)
def test_a_single_update_warns_on_awkward_posteriors(name):
    assert awkward(name, cefem.Quadratic())[0].warnings


class Warped:
    """y = exp(A x) + noise, whose posterior importance sampling in y gives independently."""

    def __init__(self, dimension=10):
        rng = np.random.default_rng(1)
        self.mixing = rng.normal(size=(6, dimension)) / np.sqrt(dimension)
        self.values = self.model(rng.normal(size=dimension)) + 0.02 * rng.normal(size=6)
        self.prior = {"x": cefem.Normal(np.zeros(dimension), 1.0)}
        # The readings fix z = mixing x through a monotonic map, so z can be drawn from them.
        readings = self.values + 0.02 * rng.normal(size=(200_000, 6))
        z = np.log(readings)
        gram = self.mixing @ self.mixing.T
        weights = stats.multivariate_normal(cov=gram).pdf(z) / readings.prod(axis=1)
        lift = np.linalg.solve(gram, self.mixing)
        self.mean = np.average(z, axis=0, weights=weights) @ lift
        informed = lift.T @ np.cov(z.T, aweights=weights) @ lift
        self.std = np.sqrt(np.diag(informed + np.eye(dimension) - self.mixing.T @ lift))

    def model(self, x):
        return np.exp(self.mixing @ x)

    def identify(self, **options):
        observations = cefem.Observations(self.values, std=0.02)
        return cefem.identify(self.model, prior=self.prior, observations=observations, **options)


@pytest.mark.parametrize("method", [None, cefem.MCMC()], ids=["default", "mcmc"])
def test_sharp_nonlinear_readings_in_many_dimensions_give_bayes(method):
    case = Warped()
    posterior = case.identify(method=method)
    np.testing.assert_allclose((posterior.mean["x"] - case.mean) / case.std, 0, atol=0.07)
    np.testing.assert_allclose(posterior.std["x"], case.std, rtol=0.05)
    assert posterior.warnings == []


def test_chains_on_the_model_are_right_where_the_surrogate_is_not():
    def ripples(x):
        return x + 0.3 * np.sin(300 * x)

    posterior = cefem.identify(
        ripples,
        prior={"x": cefem.Normal(0, 1)},
        observations=cefem.Observations([1.0], std=0.1),
        method=cefem.MCMC(),
        max_solves=8000,
    )
    misfits = ripples(posterior.sample(5000)["x"]) - 1
    assert misfits.std() == pytest.approx(0.1, rel=0.1)


def test_short_chains_say_so():
    posterior = Warped().identify(method=cefem.MCMC(), max_solves=360)
    assert "chains have not converged" in " ".join(posterior.warnings)


def test_a_spent_budget_is_reported():
    assert "budget" in " ".join(Warped().identify(max_solves=50).warnings)


def test_two_peaks_in_many_dimensions_keep_their_shares():
    posterior = cefem.identify(
        lambda x: np.append(x[0] ** 2, x[1:]),
        prior={"x": cefem.Normal([0.5] + [0] * 9, 1)},
        observations=cefem.Observations([2] + [0] * 9, std=0.05),
    )
    expected = 1 / (1 + np.exp(-np.sqrt(2)))
    assert np.mean(posterior.sample(4000)["x"][:, 0] > 0) == pytest.approx(expected, abs=0.04)


def test_a_thin_curved_sheet_is_sampled_to_its_ends():
    posterior = cefem.identify(
        lambda x: np.append(x[0] * x[1] + x[2], x[3:]),
        prior={"x": cefem.Normal(np.zeros(10), 1)},
        observations=cefem.Observations([0.5] + [0] * 7, std=0.05),
    )
    a, b = np.meshgrid(*[np.linspace(-6, 6, 401)] * 2)
    density = stats.norm.pdf(a) * stats.norm.pdf(b) * stats.norm.pdf(a * b, 0.5, np.hypot(1, 0.05))
    assert posterior.std["x"][:2] == pytest.approx(
        np.average(a**2, weights=density) ** 0.5, rel=0.05
    )


def test_a_peak_that_the_rounds_lose_is_reported():
    def finds_rival(power):
        def solve(points, label):
            return (points**power - 1) / 0.02, np.ones(len(points), bool)

        problem = InverseProblem(6, Noise(np.zeros(6), np.ones(6)), solve, 0, False, 0)
        one_peak = Law.gaussian(np.ones(6), 0.02 / power * np.eye(6), np.random.default_rng(0))
        return PeakSearch(problem, Discrepancy.none(6), 1.0, 300).finds_rival(one_peak)

    assert finds_rival(2)
    assert not finds_rival(3)


@pytest.mark.parametrize("prior", [cefem.LogNormal(1.0, 2.0), cefem.Uniform(0.0, 30.0)], ids=repr)
def test_an_unknown_noise_level_gets_its_exact_posterior(prior):
    case = LinearGaussian(5, 30)
    posterior = cefem.identify(
        case.model, prior={"x": case.prior}, observations=cefem.Observations(case.values, std=prior)
    )
    normal = np.linspace(-4, 2, 1500)
    levels, signal_covariance = (
        prior.from_normal(normal),
        case.matrix * case.prior.std**2 @ case.matrix.T,
    )
    variances, axes = np.linalg.eigh(signal_covariance)
    along = (case.values - case.matrix @ case.prior.mean) @ axes
    evidence = stats.norm.logpdf(along, scale=np.sqrt(variances + levels[:, None] ** 2)).sum(axis=1)
    weights = np.exp(evidence - normal**2 / 2)
    mean, std = np.average(levels, weights=weights), np.cov(levels, aweights=weights, ddof=0) ** 0.5
    assert posterior.mean["noise_std"] == pytest.approx(mean, abs=0.06 * std)
    assert posterior.std["noise_std"] == pytest.approx(std, rel=0.06)
    np.testing.assert_allclose(posterior.noise_std, posterior.mean["noise_std"])
    assert posterior.warnings == []


def test_effective_sample_size_of_an_autoregression_is_the_closed_form():
    shocks = np.random.default_rng(0).normal(size=(20_000, 4, 1))
    chains = signal.lfilter([1], [1, -0.8], shocks, axis=0)
    assert effective_sample_size(chains)[0] == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    assert scale_reduction(chains)[0] < 1.01 < scale_reduction(chains + np.arange(4)[:, None])[0]


@pytest.mark.parametrize("samples", [20, 60, 400])
def test_an_estimated_error_covers_fresh_errors_even_from_few_samples(samples):
    rng = np.random.default_rng(0)
    scales = 30 * 0.9 ** np.arange(40)
    error = Discrepancy.estimate(scales * rng.normal(size=(samples, 40)))
    fresh = np.hypot(scales, 1) * rng.normal(size=(2000, 40))
    assert np.mean(error.power(fresh, -0.5) ** 2) == pytest.approx(1, abs=0.35)


def test_a_step_into_exponential_growth_is_shortened():
    # In ln x the model is linear, so with small noise the posterior is known.
    matrix = np.random.default_rng(0).normal(0.6, 0.15, (30, 12))
    readings = np.exp(matrix @ np.full(12, 0.9))
    posterior = cefem.identify(
        lambda x: np.exp(matrix @ x),
        prior={"x": cefem.Normal(np.zeros(12), 1.0)},
        observations=cefem.Observations(readings, std=0.01 * readings),
    )
    covariance = np.linalg.inv(np.eye(12) + matrix.T @ matrix / 0.01**2)
    mean, std = covariance @ matrix.T @ np.log(readings) / 0.01**2, np.diag(covariance) ** 0.5
    assert np.abs((posterior.mean["x"] - mean) / std).max() < 0.1
    assert posterior.std["x"] == pytest.approx(std, rel=0.05)
    assert posterior.warnings == []
