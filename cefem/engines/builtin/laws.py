"""The stress by radial return and its derivative, in each lane. docs/models.md has the laws."""

from typing import NamedTuple

from cefem.engines.builtin.jit import inline
from cefem.engines.builtin.lanes import Lanes, everywhere, exp, greatest, if_above, sqrt
from cefem.engines.builtin.tensors import (
    Tensor,
    cofactor,
    congruent,
    determinant,
    deviator,
    identity,
    inner,
    mix,
    plus_identity,
    scaled,
    times_transposed,
    trace,
    transposed,
)

# A point left on the yield surface by the last increment must start the next one as elastic.
YIELD_TOLERANCE = 1e-11


class Constants(NamedTuple):
    """As in Material; `yield_stress` is 0 for an elastic solid."""

    bulk: Lanes
    shear: Lanes
    yield_stress: Lanes
    hardening: Lanes
    saturation: Lanes
    saturation_rate: Lanes


class History(NamedTuple):
    """`flow` is the plastic strain, or C_p⁻¹ − 1 for the neo-Hookean law; `strain` is p."""

    flow: Tensor
    strain: Lanes


class Tangent(NamedTuple):
    """∂P_iJ/∂F_kL = δ_ik right_JL + left_ik δ_JL + swap x_iL x_kJ + sym(x ⊗ y + n ⊗ z)_iJkL."""

    right: Tensor
    left: Tensor
    swap: Lanes
    x: Tensor
    y: Tensor
    n: Tensor
    z: Tensor


class Response(NamedTuple):
    """The first Piola–Kirchhoff `stress`, and the `dilation` θ with its derivative ∂θ/∂F."""

    stress: Tensor
    tangent: Tangent
    dilation: Lanes
    dilation_gradient: Tensor
    history: History


@inline
def _flow_stress(constants: Constants, strain: Lanes, saturates: bool) -> tuple[Lanes, Lanes]:
    """The yield stress at a plastic strain, and its slope."""
    stress, slope = constants.yield_stress + constants.hardening * strain, constants.hardening
    if saturates:
        left = constants.saturation * exp(-1 * constants.saturation_rate * strain)
        return stress + constants.saturation - left, slope + constants.saturation_rate * left
    return stress, slope


@inline
def radial_return(
    trial: Tensor, shear: Lanes, constants: Constants, strain: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Solve q − 3 shear Δp = yield(p + Δp) for the trial deviator's von Mises stress q.

    Gives Δp; the share β of the trial deviator that remains; r = ∂(β q)/∂q; and 1 / q. An elastic
    point has 0, 1, 1 and 0. Newton's method rises to the root, as the yield stress is concave.
    """
    zero, one = everywhere(0.0), everywhere(1.0)
    if greatest(constants.yield_stress) == 0:
        return zero, one, one, zero
    mises, saturates = sqrt(1.5 * inner(trial, trial)), greatest(constants.saturation_rate) > 0
    limit, slope = _flow_stress(constants, strain, saturates)
    surface, step = limit * (1 + YIELD_TOLERANCE), zero
    excess = if_above(mises, surface, mises - limit, 0.0)
    if greatest(excess) == 0:
        return zero, one, one, zero
    for _ in range(50):
        step += excess / (3 * shear + slope)
        limit, slope = _flow_stress(constants, strain + step, saturates)
        excess = if_above(mises, surface, mises - 3 * shear * step - limit, 0.0)
        if not saturates or greatest(excess * excess - 1e-28 * mises * mises) <= 0:
            break
    per_mises = if_above(mises, surface, 1 / if_above(mises, surface, mises, 1.0), 0.0)
    share = if_above(mises, surface, limit * per_mises, 1.0)
    return step, share, if_above(mises, surface, slope / (3 * shear + slope), 1.0), per_mises


@inline
def additive(
    gradient: Tensor, pressure: Lanes, constants: Constants, history: History, large: bool
) -> Response:
    """S = (pressure + K θ) 1 + 2 G (dev E − E_p) with θ = tr E, and P = F S.

    E is Green's strain if `large`; else it is the small strain, and F counts as 1.
    """
    # 1. Strain.
    spin = transposed(gradient)
    strain, deformation = mix(0.5, gradient, 0.5, spin), identity(1.0)
    if large:
        strain = mix(1.0, strain, 0.5, times_transposed(spin, spin))
        deformation = plus_identity(gradient, 1.0)
    # 2. Trial deviator, returned to the yield surface.
    shear = constants.shear
    trial = mix(2 * shear, deviator(strain), -2 * shear, history.flow)
    step, share, rate, per_mises = radial_return(trial, shear, constants, history.strain)
    second = plus_identity(scaled(share, trial), pressure + constants.bulk * trace(strain))
    flow = mix(1.0, history.flow, 1.5 * step * per_mises, trial)
    # 3. Derivative.
    direction = times_transposed(deformation, trial)
    tangent = Tangent(
        second if large else identity(0.0),
        scaled(share * shear, times_transposed(deformation, deformation)),
        share * shear,
        deformation,
        scaled(constants.bulk - 2 * share * shear / 3, deformation),
        direction,
        scaled((rate - share) * 3 * shear * per_mises * per_mises, direction),
    )
    stress = times_transposed(deformation, second)
    return Response(
        stress, tangent, trace(strain), deformation, History(flow, history.strain + step)
    )


@inline
def multiplicative(
    gradient: Tensor, pressure: Lanes, constants: Constants, history: History
) -> Response:
    """τ = (J pressure + K (J² − 1) / 2) 1 + G dev b̄ₑ with θ = J − 1, and P = τ F⁻ᵀ.

    The return map is that of Simo and Miehe (1992), with the yield stress as a true stress: it
    bounds τ / J. The tangent leaves out the derivative's small unsymmetric part, which is of
    the order of the yield stress.
    """
    # 1. Trial state: b̄ₑ = J^(−2/3) F C_p⁻¹ Fᵀ.
    deformation = plus_identity(gradient, 1.0)
    volume = determinant(deformation)
    inverse = scaled(1 / volume, cofactor(deformation))
    root = _inverse_cube_root(volume)
    isochoric = root * root
    metric = scaled(constants.shear * isochoric, plus_identity(history.flow, 1.0))
    stretch = congruent(deformation, metric)
    trial, shear = deviator(stretch), trace(stretch) / 3
    # 2. Return to the yield surface, and keep det b̄ₑ = 1.
    cauchy = scaled(1 / volume, trial)
    step, share, rate, per_mises = radial_return(cauchy, shear / volume, constants, history.strain)
    per_mises /= volume
    flow = history.flow
    if greatest(step) > 0:
        elastic = _with_unit_determinant(scaled(share / constants.shear, trial))
        flowed = plus_identity(scaled(1 / isochoric, congruent(transposed(inverse), elastic)), -1.0)
        yields = if_above(step, 0.0, 1.0, 0.0)
        flow = mix(yields, flowed, 1 - yields, flow)
    # 3. Derivative.
    mean = volume * pressure + constants.bulk * (volume * volume - 1) / 2
    stiffness = volume * pressure + constants.bulk * volume * volume
    direction = times_transposed(trial, transposed(inverse))
    squared = times_transposed(deviator(times_transposed(trial, trial)), transposed(inverse))
    softening = 3 * (rate - share) * per_mises * per_mises
    tangent = Tangent(
        scaled(share, metric),
        identity(0.0),
        share * shear - mean,
        inverse,
        mix(stiffness - 2 * share * shear / 3, inverse, share * (-1 / 3 - rate), direction),
        direction,
        mix(softening, squared, softening * shear - 2 * rate * step * per_mises, direction),
    )
    stress = mix(share, direction, mean, inverse)
    updated = History(flow, history.strain + step)
    return Response(stress, tangent, volume - 1, scaled(volume, inverse), updated)


@inline
def _with_unit_determinant(traceless: Tensor) -> Tensor:
    """D + m 1, where m solves det(D + m 1) = m³ − m |D|² / 2 + det D = 1."""
    second, third = inner(traceless, traceless) / 2, determinant(traceless)
    mean = 1 + second / 3
    for _ in range(4):
        mean -= (mean * mean * mean - second * mean + third - 1) / (3 * mean * mean - second)
    return plus_identity(traceless, mean)


@inline
def _inverse_cube_root(value: Lanes) -> Lanes:
    """Newton's method from below the root; far quicker than a power in each lane."""
    root = 3 / (2 + value)
    for _ in range(200):
        error = 1 - value * root * root * root
        root += root * error / 3
        if greatest(error) < 1e-8:
            break
    return root
