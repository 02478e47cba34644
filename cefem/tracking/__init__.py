"""Sequential estimation of a state and its parameters."""

from cefem.tracking.filter import Filter

__all__ = ["Filter"]
