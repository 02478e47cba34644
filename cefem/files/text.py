"""Text files in whatever encoding they were saved."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from cefem.errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, limit: int, memory_per_byte: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        if (size := path.stat().st_size) > limit:
            raise too_large(size, limit, memory_per_byte)
        return path.read_bytes()
    except FileNotFoundError:
        siblings = [each.name for each in path.parent.glob("*")]
        raise InputError(f"there is no such file.{suggestion(path.name, siblings)}") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None


def too_large(size: int, limit: int, memory_per_byte: int) -> InputError:
    return InputError(
        f"it holds {size / 1e6:,.0f} MB, and reading it would take about "
        f"{memory_per_byte * size / 1e9:,.1f} GB; the limit is {limit / 1e6:,.0f} MB"
    )


def decode(content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if the encoding had to be assumed."""
    notes = []
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'there is no encoding "{encoding}"; try "utf-8" or "cp1252"') from None
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        if encoding:
            raise InputError(f"line {line} is not valid {encoding}; save it as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
        notes.append(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look "
            "wrong, save it as UTF-8."
        )
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to `word`, or nothing."""
    by_lower_case = {option.lower(): option for option in options}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f' Did you mean "{by_lower_case[near[0]]}"?' if near else ""


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first of `items` with commas between them."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if words[most:] else "")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows by a zero in every other byte.
    head = content[:400]
    for start, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[start::2].count(0) > len(head) / 3:
            return encoding
    return None
