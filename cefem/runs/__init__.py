"""Run, store and resume batches of solves."""

from cefem.runs.failures import Failure
from cefem.runs.runner import Batch, Runner

__all__ = ["Batch", "Failure", "Runner"]
