"""Identify the unknown fields of finite-element models from measurements."""

from cefem.errors import InputError, SolveError

__version__ = "0.1.0"

__all__ = ["InputError", "SolveError"]
