"""The default method on everyday calibrations with drawn priors, truths and noise.

    python scripts/benchmark_calibrations.py [--seeds 5] [NAME ...]

The reference shares no code with cefem: tempered particles with differential-evolution moves on
the true model. A run is right if every mean is within 0.15 std and every std within 15 %.
"""

import argparse
from collections import Counter

import numpy as np
from scipy.special import exp1, logsumexp, ndtr, softmax
from threadpoolctl import threadpool_limits

import cefem

T = np.linspace(0.1, 3, 20)
PARTICLES = 3000


def marginal():
    """ln Σ misfit², and the log likelihood there with a noise level exp(N(0, 1)) integrated out."""
    logs, level = np.linspace(-5, 30, 2000), np.linspace(-6, 16, 1000)[:, None]
    return logs, logsumexp(-np.exp(logs - 2 * level) / 2 - len(T) * level - level**2 / 2, axis=0)


MARGINAL = marginal()


def layers(count):
    """Temperatures in a wall of `count` conductivities with a unit flux through it."""
    depths = np.clip(np.linspace(0, count, 21)[1:] - np.arange(count)[:, None], 0, 1)
    return count, lambda *k: (1 / np.concatenate(k, axis=1)) @ depths


# name: the number of unknowns, which are near 1, and the readings (n, 20) for columns (n, 1).
MODELS = {
    "Theis": (2, lambda k, s: exp1(0.1 * s / (k * T)) / k),
    "Michaelis-Menten": (2, lambda v, k: v * T / (3 * k + T)),
    "logistic growth": (3, lambda a, r, t: a / (1 + np.exp(-3 * r * (T - t)))),
    "a product": (3, lambda e, a, c: T / (e * a) + c),
    "oscillator": (4, lambda a, d, w, p: a * np.exp(-d * T / 2) * np.cos(2 * w * T + p)),
    "Voce hardening": (4, lambda y, q, b, h: y + q * (1 - np.exp(-b * T)) + 0.2 * h * T),
    "two decays": (5, lambda a, r, b, s, c: a * np.exp(-4 * r * T) + b * np.exp(-s * T / 2) + c),
    "3 layers": layers(3),
    "7 layers": layers(7),
    "12 layers": layers(12),
    "30 layers": layers(30),
}


class Calibration:
    """Unknowns are uniform or lognormal; the noise is 0.1 % to 3 %, and half the time inferred."""

    def __init__(self, name, seed):
        self.rng = rng = np.random.default_rng([seed, *name.encode()])
        (self.count, self.model), self.seed = MODELS[name], seed
        self.is_uniform, self.widths = (
            rng.random(self.count) < 0.5,
            rng.uniform(0.2, 0.7, self.count),
        )
        exact = self.predict(rng.normal(size=(1, self.count)))[0]
        self.noise = np.abs(exact).mean() * 10 ** rng.uniform(-3, -1.5)
        self.readings, self.infers_noise = rng.normal(exact, self.noise), rng.random() < 0.5

    def values(self, normal):
        uniform = 1 + self.widths * (2 * ndtr(normal) - 1)
        return np.where(self.is_uniform, uniform, np.exp(self.widths * normal))

    def predict(self, normal):
        return self.model(*self.values(normal).T[..., None])

    def identify(self):
        def lognormal(median, width):
            mean = median * np.exp(width**2 / 2)
            return cefem.LogNormal(mean, mean * np.sqrt(np.expm1(width**2)))

        prior = {
            f"x{k}": cefem.Uniform(1 - width, 1 + width) if is_uniform else lognormal(1, width)
            for k, (is_uniform, width) in enumerate(zip(self.is_uniform, self.widths, strict=True))
        }
        std = lognormal(self.noise, 1.0) if self.infers_noise else self.noise
        posterior = cefem.identify(
            lambda **x: self.model(*np.array([x[name] for name in prior])[:, None, None])[0],
            prior=prior,
            observations=cefem.Observations(self.readings, std=std),
            seed=self.seed,
        )
        return posterior, np.array([[posterior.mean[x], posterior.std[x]] for x in prior]).T

    def log_likelihood(self, normal):
        squares = np.sum((self.predict(normal) - self.readings) ** 2, axis=1) / self.noise**2
        return np.interp(np.log(squares), *MARGINAL) if self.infers_noise else -squares / 2

    def reference(self):
        rng, size = self.rng, self.count
        points, heat = rng.normal(size=(PARTICLES, size)), 0.0
        fits = self.log_likelihood(points)
        while heat < 1:
            rise = 1 - heat
            while (weights := softmax(rise * fits)) @ weights > 1.4 / PARTICLES:
                rise *= 0.8
            rows, heat = rng.choice(PARTICLES, PARTICLES, p=weights), heat + rise
            points, fits = points[rows], fits[rows]
            for _ in range(4 * size * (1 if heat < 1 else 20)):
                steps = rng.permutation(points) - rng.permutation(points)
                moved = points + steps * 10 ** rng.uniform(-1, 0.3, (PARTICLES, 1)) / size**0.5
                new = self.log_likelihood(moved)
                gain = heat * (new - fits) + np.sum(points**2 - moved**2, axis=1) / 2
                accepted = gain > -rng.exponential(size=PARTICLES)
                points[accepted], fits[accepted] = moved[accepted], new[accepted]
        values = self.values(points)
        return np.array([values.mean(axis=0), values.std(axis=0)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MODELS))
    parser.add_argument("--seeds", type=int, default=5)
    options, outcomes = parser.parse_args(), Counter()
    for seed in range(options.seeds):
        for name in options.names or MODELS:
            calibration = Calibration(name, seed)
            (posterior, ours), exact = calibration.identify(), calibration.reference()
            mean, std = np.abs((ours - exact) / exact[1]).max(axis=1)
            verdict = "right" if max(mean, std) <= 0.15 else "wrong"
            verdict += ", warned" if posterior.warnings else ", quiet"
            outcomes[verdict] += 1
            print(
                f"{name:17} seed {seed}  {posterior.solves:4} solves  mean {mean:5.2f}  std "
                f"{std:6.1%}  {verdict}  {[each[:30] for each in posterior.warnings] or ''}",
                flush=True,
            )
    print(dict(outcomes))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
