"""3 × 3 tensors of Lanes, as tuples of rows, which the compiler keeps in registers."""

from cefem.engines.builtin.jit import inline
from cefem.engines.builtin.lanes import Lanes, everywhere

Vector = tuple[Lanes, Lanes, Lanes]
Tensor = tuple[Vector, Vector, Vector]


@inline
def _dot(u: Vector, v: Vector) -> Lanes:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def _mix(s: Lanes, u: Vector, t: Lanes, v: Vector) -> Vector:
    return s * u[0] + t * v[0], s * u[1] + t * v[1], s * u[2] + t * v[2]


@inline
def _apply(a: Tensor, v: Vector) -> Vector:
    return _dot(a[0], v), _dot(a[1], v), _dot(a[2], v)


@inline
def identity(scale: Lanes) -> Tensor:
    """scale · 1."""
    one, zero = everywhere(scale), everywhere(0.0)
    return (one, zero, zero), (zero, one, zero), (zero, zero, one)


@inline
def plus_identity(a: Tensor, scale: Lanes) -> Tensor:
    return mix(1.0, a, 1.0, identity(scale))


@inline
def mix(s: Lanes, a: Tensor, t: Lanes, b: Tensor) -> Tensor:
    """s A + t B."""
    return _mixed(everywhere(s), a, everywhere(t), b)


@inline
def _mixed(s: Lanes, a: Tensor, t: Lanes, b: Tensor) -> Tensor:
    return _mix(s, a[0], t, b[0]), _mix(s, a[1], t, b[1]), _mix(s, a[2], t, b[2])


@inline
def scaled(s: Lanes, a: Tensor) -> Tensor:
    return mix(s, a, 0.0, a)


@inline
def transposed(a: Tensor) -> Tensor:
    return (a[0][0], a[1][0], a[2][0]), (a[0][1], a[1][1], a[2][1]), (a[0][2], a[1][2], a[2][2])


@inline
def times_transposed(a: Tensor, b: Tensor) -> Tensor:
    """A Bᵀ, which is A B for a symmetric B."""
    return _apply(b, a[0]), _apply(b, a[1]), _apply(b, a[2])


@inline
def congruent(a: Tensor, symmetric: Tensor) -> Tensor:
    """A S Aᵀ."""
    return times_transposed(times_transposed(a, symmetric), a)


@inline
def trace(a: Tensor) -> Lanes:
    return a[0][0] + a[1][1] + a[2][2]


@inline
def inner(a: Tensor, b: Tensor) -> Lanes:
    return _dot(a[0], b[0]) + _dot(a[1], b[1]) + _dot(a[2], b[2])


@inline
def deviator(a: Tensor) -> Tensor:
    return plus_identity(a, trace(a) / -3)


@inline
def cofactor(a: Tensor) -> Tensor:
    """det(A) A⁻ᵀ."""
    return _cross(a[1], a[2]), _cross(a[2], a[0]), _cross(a[0], a[1])


@inline
def determinant(a: Tensor) -> Lanes:
    return _dot(a[0], _cross(a[1], a[2]))
