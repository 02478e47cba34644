"""Inverse problems whose posterior is known without cefem."""

from dataclasses import dataclass

import numpy as np

import cefem

# x ~ N(1, 0.5²) and y = x³ + N(0, 0.3²) = 3.375, by Gauss–Hermite quadrature.
CUBIC_BY_DEGREE = {
    1: (1.3157792460, 0.0678196658),
    2: (1.4623344261, 0.0438783548),
    3: (1.5210471317, 0.0364108625),
}
CUBIC_BAYES = (1.49199877, 0.00203866)


def cubic(method=None, observed=3.375, **options):
    return cefem.identify(
        lambda x: x**3,
        prior={"x": cefem.Normal(1.0, 0.5)},
        observations=cefem.Observations([observed], std=0.3),
        method=method,
        **options,
    )


@dataclass
class LinearGaussian:
    """y = A x + noise, with Kalman's textbook formulas."""

    dimension: int = 12
    readings: int = 20
    seed: int = 0
    correlation: float = 0.0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.matrix = rng.normal(size=(self.readings, self.dimension))
        self.prior = cefem.Normal(
            rng.normal(size=self.dimension), rng.uniform(0.5, 2, self.dimension)
        )
        std, rows = rng.uniform(0.2, 1, self.readings), np.arange(self.readings)
        self.noise = np.outer(std, std) * self.correlation ** np.abs(rows[:, None] - rows)
        truth = self.prior.mean + self.prior.std * rng.normal(size=self.dimension)
        self.values = rng.multivariate_normal(self.matrix @ truth, self.noise)
        cross = self.prior.std[:, None] ** 2 * self.matrix.T
        gain = cross @ np.linalg.inv(self.matrix @ cross + self.noise)
        self.mean = self.prior.mean + gain @ (self.values - self.matrix @ self.prior.mean)
        self.covariance = np.diag(self.prior.std**2) - gain @ cross.T
        self.std = np.sqrt(np.diag(self.covariance))

    def model(self, x):
        return self.matrix @ x

    def identify(self, method=None, **options):
        noise = (
            {"covariance": self.noise} if self.correlation else {"std": np.diag(self.noise) ** 0.5}
        )
        observations = cefem.Observations(self.values, **noise)
        return cefem.identify(
            self.model, prior={"x": self.prior}, observations=observations, method=method, **options
        )


def on_a_grid(model, mean, observed, std):
    """Bayes's mean and std for x ~ N(`mean`, I) in one or two dimensions, by brute force."""
    line = np.linspace(-6, 6, 100_001 if len(mean) == 1 else 1501)
    normal = np.reshape(np.meshgrid(*[line] * len(mean)), (len(mean), -1))
    x = np.array(mean)[:, None] + normal
    misfits = (np.atleast_2d(model(x)) - np.array(observed)[:, None]) / std
    weights = np.exp(-(np.sum(normal**2, axis=0) + np.sum(misfits**2, axis=0)) / 2)
    centre = x @ weights / weights.sum()
    return centre, np.sqrt((x - centre[:, None]) ** 2 @ weights / weights.sum())


# name: model, prior mean, readings, noise
AWKWARD = {
    "two peaks": (lambda x: x[0] ** 2, [0.5], [2.0], 0.01),
    "a small second peak": (lambda x: x[0] ** 2, [0.5], [4.0], 0.05),
    "many peaks": (lambda x: np.sin(8 * x[0]) + 0.3 * x[0], [0.2], [0.5], 0.02),
    "a kink": (lambda x: np.maximum(x[0], 0), [0.0], [0.05], 0.05),
    "a steep exponential": (lambda x: np.exp(3 * x[0]), [0.0], [200.0], 1.0),
    "a flat tail": (lambda x: np.exp(3 * x[0]), [0.0], [0.01], 0.01),
    "a curved ridge": (lambda x: x[1] - x[0] ** 2, [0.0, 0.0], [-1.0], 0.05),
    "a ring": (lambda x: x[0] ** 2 + x[1] ** 2, [0.5, 0.0], [2.0], 0.05),
    "four peaks": (lambda x: np.array([x[0] ** 2, x[1] ** 2]), [0.3, -0.2], [1.0, 2.0], 0.05),
    "a kinked ridge": (lambda x: np.abs(x[0]) + x[1], [0.3, 0.0], [1.0], 0.05),
}


def awkward(name, method=None, seed=0):
    """The posterior, and its largest errors of the mean, in std, and of the std."""
    model, mean, observed, std = AWKWARD[name]
    posterior = cefem.identify(
        model,
        prior={"x": cefem.Normal(mean, 1.0)},
        observations=cefem.Observations(observed, std=std),
        method=method,
        seed=seed,
    )
    centre, spread = on_a_grid(*AWKWARD[name])
    shift = np.abs((posterior.mean["x"] - centre) / spread).max()
    return posterior, shift, np.abs(posterior.std["x"] / spread - 1).max()
