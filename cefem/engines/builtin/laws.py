"""The stress at one point, by radial return, and its derivative. docs/models.md has the laws."""

import math
from typing import NamedTuple

from cefem.engines.builtin.jit import inline
from cefem.engines.builtin.tensors import (
    IDENTITY,
    ZERO,
    Tensor,
    cofactor,
    congruent,
    determinant,
    deviator,
    inner,
    mix,
    scaled,
    times_transposed,
    trace,
    transposed,
)

# A point left on the yield surface by the last increment must start the next one as elastic.
YIELD_TOLERANCE = 1e-11


class Constants(NamedTuple):
    """As in Material; `yield_stress` is 0 for an elastic solid."""

    bulk: float
    shear: float
    yield_stress: float
    hardening: float
    saturation: float
    saturation_rate: float


class History(NamedTuple):
    """`flow` is the plastic strain, or C_p⁻¹ − 1 for the neo-Hookean law; `strain` is p."""

    flow: Tensor
    strain: float


class Tangent(NamedTuple):
    """∂P_iJ/∂F_kL = δ_ik right_JL + left_ik δ_JL + swap x_iL x_kJ + sym(x ⊗ y + n ⊗ z)_iJkL."""

    right: Tensor
    left: Tensor
    swap: float
    x: Tensor
    y: Tensor
    n: Tensor
    z: Tensor


class Response(NamedTuple):
    """The first Piola–Kirchhoff `stress`, and the `dilation` θ with its derivative ∂θ/∂F."""

    stress: Tensor
    tangent: Tangent
    dilation: float
    dilation_gradient: Tensor
    history: History


@inline
def _flow_stress(constants: Constants, strain: float) -> tuple[float, float]:
    """The yield stress at a plastic strain, and its slope."""
    stress, slope = constants.yield_stress + constants.hardening * strain, constants.hardening
    if constants.saturation != 0.0:
        left = constants.saturation * math.exp(-constants.saturation_rate * strain)
        return stress + constants.saturation - left, slope + constants.saturation_rate * left
    return stress, slope


@inline
def radial_return(
    trial: Tensor, shear: float, constants: Constants, strain: float
) -> tuple[float, float, float, float]:
    """Solve q − 3 shear Δp = yield(p + Δp) for the trial deviator's von Mises stress q.

    Gives Δp; the share β of the trial deviator that remains; r = ∂(β q)/∂q; and 1 / q.
    Newton's method rises to the root monotonically, as the yield stress is concave.
    """
    mises = math.sqrt(1.5 * inner(trial, trial))
    limit, slope = _flow_stress(constants, strain)
    if constants.yield_stress == 0.0 or mises <= limit * (1 + YIELD_TOLERANCE):
        return 0.0, 1.0, 1.0, 0.0
    step = 0.0
    for _ in range(50):
        step += (mises - 3 * shear * step - limit) / (3 * shear + slope)
        limit, slope = _flow_stress(constants, strain + step)
        if abs(mises - 3 * shear * step - limit) <= 1e-14 * mises:
            break
    return step, limit / mises, slope / (3 * shear + slope), 1 / mises


@inline
def additive(
    gradient: Tensor, pressure: float, constants: Constants, history: History, large: bool
) -> Response:
    """S = (pressure + K θ) 1 + 2 G (dev E − E_p) with θ = tr E, and P = F S.

    E is Green's strain if `large`; else it is the small strain, and F counts as 1.
    """
    # 1. Strain.
    spin = transposed(gradient)
    strain, deformation = mix(0.5, gradient, 0.5, spin), IDENTITY
    if large:
        strain = mix(1.0, strain, 0.5, times_transposed(spin, spin))
        deformation = mix(1.0, IDENTITY, 1.0, gradient)
    # 2. Trial deviator, returned to the yield surface.
    shear = constants.shear
    trial = mix(2 * shear, deviator(strain), -2 * shear, history.flow)
    step, share, rate, per_mises = radial_return(trial, shear, constants, history.strain)
    second = mix(share, trial, pressure + constants.bulk * trace(strain), IDENTITY)
    flow = mix(1.0, history.flow, 1.5 * step * per_mises, trial)
    # 3. Derivative.
    direction = times_transposed(deformation, trial)
    tangent = Tangent(
        second if large else ZERO,
        scaled(share * shear, times_transposed(deformation, deformation)),
        share * shear,
        deformation,
        scaled(constants.bulk - 2 * share * shear / 3, deformation),
        direction,
        scaled((rate - share) * 3 * shear * per_mises**2, direction),
    )
    stress = times_transposed(deformation, second)
    return Response(
        stress, tangent, trace(strain), deformation, History(flow, history.strain + step)
    )


@inline
def multiplicative(
    gradient: Tensor, pressure: float, constants: Constants, history: History
) -> Response:
    """τ = (J pressure + K (J² − 1) / 2) 1 + G dev b̄ₑ with θ = J − 1, and P = τ F⁻ᵀ.

    The return map is that of Simo and Miehe (1992), with the yield stress as a true stress: it
    bounds τ / J. The tangent leaves out the derivative's small unsymmetric part, which is of
    the order of the yield stress.
    """
    # 1. Trial state: b̄ₑ = J^(−2/3) F C_p⁻¹ Fᵀ.
    deformation = mix(1.0, IDENTITY, 1.0, gradient)
    volume = determinant(deformation)
    inverse = scaled(1 / volume, cofactor(deformation))
    isochoric = volume ** (-2 / 3)
    metric = scaled(constants.shear * isochoric, mix(1.0, IDENTITY, 1.0, history.flow))
    stretch = congruent(deformation, metric)
    trial, shear = deviator(stretch), trace(stretch) / 3
    # 2. Return to the yield surface, and keep det b̄ₑ = 1.
    cauchy = scaled(1 / volume, trial)
    step, share, rate, per_mises = radial_return(cauchy, shear / volume, constants, history.strain)
    per_mises /= volume
    flow = history.flow
    if step > 0.0:
        elastic = _with_unit_determinant(scaled(share / constants.shear, trial))
        flow = mix(1 / isochoric, congruent(transposed(inverse), elastic), -1.0, IDENTITY)
    # 3. Derivative.
    mean = volume * pressure + constants.bulk * (volume**2 - 1) / 2
    stiffness = volume * pressure + constants.bulk * volume**2
    direction = times_transposed(trial, transposed(inverse))
    squared = times_transposed(deviator(times_transposed(trial, trial)), transposed(inverse))
    softening = 3 * (rate - share) * per_mises**2
    tangent = Tangent(
        scaled(share, metric),
        ZERO,
        share * shear - mean,
        inverse,
        mix(stiffness - 2 * share * shear / 3, inverse, -share * (1 / 3 + rate), direction),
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
        mean -= (mean**3 - second * mean + third - 1) / (3 * mean**2 - second)
    return mix(1.0, traceless, mean, IDENTITY)
