"""Keep BLAS on one thread in small solves, where waking the others costs ten times the work."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

SMALL_DOFS = 100_000


@contextmanager
def blas_threads_for(n_dofs: int) -> Iterator[None]:
    """As threadpoolctl's own limit, but at a few microseconds a call."""
    counts = [(pool, pool.get_num_threads()) for pool in _pools()] if n_dofs < SMALL_DOFS else []
    busy = [(pool, count) for pool, count in counts if count != 1]
    for pool, _ in busy:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool, count in busy:
            pool.set_num_threads(count)


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers
