"""The header and rows of a text table or a workbook, as text."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cefem.errors import InputError
from cefem.files.columns import Columns, quoted
from cefem.files.text import decode, read_bytes, too_large
from cefem.observations import MAX_READINGS

MAX_ROWS = MAX_READINGS
MAX_BYTES = 200 * 10**6
MEMORY_PER_BYTE = 25
HEADER_WITHIN = 200
DELIMITERS = (",", ";", "\t", "|", " ")
INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\xad]")
# Between spaces, a unit in brackets belongs to the heading before it.
WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?)')

Row = tuple[int, list[str]]


@dataclass
class Sheet:
    """`rows` hold their number in the file and their cells. A workbook has no `delimiter`."""

    header: list[str]
    rows: list[Row]
    delimiter: str | None
    notes: list[str]

    def place(self, number: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {number}"


def read_sheet(path: Path, columns: Columns, sheet: str | None, encoding: str | None) -> Sheet:
    """The table under the row that looks most like a header, without its empty rows."""
    content = read_bytes(path, MAX_BYTES, MEMORY_PER_BYTE)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or a protected workbook; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, columns, sheet)
    if sheet is not None:
        raise InputError(f'it is a text file, and has no sheet "{sheet}"; leave out `sheet`')
    text, notes = decode(content, encoding)
    _check_rows(text.count("\n"))
    text = INVISIBLE.sub("", text)
    try:
        delimiter = max(DELIMITERS, key=lambda each: _best_header(_split(text, each), columns)[0])
        return _below_header(list(_split(text, delimiter)), columns, delimiter, notes)
    except csv.Error as error:
        raise InputError(f"it cannot be split into cells ({error}); check its quotes") from None


def _check_rows(count: int) -> None:
    if count > MAX_ROWS + HEADER_WITHIN:
        raise InputError(
            f"it has at least {count:,} rows, which would take about {count / 1e6:,.1f} GB to read "
            f"and {8 * count / 1e6:,.0f} GB for every thousand solves; the limit is {MAX_ROWS:,} "
            "rows. Average or thin the readings"
        )


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(io.StringIO(text), start=1):
            words = WORD.findall(re.sub(r"^\s*#\s+", "#", line))
            if words:
                yield number, [inside or word for inside, word in words]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        if any(stripped := [cell.strip() for cell in cells]):
            yield number, stripped
        number = reader.line_num + 1


def _best_header(rows: Iterable[Row], columns: Columns) -> tuple[tuple[int, int], int]:
    """The rank and position of the best header: by its known headings, then by its width."""
    head = [cells for _, cells in itertools.islice(rows, HEADER_WITHIN)]
    scores = [columns.score(cells) for cells in head]
    if not any(scores):
        return (0, max(map(len, head), default=0)), 0
    return (max(scores), 0), scores.index(max(scores))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _below_header(
    rows: list[Row], columns: Columns, delimiter: str | None, notes: list[str]
) -> Sheet:
    if not rows:
        raise InputError("it is empty")
    (score, _), position = _best_header(rows, columns)
    number, header = rows[position]
    if not score:
        fullest = max((cells for _, cells in rows[:HEADER_WITHIN]), key=_filled)
        raise InputError(
            f"no row holds headings such as x, y and value; one has {quoted(fullest)}. Add a "
            'header, or name your headings as in columns = { x = "East", value = "Head" }'
        )
    while not header[-1]:
        header = header[:-1]
    sheet = Sheet([header[0].lstrip("# "), *header[1:]], rows[position + 1 :], delimiter, notes)
    if position:
        notes.append(f"The header is in {sheet.place(number)}; what stands above it is skipped.")
    return sheet


def _read_workbook(content: bytes, columns: Columns, name: str | None) -> Sheet:
    try:
        sheets = _worksheets(content, name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile and the XML parser raise
        raise InputError(
            f"it cannot be read as an .xlsx workbook ({error}); save it again as .xlsx or CSV"
        ) from None
    scores = {title: _best_header(rows, columns)[0][0] for title, rows in sheets.items()}
    tables = [title for title, score in scores.items() if score >= min(2, max(scores.values()))]
    if len(tables) > 1 and any(scores.values()):
        raise InputError(
            f'the sheets {quoted(tables)} each hold a table; choose one with sheet = "{tables[0]}"'
        )
    notes = [f'The sheet "{tables[0]}" is read.'] if len(sheets) > 1 else []
    return _below_header(sheets[tables[0]], columns, None, notes)


def _worksheets(content: bytes, name: str | None) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > 5 * MAX_BYTES:
            raise too_large(size, 5 * MAX_BYTES, MEMORY_PER_BYTE // 5)
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        titles = [sheet.title for sheet in results.worksheets]
        if name is not None and name not in titles:
            raise InputError(f'it has no sheet "{name}"; its sheets are {quoted(titles)}')
        return {
            title: list(_worksheet_rows(results[title], formulas[title]))
            for title in ([name] if name is not None else titles)
        }


def _worksheet_rows(results: Any, formulas: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    results.reset_dimensions()
    formulas.reset_dimensions()
    for number, pair in enumerate(zip(results.rows, formulas.rows, strict=True), start=1):
        cells = [_cell_text(result, formula) for result, formula in zip(*pair, strict=True)]
        if any(cells):
            _check_rows(number)
            yield number, cells


def _cell_text(result: Any, formula: Any) -> str:
    """A formula that was never calculated stays text, so that it cannot pass for a blank."""
    if result.value is None:
        return "" if formula.value is None or result.data_type == "str" else str(formula.value)
    if result.data_type != "n":
        return INVISIBLE.sub("", str(result.value)).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", result.number_format or ""):
        return Number(f"{100 * result.value:.15g}%")
    return Number(repr(result.value))


class Number(str):
    """The text of a cell that a workbook holds as a number; its decimal mark is a point."""
