"""Solves in the calling process, on one BLAS thread like those of any worker."""

import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from cefem.runs.solve import Job, Model, Outcome, Request, solve_once


class InProcess:
    """The backend of `workers=1`."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def solve(self, jobs: Iterable[Job], request: Request) -> Iterator[tuple[Job, Outcome]]:
        for job in jobs:
            yield job, solve_once(self._model, job[1], request)

    def close(self) -> None:
        pass


def one_blas_thread() -> Any:
    """A context in which BLAS and OpenMP use one thread, so that sums keep one order."""
    return _controller(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    # Finding the libraries takes milliseconds, and only an import can bring a new one.
    return ThreadpoolController()
