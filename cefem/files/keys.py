"""Parse a problem file, and word its faults by line or key."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from cefem.errors import InputError
from cefem.files.schema import MODELS, SECTIONS, ModelKeys, Section
from cefem.files.text import decode, listed, read_bytes, suggestion

MAX_BYTES = 20 * 10**6
WANTED = {
    "int_type": "must be a whole number, without quotes or a point",
    "float_type": "must be a number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in [ ]",
    "dict_type": "must be a table of keys",
    "model_type": "must be a table of keys",
}
HINTS = {
    r"[“”„‘’]": "Use straight quotes",
    r"\\": "In a path write / and not \\",
    r"=\s*-?\d+,\d": "Write decimals with a point",
    r"[^\d\s]?\s-?\.\d|\d\.(?!\d)": "Write a digit on both sides of a point, as in 0.5 and 1.0",
    r"[\xa0\u200b−]": "Retype it: it holds a typographic space or minus sign",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case",
    r"=\s*[A-Za-z]": "Put text in quotes",
}

S = TypeVar("S", bound=Section)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put `place` before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_text(path: Path) -> tuple[str, list[str]]:
    """The file's text, and notes on its encoding."""
    return decode(read_bytes(path, MAX_BYTES, memory_per_byte=50))


def parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip("\n").split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line, reason = lines[number - 1].strip(), str(error).partition(" (at ")[0]
        hints = [hint for pattern, hint in HINTS.items() if re.search(pattern, line.split("#")[0])]
        if line.count("{") > line.count("}"):
            hints.append("Keep a { ... } table on one line, or give it a [section] of its own")
        if re.search("overwrite|twice|Duplicate", reason):
            hints = ["Give each key and each [section] once"]
        raise InputError(
            f"line {number} is not valid TOML ({reason}): {line:.100}"
            + (f". {hints[0]}" if hints else "")
        ) from None


def checked(section: type[S], data: Any, key: str = "") -> S:
    """`data` as `section`; `key` is where it stands in the file."""
    try:
        return section.model_validate(data)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the spelling is the cause.
        fault = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(_worded(fault, section, key)) from None


def checked_model(data: dict[str, Any]) -> ModelKeys:
    kind = data.get("kind")
    if not isinstance(kind, str) or kind not in MODELS:
        fault = f"is {kind!r}." + suggestion(str(kind), MODELS) if "kind" in data else "is missing."
        raise InputError(f'model.kind {fault} It must be "diffusion", "solid" or "python"')
    return checked(MODELS[kind], data, "model")


def _worded(fault: Mapping[str, Any], section: type[Section], key: str) -> str:
    path = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
    name, value = (key + path).lstrip("."), fault["input"]
    if fault["type"] == "extra_forbidden":
        return _unknown_key(name, fault["loc"][-1], _section_at(section, fault["loc"][:-1]))
    if fault["type"] == "missing":
        return f"the key {name} is missing" if "." in name else f"the section [{name}] is missing"
    if name == "format_version":
        return f"format_version is {value!r}, but this cefem reads version 1; upgrade cefem"
    if fault["type"] == "list_type" and name in SECTIONS:
        return f"{name} is one of a list: write its heading with double brackets, [[{name}]]"
    wanted = WANTED.get(fault["type"]) or fault["msg"].replace("Input should", "must")
    options = re.findall(r"'([^']*)'", wanted) if fault["type"] == "literal_error" else []
    return f"{name} {wanted}, but is {value!r:.80}.{suggestion(str(value), options)}".rstrip(".")


def _unknown_key(name: str, word: str, section: type[Section]) -> str:
    homes = [f"[{title}]" for title, other in SECTIONS.items() if word in other.model_fields]
    homes += [f'[model] of kind "{kind}"' for kind, m in MODELS.items() if word in m.model_fields]
    hint = f" It belongs under {' or '.join(homes)}." if homes else ""
    if f"model.{word}" in SECTIONS and "kind" not in section.model_fields:
        hint = f" Write [[model.{word}]]."
    known = list(section.model_fields)
    return (
        f"the key {name} is unknown.{hint or suggestion(word, known)} "
        f"The keys here are {listed(known, most=30)}"
    )


def _section_at(section: type[Section], location: tuple[Any, ...]) -> type[Section]:
    """The section that a path of keys leads to, through lists and named tables."""
    inner: Any = section
    for part in location:
        if isinstance(inner, type) and issubclass(inner, Section):
            inner = inner.model_fields[part].annotation
            if type(None) in get_args(inner):
                inner = get_args(inner)[0]
        else:
            inner = get_args(inner)[-1]
    return inner
