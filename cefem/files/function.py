"""A user's Python function as the model of a problem file. Loading it runs the user's code."""

import functools
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from cefem.arrays import Array, Indices
from cefem.errors import InputError
from cefem.files.text import suggestion


def load_function(reference: str, folder: Path) -> Callable[..., Any]:
    """The callable of "file.py:name", relative to `folder`, or of "package.module:name"."""
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f'it must look like "solver.py:predict", but is "{reference}"')
    path = (folder / source).resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        raise InputError(f"there is no file {folder / source}")
    module = _load(source, path, path.parent if path else folder.resolve())
    function = getattr(module, name, None)
    if not callable(function):
        names = [word for word, value in vars(module).items() if callable(value)]
        raise InputError(f'{source} has no function "{name}".{suggestion(name, names)}')
    return function


def with_constants(function: Callable[..., Any], constants: dict[str, Any]) -> Callable[..., Any]:
    return functools.partial(function, **constants) if constants else function


def for_rows(function: Callable[..., Any], rows: Indices, count: int) -> Callable[..., Any]:
    """Of a function's prediction for each of a table's `count` rows, those that are readings."""
    return function if len(rows) == count else functools.partial(_some_rows, function, rows, count)


def _some_rows(function: Callable[..., Any], rows: Indices, count: int, /, **values: Any) -> Array:
    predictions = np.ravel(function(**values))
    if len(predictions) != count:
        raise ValueError(
            f"the function must return one prediction for each of the table's {count} rows, "
            f"those without a value included, but returned {len(predictions)}"
        )
    return predictions[rows]


def _load(source: str, path: Path | None, folder: Path) -> ModuleType:
    # As for a script, the modules beside it can be imported.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    before = set(sys.modules)
    try:
        module = _run_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).is_relative_to(folder)]
        place = f" at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
        raise InputError(
            f"importing {source} failed{place} with {type(error).__name__}: {error}"
        ) from None
    # A cluster's workers do not look in this folder, so its modules travel with the model.
    for name in sys.modules.keys() - before:
        if getattr(sys.modules[name], "__file__", None) == str(folder / f"{name}.py"):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


def _run_file(path: Path) -> ModuleType:
    """Under a name of its own, so that a file called model.py or random.py hides no module."""
    spec = importlib.util.spec_from_file_location(f"_problem_{path.stem.replace('.', '_')}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
