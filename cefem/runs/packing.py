"""A model as bytes for a worker. They go down a pipe or to a cluster, never into a file."""

import io
import marshal
import pickle
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from cefem.errors import InputError
from cefem.runs.solve import Model


def pack(model: Model) -> bytes:
    """Pickle `model`, with the code of whatever a fresh Python could not import."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    try:
        pickler.dump(model)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to a worker ({error}). Open files, locks and solvers "
            "inside the model's function, or use workers=1 with no timeout and no executor."
        ) from error
    finally:
        for module in pickler.by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def unpack(packed: bytes) -> Model:
    """The model that `pack` was given."""
    return pickle.loads(packed)


class _Pickler(cloudpickle.Pickler):
    """cloudpickle sends `__main__` by value; this adds modules that were loaded by their path."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.by_value: list[ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            # cloudpickle drops the file's name, which a failure's traceback should show.
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, FunctionType | type | ModuleType):
            name = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
            if name not in self._seen and name in sys.modules:
                self._seen.add(name)
                if not _importable(name) and sys.modules[name].__name__ == name:
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    self.by_value.append(sys.modules[name])
        return super().reducer_override(obj)


def _importable(name: str) -> bool:
    top = name.partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    for finder in sys.meta_path:
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(top, None)):
            return not spec.has_location or spec.origin == file
    return False
