"""The laws of the solid in UFL. Tensors are 3 × 3, in plane strain too; UFL derives the tangent."""

from typing import Any, NamedTuple

from cefem.engines.firedrake.runtime import fd

# A point left on the yield surface by the last increment must start the next one as elastic.
YIELD_TOLERANCE = 1e-11

Expression = Any
ONE = fd.Identity(3)


class Constants(NamedTuple):
    """As in Material. Those that a solid does not have are the number 0."""

    bulk: Expression
    shear: Expression
    yield_stress: Expression = 0
    hardening: Expression = 0
    saturation: Expression = 0
    saturation_rate: Expression = 0


class History(NamedTuple):
    """`flow` is the plastic strain E_p, or C_p⁻¹ − 1 for the neo-Hookean law; `strain` is p.

    `step` is the last estimate of this increment's Δp.
    """

    flow: Expression
    strain: Expression
    step: Expression


class Response(NamedTuple):
    """The first Piola–Kirchhoff stress is `deviatoric` + pressure · `dilation_gradient`."""

    deviatoric: Expression
    dilation: Expression
    dilation_gradient: Expression
    history: History | None


def gradient_3d(u: Expression) -> Expression:
    gradient = fd.grad(u)
    if gradient.ufl_shape == (3, 3):
        return gradient
    return fd.as_matrix([[*gradient[0, :], 0], [*gradient[1, :], 0], [0, 0, 0]])


def respond(law: str, H: Expression, constants: Constants, history: History | None) -> Response:
    """The response to the displacement gradient H; an elastic solid has no `history`."""
    if law == "neo-hookean":
        return multiplicative(H, constants, history)
    if law == "small-strain":
        return additive(fd.sym(H), ONE, constants, history)
    return additive((H + H.T + H.T * H) / 2, ONE + H, constants, history)


def additive(
    E: Expression, F: Expression, constants: Constants, history: History | None
) -> Response:
    """S = pressure 1 + 2 G (dev E − E_p), θ = tr E, and P = F S."""
    G = constants.shear
    if history is None:
        return Response(F * (2 * G * fd.dev(E)), fd.tr(E), F, None)
    trial = 2 * G * (fd.dev(E) - history.flow)
    step, share = radial_return(trial, G, constants, history)
    flow = history.flow + (1 - share) * trial / (2 * G)
    return Response(F * (share * trial), fd.tr(E), F, History(flow, history.strain + step, step))


def multiplicative(H: Expression, constants: Constants, history: History | None) -> Response:
    """σ = pressure 1 + G dev b̄ₑ / J, θ = J − 1, and P = σ cof F (Simo and Miehe, 1992).

    The yield stress bounds the true stress σ. J − 1 and bₑ − 1 are written out, so that tiny
    strains keep their digits.
    """
    F, dilation = ONE + H, volume_change(H)
    J, cofactor = 1 + dilation, fd.cofac(F)
    modulus, stretch = constants.shear * J ** (-5 / 3), H + H.T + H * H.T
    if history is None:
        return Response(modulus * fd.dev(stretch) * cofactor, dilation, cofactor, None)
    stretch += F * history.flow * F.T
    trial, shear = modulus * fd.dev(stretch), modulus * (1 + fd.tr(stretch) / 3)
    step, share = radial_return(trial, shear, constants, history)
    elastic = with_unit_determinant(J * share / constants.shear * trial)
    metric = J ** (-4 / 3) * cofactor.T * elastic * cofactor
    flow = fd.conditional(step > 0, metric - ONE, history.flow)
    updated = History(flow, history.strain + step, step)
    return Response(share * trial * cofactor, dilation, cofactor, updated)


def volume_change(H: Expression) -> Expression:
    """det(1 + H) − 1."""
    return fd.tr(H) + (fd.tr(H) ** 2 - fd.inner(H, H.T)) / 2 + fd.det(H)


def pressure_at(law: str, dilation: Expression, bulk: Expression) -> Expression:
    """K θ, or K (J − 1/J) / 2 for the neo-Hookean law."""
    if law != "neo-hookean":
        return bulk * dilation
    return bulk * dilation * (2 + dilation) / (2 + 2 * dilation)


def dilation_at(law: str, pressure: Expression, bulk: Expression) -> Expression:
    """The inverse of `pressure_at`."""
    ratio = pressure / bulk
    if law != "neo-hookean":
        return ratio
    return ratio + ratio**2 / (1 + fd.sqrt(1 + ratio**2))


def flow_stress(constants: Constants, strain: Expression) -> tuple[Expression, Expression]:
    """The yield stress at the plastic strain p, and its slope."""
    _, _, initial, hardening, saturation, rate = constants
    left = saturation * fd.exp(-rate * strain)
    return initial + hardening * strain + saturation - left, hardening + rate * left


def radial_return(
    trial: Expression, shear: Expression, constants: Constants, history: History
) -> tuple[Expression, Expression]:
    """Δp from q − 3 shear Δp = yield(p + Δp), and the share of the trial deviator that remains.

    This is one Newton step from `history.step`. It is exact for linear hardening. Otherwise it is
    repeated until it stands still, and its derivative is then that of the root.
    """
    limit, _ = flow_stress(constants, history.strain)
    # The floor lies in the elastic range, and keeps the root differentiable.
    mises = fd.sqrt(fd.max_value(3 / 2 * fd.inner(trial, trial), limit**2 / 4))
    stress, slope = flow_stress(constants, history.strain + history.step)
    step = history.step + (mises - 3 * shear * history.step - stress) / (3 * shear + slope)
    step *= fd.conditional(mises > (1 + YIELD_TOLERANCE) * limit, 1, 0)
    return step, 1 - 3 * shear * step / mises


def with_unit_determinant(traceless: Expression) -> Expression:
    """D + m 1, where m is the largest root of det(D + m 1) = m³ − m |D|² / 2 + det D = 1."""
    second, third = fd.inner(traceless, traceless) / 2, fd.det(traceless)
    mean = 1 + second / 3
    for _ in range(4):
        mean -= (mean**3 - second * mean + third - 1) / (3 * mean**2 - second)
    return traceless + mean * ONE
