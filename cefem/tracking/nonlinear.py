"""Updates of a chaos that need more than its covariance, by integrating over the germ."""

import numpy as np

from cefem.arrays import Array
from cefem.chaos.designs import whitened
from cefem.chaos.grids import tensor_rule
from cefem.chaos.hermite import HermiteBasis
from cefem.errors import InputError
from cefem.tracking.germ import Design, normal_points, pool_size
from cefem.tracking.readings import Readings
from cefem.tracking.vectors import RandomVector, principal_axes
from cefem.updates.bases import Basis, evaluate_basis
from cefem.updates.galerkin import Correction, assimilate
from cefem.updates.law import Law
from cefem.updates.single import MAX_SIMULATED_READINGS

_MAX_EXACT_POINTS = 40_000
_MAX_POINTS_PER_VARIABLE = 200


class JointChaos:
    """x and y on the Hermite terms of a germ ξ, followed by Gaussian variables."""

    def __init__(
        self, design: Design, state: RandomVector, outputs: RandomVector, seed: int
    ) -> None:
        self.design, self.state, self.outputs, self.seed = design, state, outputs, seed

    def loadings(self, with_noise: bool) -> tuple[Array, Array, Array]:
        """Those of x and of y on the terms and on the fewest Gaussian variables η that carry y.

        The third is a factor of the part of x that is independent of these. `with_noise` adds
        standard normal noise to y.
        """
        terms, count = len(self.design.indices) - 1, len(self.outputs.mean)
        state, state_rest = np.split(self.state.factor, [terms])
        outputs, outputs_rest = np.split(self.outputs.factor, [terms])
        if with_noise:
            state_rest = np.pad(state_rest, [(0, count), (0, 0)])
            outputs_rest = np.vstack([outputs_rest, np.eye(count)])
        left, shared = principal_axes(outputs_rest, self.outputs.mean * (not with_noise))
        seen = left.T @ state_rest
        return np.vstack([state, seen]), np.vstack([outputs, shared]), state_rest - left @ seen

    def samples(self, gaussian: int) -> Array:
        """Draws of the terms and of so many `gaussian` variables, with mean 0 and covariance I."""
        indices = self.design.indices[1:]
        dimension = indices.shape[1]
        normal = normal_points(pool_size(len(indices) + gaussian), dimension + gaussian, self.seed)
        if self.design.degree == 1:
            return normal
        # The Gaussian variables go first, so that whitening leaves them as they are.
        drawn = whitened(
            np.hstack([normal, HermiteBasis(indices[dimension:])(normal[:, :dimension])])
        )
        germ, others, terms = np.split(drawn, [dimension, dimension + gaussian], axis=1)
        return np.hstack([germ, terms, others])

    def quadrature(self, gaussian: int, degree: int) -> tuple[Array, Array] | None:
        """The same variables at points, with weights, that integrate their polynomials exactly."""
        dimension = self.design.indices.shape[1]
        counts = [self.design.degree * degree // 2 + 1] * dimension + [degree // 2 + 1] * gaussian
        if counts[0] > _MAX_POINTS_PER_VARIABLE or np.log(counts).sum() > np.log(_MAX_EXACT_POINTS):
            return None
        points, weights = tensor_rule(counts)
        terms = HermiteBasis(self.design.indices[1:])(points[:, :dimension])
        return np.hstack([terms, points[:, dimension:]]), weights


def analyse(
    joint: JointChaos, basis: Basis, correct: Correction, readings: Readings | None
) -> tuple[Array, Array, Array, int]:
    """x_a as its mean, a factor, draws of the factor's leading variables, and `indefinite`.

    The joint's outputs are misfits with standard normal noise, or the predictions of `readings`.
    """
    state, outputs, independent = joint.loadings(with_noise=readings is None)
    left, axes = principal_axes(state, joint.state.mean)
    gaussian = len(state) - len(joint.design.indices) + 1
    if readings is None:
        variables, weights, pool = _integration_points(joint, gaussian, basis, correct)
        simulated, observed = joint.outputs.mean + variables @ outputs, np.zeros(outputs.shape[1])
    else:
        _check_count(len(readings))
        variables, normal = np.split(joint.samples(gaussian + len(readings)), [len(state)], axis=1)
        simulated = readings.simulate(joint.outputs.mean + variables @ outputs, normal)
        observed, pool = readings.noise.observed, len(variables)
        weights = np.full(pool, 1 / pool)
    if not len(axes):
        return joint.state.mean, independent, variables[:pool, :0], 0

    components = variables @ left
    features = evaluate_basis(basis, components, simulated, observed, weights)
    analysis = assimilate(components, *features, weights, correct)
    deviations = analysis.points - analysis.mean
    variances, directions = np.linalg.eigh((deviations.T * weights) @ deviations)
    kept = variances > 0
    roots, directions = np.sqrt(variances[kept]), directions[:, kept]
    standard = deviations[:pool] @ directions / roots
    leading = Law.with_moments(standard, np.zeros(len(roots)), np.eye(len(roots))).points
    factor = np.vstack([(directions * roots).T @ axes, independent])
    return joint.state.mean + analysis.mean @ axes, factor, leading, analysis.indefinite


def _integration_points(
    joint: JointChaos, gaussian: int, basis: Basis, correct: Correction
) -> tuple[Array, Array, int]:
    """Points, their weights, and how many of the first are equally likely samples."""
    samples, exact = joint.samples(gaussian), None
    if isinstance(basis, int):
        exact = joint.quadrature(gaussian, basis * (2 if correct == "mean" else 3))
    if exact is None:
        return samples, np.full(len(samples), 1 / len(samples)), len(samples)
    # The samples ride along with no weight, and so get the exactly integrated map.
    return np.vstack([samples, exact[0]]), np.pad(exact[1], (len(samples), 0)), len(samples)


def _check_count(readings: int) -> None:
    if readings > MAX_SIMULATED_READINGS:
        raise InputError(
            f"With a basis or noise function of your own the limit is {MAX_SIMULATED_READINGS:,} "
            f"readings at one time, but there are {readings:,}"
        )
