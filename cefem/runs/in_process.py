"""Solves in the calling process."""

from collections.abc import Iterable, Iterator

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
