"""Array types, and the checks that turn a user's numbers into them."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cefem.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


def finite_array(values: Any, name: str) -> Array:
    """A float copy of `values`; refuses text, complex numbers, NaN and infinity by position."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, but is {values!r:.80}") from None
    _refuse(array, ~np.isfinite(array), name, "a finite number")
    return array


def positive_array(values: Any, name: str) -> Array:
    """As `finite_array`, with every entry above zero."""
    array = finite_array(values, name)
    _refuse(array, array <= 0, name, "positive")
    return array


def whole_number(value: Any, name: str, minimum: int = 1) -> int:
    """`value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, but is {value!r}")
    return int(value)


def _refuse(array: Array, wrong: Any, name: str, wanted: str) -> None:
    if np.any(wrong):
        position = np.argwhere(wrong)[0].tolist()
        where = position if array.ndim else ""
        raise InputError(f"{name}{where} must be {wanted}, but is {array[tuple(position)]}")
