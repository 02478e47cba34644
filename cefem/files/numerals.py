"""Numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import math
import re
from collections.abc import Iterable

from cefem.errors import InputError
from cefem.files.sheets import Number

OTHER = {".": ",", ",": "."}
SIGNS = str.maketrans("−–‐－dD０１２３４５６７８９．", "----ee0123456789.")
SPACES = re.compile(r"(?<=\d)[ \xa0\u2009\u202f'’](?=\d{3}(?!\d))")
PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in OTHER.items()
}


def plain(text: str, mark: str) -> str | None:
    """`text` in the form 1234.5, or None if it is no finite number with that decimal mark."""
    if not isinstance(text, Number) and (mark != "." or not PLAIN.fullmatch(text)):
        text = _tidy(text)
        if GROUPED[mark].fullmatch(text):
            text = text.replace(OTHER[mark], "")
        if OTHER[mark] in text:
            return None
        text = text.replace(mark, ".")
    return text if PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def decimal_mark(cells: Iterable[tuple[str, str]], delimiter: str | None) -> str:
    """The decimal mark that `cells` (place, text) show. Refuses to guess what 1,234 means."""
    sure: dict[str, tuple[str, str]] = {}
    unsure: dict[str, tuple[str, str]] = {}
    for place, text in cells:
        if isinstance(text, Number) or not ("." in text or "," in text):
            continue
        number = _tidy(text.rstrip("% "))
        if AMBIGUOUS.fullmatch(number):
            unsure.setdefault(number[-4], (place, text))
        elif len(marks := [mark for mark in OTHER if plain(number, mark)]) == 1:
            sure.setdefault(marks[0], (place, text))
    if len(sure) == 2:
        raise InputError(
            f'{sure[","][0]} has "{sure[","][1]}" with a decimal comma, but {sure["."][0]} has '
            f'"{sure["."][1]}" with a decimal point; use one of them throughout'
        )
    mark = next(iter(sure), None if delimiter == ";" else ".")
    for doubtful, (place, text) in unsure.items():
        if doubtful != mark:
            raise InputError(
                f'{place} has "{text}", where "{doubtful}" may mark decimals or thousands; say '
                'which is the decimal mark with decimal = "," or decimal = "."'
            )
    return mark or "."


def _tidy(text: str) -> str:
    return SPACES.sub("", text.translate(SIGNS)).removeprefix("'")
