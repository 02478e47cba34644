"""A hash of all that defines a model's results."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cefem.mesh import Mesh

# Raise this with any change to the discretisation, so that stored solves are not reused.
DISCRETISATION_VERSION = 1


def fingerprint(*parts: Any) -> str:
    digest = hashlib.sha256()
    for chunk in _chunks((DISCRETISATION_VERSION, *parts)):
        digest.update(len(chunk).to_bytes(8, "little") + chunk)
    return digest.hexdigest()


def _chunks(item: Any) -> Iterator[bytes]:
    if isinstance(item, Mesh):
        yield item.fingerprint.encode()
    elif isinstance(item, np.ndarray):
        yield f"{item.dtype.str}{item.shape}".encode()
        yield item.tobytes()
    elif isinstance(item, Mapping):
        yield from _chunks(sorted(item.items(), key=lambda pair: str(pair[0])))
    elif isinstance(item, list | tuple):
        yield f"list of {len(item)}".encode()
        for entry in item:
            yield from _chunks(entry)
    elif hasattr(item, "__dict__"):
        yield type(item).__name__.encode()
        yield from _chunks(vars(item))
    else:
        yield repr(item.item() if isinstance(item, np.generic) else item).encode()
