"""The default method against Markov chains on the true model, exact values and known truths.

    python scripts/benchmark_accuracy.py [CASE ...] [--seeds 5] [--chains FOLDER]

Errors are root mean squares over the nodes for the logarithm of the field: of its mean in
posterior std, and of its std relative to the chain's.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cefem
from cefem.mesh.shapes import rectangle

ROOT = Path(__file__).resolve().parents[1]
sys.path += [str(ROOT / "problems"), str(ROOT / "tests")]

import cases  # noqa: E402
import cooks_membrane  # noqa: E402


def square(sensors_per_side: int = 5, cells: int = 20) -> cefem.Model:
    """−∇·(κ ∇u) = 10 on the unit square, with u = 0 around it."""
    ticks = np.arange(1, sensors_per_side + 1) / (sensors_per_side + 1)
    physics = cefem.Diffusion(
        rectangle(cells), conductivity=1, source=10, boundaries=[cefem.Boundary("all", value=0)]
    )
    return cefem.Model(physics, cefem.Sensors([(x, y) for x in ticks for y in ticks]))


class Experiment:
    """Readings of a truth drawn from the prior; by default the noise is 1 % of their mean."""

    def __init__(self, model, name, field, seed, noise=None):
        self.model, self.name, self.field, self.seed = model, name, field, seed
        self.truth = field.sample(1, seed=1000 + seed)[0]
        exact = model(**{name: self.truth})
        self.noise = noise or 0.01 * np.abs(exact).mean()
        self.readings = exact + np.random.default_rng(seed).normal(0, self.noise, len(exact))

    def identify(self, max_solves, method=None, seed_shift=0):
        return cefem.identify(
            self.model,
            prior={self.name: self.field},
            observations=cefem.Observations(self.readings, std=self.noise),
            method=method,
            max_solves=max_solves,
            seed=self.seed + seed_shift,
        )

    def log_moments(self, posterior):
        values = np.log(posterior.sample(30_000)[self.name])
        return np.array([values.mean(axis=0), values.std(axis=0)])

    def chain(self, solves, path):
        """The reference moments, kept in `path` since they are the costly part."""
        if not path.exists():
            chain = self.identify(solves, cefem.MCMC(chains=32), seed_shift=100)
            sizes = chain.diagnostics["effective_sample_sizes"]
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, moments=self.log_moments(chain), size=min(sizes))
        with np.load(path) as stored:
            return stored["moments"], float(stored["size"])

    def es_mda(self, members=2000, assimilations=5):
        from iterative_ensemble_smoother import ESMDA

        rng = np.random.default_rng(self.seed)
        variances = np.full(len(self.readings), self.noise**2)
        smoother = ESMDA(variances, self.readings, alpha=assimilations, seed=rng)
        ensemble = rng.standard_normal((self.field.size, members))
        for _ in range(assimilations):
            fields = self.field.transform(ensemble.T)
            predictions = np.array([self.model(**{self.name: each}) for each in fields])
            smoother.prepare_assimilation(Y=predictions.T, truncation=1.0)
            ensemble = smoother.assimilate_batch(X=ensemble)
        values = np.log(self.field.transform(ensemble.T))
        return np.array([values.mean(axis=0), values.std(axis=0)])


def diffusion(modes, seed, remainder=False, sensors_per_side=5):
    model, log_std = square(sensors_per_side), 1.0
    mean = np.exp(log_std**2 / 2)
    field = cefem.RandomField(
        model.mesh,
        mean=mean,
        std=mean * np.sqrt(np.expm1(log_std**2)),
        length=0.3,
        modes=modes,
        remainder=remainder,
    )
    return Experiment(model, "conductivity", field, seed)


def cook(seed):
    model = cooks_membrane.membrane()
    field = cooks_membrane.shear_modulus(model.mesh, remainder=False)
    return Experiment(model, "shear_modulus", field, seed, cooks_membrane.NOISE)


def errors(moments, reference):
    gaps = (moments - reference) / reference[1]
    return np.sqrt(np.mean(gaps**2, axis=1))


def report(label, rows):
    """`rows` holds the two errors, the solves and whether it warned, for each seed."""
    median, worst, warned = np.median(rows, axis=0), np.max(rows, axis=0), np.sum(rows, axis=0)[3]
    print(
        f"{label:32} mean {median[0]:6.3f} (worst {worst[0]:6.3f})   std {median[1]:6.1%} "
        f"(worst {worst[1]:6.1%})   solves ≤ {worst[2]:<6.0f} warned {warned:.0f}/{len(rows)}",
        flush=True,
    )


def against_chains(label, make, budget, chain_solves, options, rivals=()):
    rows, sizes = {}, []
    for seed in range(options.seeds):
        experiment = make(seed)
        path = options.chains / f"{label.replace(' ', '_')}_{seed}.npz"
        reference, size = experiment.chain(chain_solves, path)
        sizes.append(size)
        for method in (cefem.Iterated(), *rivals):
            if method == "ES-MDA":
                name, row = method, [*errors(experiment.es_mda(), reference), 10_000, 0]
            else:
                posterior = experiment.identify(budget, method)
                row = [*errors(experiment.log_moments(posterior), reference), posterior.solves]
                name, row = type(method).__name__, [*row, bool(posterior.warnings)]
            rows.setdefault(name, []).append(row)
    for name, values in rows.items():
        report(f"{label}, {name}", values)
    print(f"{label}: chains of {chain_solves} solves are worth ≥ {min(sizes):.0f} samples")


def small_cases(options):
    mean, variance = cases.CUBIC_BAYES
    rows = []
    for seed in range(options.seeds):
        run = cases.cubic(seed=seed)
        shift, ratio = (run.mean["x"] - mean) / variance**0.5, run.std["x"] ** 2 / variance
        rows.append([abs(shift), abs(ratio - 1), run.solves, bool(run.warnings)])
    report("cubic (variance for std)", rows)
    for name in cases.AWKWARD:
        results = [cases.awkward(name, seed=seed) for seed in range(options.seeds)]
        report(name, [[*missed, run.solves, bool(run.warnings)] for run, *missed in results])


def coverage(options):
    inside, warned = [], 0
    for seed in range(20 * options.seeds):
        experiment = diffusion(20, seed, remainder=True)
        posterior = experiment.identify(600)
        low, high = posterior.quantile("conductivity", [0.05, 0.95])
        inside.append(np.mean((low <= experiment.truth) & (experiment.truth <= high)))
        warned += bool(posterior.warnings)
    print(
        f"{len(inside)} truths from the untruncated prior: 90 % bands hold {np.mean(inside):.1%} "
        f"± {np.std(inside) / len(inside) ** 0.5:.1%} of the nodes; {warned} runs warned"
    )


def algebra(options):
    experiment = diffusion(20, 0, sensors_per_side=16)
    start = time.process_time()
    posterior = experiment.identify(600)
    print(
        f"20 modes, 256 readings: {time.process_time() - start:.1f} s of CPU, its "
        f"{posterior.solves} solves included; {len(posterior.warnings)} warnings"
    )


RIVALS = (cefem.Linear(), cefem.Quadratic(), "ES-MDA")
CASES = {
    "diffusion": lambda o: against_chains(
        "20 modes", lambda seed: diffusion(20, seed), 600, 40_000, o, RIVALS
    ),
    "cook": lambda o: against_chains("Cook", cook, 400, 5000, o),
    "modes": lambda o: against_chains(
        "200 modes", lambda seed: diffusion(200, seed), 3000, 15_000, o
    ),
    "small": small_cases,
    "coverage": coverage,
    "algebra": algebra,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--chains", type=Path, default=Path("out/chains"), help="kept references")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for case in arguments.cases or CASES:
            CASES[case](arguments)
