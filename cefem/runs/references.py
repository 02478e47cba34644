"""What a function's code reaches outside itself: globals, closure, imports and environment."""

import dis
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from types import CodeType, FunctionType, ModuleType
from typing import Any

from cefem.runs.libraries import release

_GLOBAL_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_CLOSURE_LOADS = {"LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"}
_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD"}
_DYNAMIC_BUILTINS = {"eval", "exec", "globals", "__import__"}


class UnidentifiableError(Exception):
    """The model depends on something that cannot be compared between runs."""


def references(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Each outside value that the function, or one nested in it, can read, with its name."""
    closure = closure_values(function)
    for code in _nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, names = (earlier.argval for earlier in steps[position - 2 : position])
                package = function.__globals__.get("__package__")
                yield from _imported("." * level + step.argval, names or (), package)
            elif step.opname in _GLOBAL_LOADS | _CLOSURE_LOADS:
                scope = function.__globals__ if step.opname in _GLOBAL_LOADS else closure
                if step.argval in scope:
                    yield step.argval, _used_part(scope[step.argval], steps[position + 1 :])
                elif step.opname in _GLOBAL_LOADS and step.argval in _DYNAMIC_BUILTINS:
                    raise UnidentifiableError(f"{function.__name__} calls {step.argval}")
        if "import_module" in code.co_names or {"sys", "modules"} <= set(code.co_names):
            raise UnidentifiableError(f"{function.__name__} looks up modules by name")
        if {"sys", "argv"} <= set(code.co_names):
            yield "sys.argv", sys.argv


def closure_values(function: FunctionType) -> dict[str, Any]:
    """The variables that the function has captured, less those not yet assigned."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    return values


def reads_environment(code: CodeType) -> bool:
    """Whether the code mentions `os.environ` or `os.getenv`."""
    return not {"environ", "getenv"}.isdisjoint(code.co_names)


def environment(texts: set[str]) -> list[tuple[str, str]]:
    """The environment variables that are named by any of `texts`."""
    return sorted((name, value) for name, value in os.environ.items() if name in texts)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _used_part(value: Any, following: list[dis.Instruction]) -> Any:
    """Of `helpers.stiffness`, that function and not the whole of the user's module."""
    for step in takewhile(lambda step: step.opname in _ATTRIBUTE_LOADS, following):
        if type(value) is list and step.argval == "append":
            return "a log, whose content this use cannot see"
        own_module = isinstance(value, ModuleType) and release(value.__name__) is None
        if not own_module or step.argval not in vars(value):
            break
        value = vars(value)[step.argval]
    return value


def _imported(name: str, names: tuple[str, ...], package: str | None) -> Iterator[tuple[str, Any]]:
    """A library by its release, without loading it; the user's own module by its content."""
    try:
        name = importlib.util.resolve_name(name, package)
        if library := release(name):
            yield name, library
            return
        module = importlib.__import__(name, fromlist=names)
    except ImportError as error:
        raise UnidentifiableError(f"it imports {name}, which fails here: {error}") from None
    yield name, [getattr(module, each, None) for each in names] if names else module
