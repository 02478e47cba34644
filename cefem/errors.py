"""The errors that cefem raises on purpose."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class SolveError(RuntimeError):
    """A solve, or too many of a run's solves, failed. The message gives the reason."""
