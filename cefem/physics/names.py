"""Checks of words that a user chooses from a list."""

import difflib
from collections.abc import Iterable
from typing import Any

from cefem.errors import InputError

AXES = "xyz"
LISTED = 20


def one_of(word: Any, options: Iterable[str], name: str) -> str:
    """`word`, if it is among `options`."""
    options = list(options)
    if not isinstance(word, str) or word not in options:
        raise InputError(f"{name} cannot be {word!r}; {choices(word, options)}")
    return word


def choices(word: Any, options: Iterable[str]) -> str:
    """The end of a message: the option nearest to `word`, and the others."""
    options = list(options)
    if not options:
        return "there are none"
    listed = ", ".join(map(repr, options[:LISTED])) + (", ..." if len(options) > LISTED else "")
    near = difflib.get_close_matches(str(word), options, n=1)
    return (f"did you mean {near[0]!r}? Choose" if near else "choose") + f" from {listed}"
