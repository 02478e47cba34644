"""Chaos coefficients from scattered solves: least squares, and sparse when terms are too many."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lstsq
from scipy.linalg.lapack import dpocon

from cefem.arrays import Array, Indices
from cefem.chaos.expansion import Expansion
from cefem.chaos.hermite import HermiteBasis, total_degree_indices

OVERSAMPLING = 1.5  # solves per term below which least squares on all terms is unstable


def regress(points: Array, values: Array, degree: int) -> Expansion:
    """Fit `values` (n, outputs) at `points` (n, d) by a chaos of total degree up to `degree`."""
    indices = total_degree_indices(points.shape[1], degree)
    basis = HermiteBasis(indices)(points)
    if len(points) < OVERSAMPLING * len(indices):
        terms = _select_terms(basis, values, points.shape[1])
        indices, basis = indices[terms], basis[:, terms]
    return Expansion(indices, least_squares(basis, values))


def least_squares(basis: Array, values: Array) -> Array:
    """argmin |basis c − values|, by the normal equations where they lose no accuracy."""
    gram = basis.T @ basis
    try:
        factor = cho_factor(gram, check_finite=False)
    except np.linalg.LinAlgError:
        return lstsq(basis, values)[0]
    if dpocon(factor[0], np.abs(gram).sum(axis=0).max())[0] < 1e-9:
        return lstsq(basis, values)[0]
    coefficients = cho_solve(factor, basis.T @ values, check_finite=False)
    residuals = values - basis @ coefficients
    return coefficients + cho_solve(factor, basis.T @ residuals, check_finite=False)


def _select_terms(basis: Array, values: Array, dimension: int) -> Indices:
    """Orthogonal least squares on all outputs at once, stopped by rows that it does not see.

    Each step adds the term that lowers the residual most. The linear terms go first if the
    rows allow it, since a field's effect is seldom sparse in them.
    """
    held = min(len(basis) // 5, max(len(basis) - dimension - 2, len(basis) // 10))
    rows = len(basis) - held
    first = dimension + 1 if rows > dimension + 1 else 1
    residual = _compressed(values)
    candidates = basis[:rows]
    products = candidates.T @ residual[:rows]
    norms = np.einsum("ij,ij->j", candidates, candidates)
    smallest_norms = 1e-10 * norms
    steps = min(basis.shape[1], max(first, int(rows / 1.2)))
    directions = np.empty((steps, len(basis)))
    terms: list[int] = []
    errors: list[float] = []
    for step in range(steps):
        gains = np.einsum("ij,ij->i", products, products) / np.maximum(norms, 1e-300)
        gains[norms <= smallest_norms] = -1.0
        term = step if step < first else int(gains.argmax())
        if gains[term] < 0:
            break
        direction = basis[:, term].copy()
        for _ in range(2):
            direction -= directions[:step, :rows] @ direction[:rows] @ directions[:step]
        directions[step] = direction = direction / np.linalg.norm(direction[:rows])
        amounts, overlaps = direction[:rows] @ residual[:rows], direction[:rows] @ candidates
        residual -= np.outer(direction, amounts)
        products -= np.outer(overlaps, amounts)
        norms -= overlaps**2
        terms.append(term)
        errors.append(float(np.sum(residual[rows:] ** 2)))
        best = int(np.argmin(errors))
        if step >= first - 1 and (np.sum(residual**2) < 1e-24 or step > max(best, first) + 25):
            break
    least = min(first, len(terms))
    return np.sort(terms[: least + int(np.argmin(errors[least - 1 :]))])


def _compressed(values: Array) -> Array:
    """The outputs' principal components, each output at unit variance."""
    centred = values - values.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    left, singular, _ = np.linalg.svd(centred / np.where(spread > 0, spread, 1.0), False)
    kept = singular >= 1e-6 * singular[0]
    return left[:, kept] * singular[kept]
