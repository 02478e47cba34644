"""The keys under which solves are stored: one for the model, one for each set of inputs.

A user's callable is identified by everything it can reach, walked as a graph and hashed. An error
here must always fall on the side of solving again.
"""

import copyreg
import functools
import hashlib
import inspect
import io
import os
import sys
import threading
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

from cefem.runs import references
from cefem.runs.libraries import file_digest, release
from cefem.runs.references import UnidentifiableError
from cefem.runs.solve import Inputs, Model

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
_STATELESS = (
    type(threading.Lock()),
    type(threading.RLock()),
    type(os.environ),
    types.MemberDescriptorType,
    types.GetSetDescriptorType,
)
_BOOKKEEPING = {
    *("__module__", "__doc__", "__annotations__", "__firstlineno__", "__slotnames__"),
    *("__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "_abc_impl"),
    *("__builtins__", "__cached__", "__loader__", "__spec__", "__path__", "__warningregistry__"),
}


def model_key(model: Model) -> str:
    """A hash of all that defines `model`. Raises UnidentifiableError if there is none."""
    walk = _Walk()
    try:
        digest = walk.digest(model)
    except UnidentifiableError:
        raise
    except Exception as error:
        raise UnidentifiableError(f"{type(error).__name__}: {error}") from error
    if walk.reads_environment:
        digest = walk.digest([digest, references.environment(walk.texts)])
    return digest.hex()


def inputs_key(inputs: Inputs) -> bytes:
    """A hash of the names, types, shapes and exact values of one solve's inputs."""
    digest = hashlib.sha256()
    for name in sorted(inputs):
        value = inputs[name]
        if isinstance(value, float | np.ndarray):
            digest.update(_array_digest(np.asarray(value), name))
        else:
            digest.update(_Walk().digest([name, value]))
    return digest.digest()


def stated_fingerprint(thing: Any) -> Any:
    """The `fingerprint` attribute, unless a wrapper only borrowed it from what it wraps."""
    if inspect.isclass(thing) or inspect.getattr_static(thing, "fingerprint", None) is None:
        return None
    wrapped = inspect.getattr_static(thing, "__wrapped__", None)
    if thing.fingerprint is getattr(wrapped, "fingerprint", None):
        return None
    inherited = any(_ours(base) and "fingerprint" in vars(base) for base in type(thing).__mro__)
    if inherited and not _ours(type(thing)) and "fingerprint" not in vars(type(thing)):
        return None
    return thing.fingerprint


def _ours(kind: type) -> bool:
    return str(kind.__module__).startswith("cefem.")


def _array_digest(array: np.ndarray, name: str = "") -> bytes:
    layout = array.dtype.descr if array.dtype.names else array.dtype.str
    digest = hashlib.sha256(f"{name!r} {layout} {array.shape}".encode())
    digest.update(array.tobytes())
    return digest.digest()


class _Walk:
    """Hashes an object from the hashes of its parts."""

    def __init__(self) -> None:
        self.reads_environment = False
        self.texts: set[str] = set()
        # Holding each object keeps its id from going to another.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, thing: Any) -> bytes:
        if type(thing) in _PLAIN:
            if isinstance(thing, str):
                self.texts.add(thing)
            return hashlib.sha256(ascii(thing).encode()).digest()
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, self.digest(f"a cycle to object {len(self._seen)}")
            parts = b"".join([self.digest(part) for part in self._parts(thing)])
            self._seen[id(thing)] = thing, hashlib.sha256(b"(" + parts).digest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        self.reads_environment |= thing is os.environ or thing is os.getenv
        if kind in (list, tuple):
            return kind.__name__, *thing
        if kind in (dict, types.MappingProxyType):
            return "dict", *thing.items()
        if kind in (set, frozenset):
            return "set", *sorted(self.digest(item) for item in sorted(thing, key=repr))
        if kind in (np.ndarray, np.memmap):
            return "array", thing.tolist() if thing.dtype.hasobject else _array_digest(thing)
        if (callable(thing) or _ours(kind)) and (stated := stated_fingerprint(thing)) is not None:
            return "fingerprint", stated, release("cefem") if _ours(kind) else None
        if kind is types.CodeType:
            self.reads_environment |= references.reads_environment(thing)
            return _code_parts(thing)
        if kind is types.FunctionType:
            return _function_parts(thing)
        if isinstance(thing, types.ModuleType):
            return _module_parts(thing)
        if isinstance(thing, type):
            return _class_parts(thing)
        return _wrapper_parts(thing) or _state_parts(thing)


def _code_parts(code: types.CodeType) -> Iterable[Any]:
    """What the code does, without the file and lines where it stands."""
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    body = code.co_code, code.co_exceptiontable, code.co_consts
    return "code", sys.implementation.cache_tag, arguments, names, body


def _function_parts(function: types.FunctionType) -> Iterable[Any]:
    own = function.__defaults__, function.__kwdefaults__, vars(function)
    module = function.__globals__.get("__name__")
    if library := release(module):
        name = "library function", module, function.__code__.co_qualname, library
        if _is_exported(function):
            return name
        return name, own, references.closure_values(function)
    return "function", function.__code__, own, list(references.references(function))


def _is_exported(function: types.FunctionType) -> bool:
    """Whether a library offers this very function, as against one it made from a user's data."""
    module = sys.modules.get(function.__module__)
    offered = getattr(module, function.__name__, None) is function
    return offered and release(function.__module__) is not None


def _module_parts(module: types.ModuleType) -> Iterable[Any]:
    if library := release(module.__name__):
        return "library", module.__name__, library
    file = vars(module).get("__file__")
    if file and file.endswith((".so", ".pyd")):
        return "compiled module", file_digest(file)
    return "module", _namespace(module)


def _class_parts(kind: type) -> Iterable[Any]:
    library = release(kind.__module__)
    # Classes made at run time, as by `make_dataclass`, may claim a library as their home.
    found = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
    if library and (found or kind.__module__ != "types"):
        return "library class", kind.__module__, kind.__qualname__, library
    return "class", kind.__name__, kind.__bases__, type(kind), _namespace(kind)


def _namespace(holder: Any) -> list[tuple[str, Any]]:
    return [item for item in vars(holder).items() if item[0] not in _BOOKKEEPING]


def _wrapper_parts(thing: Any) -> Iterable[Any] | None:
    """Objects that pickle refuses, or saves by a name that says nothing of their content."""
    kind = type(thing)
    if isinstance(thing, types.MethodType):
        return kind, thing.__func__, thing.__self__
    if isinstance(thing, types.BuiltinFunctionType):
        return kind, thing.__qualname__, thing.__self__
    if isinstance(thing, property):
        return kind, thing.fget, thing.fset
    if isinstance(thing, functools.cached_property):
        return kind, thing.func
    if isinstance(thing, staticmethod | classmethod | functools._lru_cache_wrapper):
        return kind, thing.__wrapped__
    if str(kind.__module__).startswith("numba.") and hasattr(thing, "py_func"):
        return kind, thing.py_func, thing.targetoptions
    if isinstance(thing, _STATELESS) or (isinstance(thing, io.IOBase) and not thing.readable()):
        return (kind,)
    return None


def _state_parts(thing: Any) -> Iterable[Any]:
    """Any other object, as pickle would take it apart."""
    reducer = copyreg.dispatch_table.get(type(thing))
    try:
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
    except Exception:
        raise UnidentifiableError(f"it uses a {type(thing).__name__} object") from None
    if isinstance(reduced, str):
        home = getattr(thing, "__module__", None) or type(thing).__module__
        return "named", type(thing), reduced, sys.modules[home]
    contents = [None if items is None else list(items) for items in reduced[3:5]]
    return "object", type(thing), reduced[:3], contents
