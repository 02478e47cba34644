"""Conditional expectation by Galerkin projection, and the update of a random variable by it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import qr

from cefem.arrays import Array
from cefem.updates.law import transport

Correction = Literal["mean", "variance", "covariance"]


class ConditionalExpectation:
    """E[Ψ | y] ≈ φ(y) = Σ_α v_α ψ_α(y), where G v = E[ψ Ψ] and G = E[ψ ψᵀ].

    Random variables are columns, and E[a b] = Σ_i weights_i a_i b_i. Rows may be samples,
    quadrature points, or orthonormal chaos coefficients with unit weights. `features` (n, terms)
    holds ψ_α(y). G is never formed, and dependent functions get its pseudo-inverse.
    """

    def __init__(self, features: Array, weights: Array) -> None:
        self._features, self._weights = features, weights
        weighted = np.sqrt(weights)[:, None] * features
        norms = np.sqrt(np.einsum("ij,ij->j", weighted, weighted))
        norms[norms == 0] = 1.0
        weighted /= norms
        triangle = qr(weighted, mode="raw", overwrite_a=True, check_finite=False)[1]
        _, singular, directions = np.linalg.svd(triangle, full_matrices=False)
        kept = singular > 1e-11 * singular.max(initial=0.0)
        self._orthonormalise = directions[kept].T / singular[kept] / norms[:, None]

    def coefficients(self, values: Array) -> Array:
        """v, shape (terms, k), for Ψ = `values` (n, k)."""
        coefficients = self._solve(values)
        return coefficients + self._solve(values - self._features @ coefficients)

    def rule(self, observed: Array) -> Array:
        """Signed weights ω (n,) with φ(ŷ) = Σ_i ω_i Ψ_i for any Ψ, from ψ(ŷ) = `observed`."""
        solution = self._orthonormalise @ (observed @ self._orthonormalise)
        return self._weights * (self._features @ solution)

    def _solve(self, values: Array) -> Array:
        moments = self._features.T @ (self._weights[:, None] * values)
        return self._orthonormalise @ (self._orthonormalise.T @ moments)


def kalman_gain(state: Array, readings: Array) -> Array:
    """Kᵀ = (cov(y) + I)⁺ cov(y, x), shape (m, k), for readings with standard normal noise.

    `state` (terms, k) and `readings` (terms, m) are the coefficients of x and of the noise-free
    y, less their means, on any orthonormal random variables: Hermite polynomials, or members
    divided by √(n − 1).
    """
    left, singular, directions = np.linalg.svd(readings, full_matrices=False)
    # Along each principal direction the noise is one more orthonormal variable.
    features = np.concatenate([left * singular, np.eye(len(singular))])
    values = np.pad(state, [(0, len(singular)), (0, 0)])
    expectation = ConditionalExpectation(features, np.ones(len(features)))
    return directions.T @ expectation.coefficients(values)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The assimilated variable x_a, row by row."""

    points: Array  # (n, k)
    mean: Array  # φ(ŷ)
    rule: Array  # see ConditionalExpectation.rule
    indefinite: int = 0  # directions left uncorrected, as their variance came out negative


def assimilate(
    state: Array, features: Array, observed: Array, weights: Array, correct: Correction
) -> Analysis:
    """x_a = φ(ŷ) + T (x_f − φ(y_f)), for x_f = `state` (n, k), ψ(y_f) and ψ(ŷ).

    T is 1 for "mean". Otherwise it gives x_a the total "variance" or the "covariance"
    E[(x_f − φ(y_f))⊗² | ŷ], taken on the same basis.
    """
    expectation = ConditionalExpectation(features, weights)
    coefficients = expectation.coefficients(state)
    mean, rule = observed @ coefficients, expectation.rule(observed)
    residuals = state - features @ coefficients
    if correct == "mean":
        return Analysis(mean + residuals, mean, rule)
    # The total variance is the covariance of one variable, the residual's length.
    parts = np.linalg.norm(residuals, axis=1)[:, None] if correct == "variance" else residuals
    averaged, conditional = ((parts.T * each) @ parts for each in (weights, rule))
    if np.all(weights == weights[0]):
        conditional -= _noise_share(parts, averaged, conditional, rule) * (conditional - averaged)
    scaling, indefinite = transport(averaged, conditional)
    residuals = residuals * scaling if correct == "variance" else residuals @ scaling
    return Analysis(mean + residuals, mean, rule, indefinite)


def _noise_share(residuals: Array, averaged: Array, conditional: Array, rule: Array) -> float:
    """How much of a correction estimated from samples is their noise, after James and Stein."""
    variances, axes = np.linalg.eigh(averaged)
    kept = variances > 1e-14 * variances[-1]
    whiten = axes[:, kept] / np.sqrt(variances[kept])
    rows, target = residuals @ whiten, whiten.T @ conditional @ whiten
    signal = np.sum((target - np.eye(len(target))) ** 2)
    scatter = np.sum(rows**2, axis=1) ** 2 - 2 * np.sum(rows @ target * rows, axis=1)
    # Twice that of independent samples, since mirrored pairs have the same squares.
    noise = 2 * (rule - 1 / len(rule)) ** 2 @ (scatter + np.sum(target**2))
    return float(noise / signal) if noise < signal else 1.0


def indefinite_warnings(indefinite: int) -> list[str]:
    if not indefinite:
        return []
    return [
        f"The corrected covariance came out indefinite: in {indefinite} direction(s) its variance "
        "was not positive, and there the uncorrected variance stands. Use the local basis, "
        "Galerkin(basis='local'), or the default method Iterated."
    ]
