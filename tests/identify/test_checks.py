import numpy as np
import pytest
from cases import LinearGaussian, cubic

import cefem
from cefem.mesh.shapes import rectangle

METHODS = [cefem.Linear(), cefem.Ensemble(), cefem.Iterated()]


def said(posterior):
    return " ".join(posterior.warnings)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_healthy_runs_stay_quiet(method):
    runs = [LinearGaussian(6, 15, seed).identify(method, seed=seed) for seed in range(20)]
    assert [run.warnings for run in runs if run.warnings] == []


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_understated_noise_is_reported(method):
    case = LinearGaussian(3, 40)
    case.noise /= 9
    assert "times the stated noise" in said(case.identify(method))


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_reading_that_contradicts_the_others_is_named(method):
    case = LinearGaussian(3, 60)
    case.values[17] += 8 * np.sqrt(case.noise[17, 17])
    posterior = case.identify(method)
    assert "reading 17" in said(posterior)
    assert posterior.diagnostics["outliers"] == [17]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_readings_that_contradict_the_prior_name_the_unknown(method):
    posterior = cefem.identify(
        lambda near, far: [near, far],
        prior={"near": cefem.Normal(0, 1), "far": cefem.Normal(0, 1)},
        observations=cefem.Observations([0.3, 6.0], std=0.1),
        method=method,
    )
    assert "contradict the prior" in said(posterior)
    assert "'far'" in said(posterior)


def test_readings_beyond_a_bounded_prior_are_reported():
    posterior = cefem.identify(
        lambda x: x, prior={"x": cefem.Uniform(0, 1)}, observations=cefem.Observations(2, std=0.05)
    )
    assert "stated noise" in said(posterior)


@pytest.mark.parametrize("method", [cefem.Linear(), cefem.Quadratic(), cefem.Ensemble()], ids=repr)
def test_a_posterior_that_is_not_bayes_says_so_with_the_remedy(method):
    assert "importance weights" in said(cubic(method))
    assert "Iterated" in said(cubic(method))


def test_a_poor_surrogate_is_reported():
    assert "surrogate misses" in said(cubic(cefem.Linear(chaos_degree=1)))


def test_too_few_solves_to_check_are_reported():
    assert "too few to vouch" in said(cubic(max_solves=20))


def test_noise_that_cannot_be_checked_is_reported():
    observations = cefem.Observations([0.1, 0.2], noise=lambda y, v: y + v.cumsum(axis=1))
    posterior = cefem.identify(
        lambda x: x,
        prior={"x": cefem.Normal([0, 0], 1)},
        observations=observations,
        method=cefem.Linear(),
    )
    assert "could not be checked" in said(posterior)


@pytest.mark.parametrize(("cells", "is_too_coarse"), [(4, True), (24, False)])
def test_the_mesh_check_compares_the_mesh_error_with_the_noise(cells, is_too_coarse):
    physics = cefem.Diffusion(
        rectangle(cells), conductivity=1, source=10, boundaries=[cefem.Boundary("all", value=0)]
    )
    posterior = cefem.identify(
        cefem.Model(physics, cefem.Sensors([[0.5, 0.5]]), engine="builtin"),
        prior={"conductivity": cefem.LogNormal(1, 0.2)},
        observations=cefem.Observations([0.7367], std=0.01),
        max_solves=100,
        check_mesh=True,
    )
    assert ("mesh error exceeds" in said(posterior)) == is_too_coarse
    assert (posterior.diagnostics["mesh_error"] > 1) == is_too_coarse
    assert posterior.solves <= 100


def bent_bar(readings, std, sign=1.0):
    def deflections(stiffness):
        if not 1e-3 < stiffness < 1e3:
            raise ValueError("it cannot be solved")
        return sign * np.linspace(0.1, 1, 12) ** 2 / stiffness

    prior = {"stiffness": cefem.LogNormal(1.0, 0.2)}
    observations = cefem.Observations(readings, std=std)
    return cefem.identify(deflections, prior=prior, observations=observations, max_solves=150)


BENT = np.linspace(0.1, 1, 12) ** 2 + np.random.default_rng(0).normal(0, 0.01, 12)


@pytest.mark.parametrize("factor, is_wrong", [(1.0, False), (-1.0, True), (1e-6, True)])
def test_an_inferred_noise_level_does_not_hide_a_wrong_sign_or_unit(factor, is_wrong):
    posterior = bent_bar(BENT, cefem.Uniform(0.001, 2.0), sign=factor)
    assert ("explains little of the readings" in said(posterior)) == is_wrong


def test_repeated_readings_of_one_number_are_explained_well_enough():
    readings = np.random.default_rng(0).normal(3.0, 0.5, 12)
    posterior = cefem.identify(
        lambda x: np.full(12, x),
        prior={"x": cefem.Normal(2.0, 2.0)},
        observations=cefem.Observations(readings, std=cefem.LogNormal(0.5, 0.5)),
        max_solves=100,
    )
    assert posterior.warnings == []


def test_a_wild_reading_that_ends_the_run_is_named():
    readings = BENT.copy()
    readings[7] = 99_999
    with pytest.raises(cefem.SolveError, match=r"near 1 of the 12 readings: reading 7 is 99999"):
        bent_bar(readings, 0.01)


def test_a_missing_load_is_named_before_all_that_follows_from_it():
    first = bent_bar(BENT, 0.001, sign=0.0).warnings[0]
    assert first.startswith("No draw from the prior comes near") and "loads" in first
