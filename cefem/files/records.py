"""The data rows of a sheet, read column by column."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cefem.arrays import Array, Indices, Mask
from cefem.errors import InputError
from cefem.files import numerals
from cefem.files.columns import NUMERIC, Columns, quoted, split_unit
from cefem.files.sheets import Sheet
from cefem.files.text import listed

TOTALS = re.compile(r"((grand|sub) ?)?totals?:?|(sum|summe|mean|average):?", re.IGNORECASE)
NO_UNIT = re.compile(r"[-+−.,]*\d|[=#]|(nan|-?inf|n/?a|null|none)$", re.IGNORECASE)


class Records:
    """Rows as long as the header, without comments, repeated headers and a row of units."""

    def __init__(self, sheet: Sheet, columns: Columns, decimal: str | None) -> None:
        self._sheet = sheet
        self.header, self.notes = sheet.header, sheet.notes
        self.columns = columns.positions(sheet.header)
        self.units = {role: split_unit(self.header[at])[1] for role, at in self.columns.items()}
        self._numeric = [at for role, at in self.columns.items() if role in NUMERIC]
        kept = list(self._data_rows())
        self.lines = [number for number, _ in kept]
        self.rows = [self._fitted(number, cells) for number, cells in kept]
        if self.rows and self._holds_units(self.rows[0]):
            units = self.rows.pop(0)
            self.units |= {r: units[at].strip("[]()") for r, at in self.columns.items()}
            self.notes.append(f"The units in {sheet.place(self.lines.pop(0))} are no reading.")
        if not self.rows:
            raise InputError("it has a header but no rows")
        self._refuse_totals()
        self.decimal = decimal or numerals.decimal_mark(self._numeric_cells(), sheet.delimiter)
        unused = [h for at, h in enumerate(self.header) if h and at not in self.columns.values()]
        if unused:
            self.notes.append(f"These columns are not used: {quoted(unused)}.")

    def place(self, row: int) -> str:
        """Where a row is in the file, with its id if it has one."""
        name = self.rows[row][self.columns["id"]] if "id" in self.columns else ""
        return self._sheet.place(self.lines[row]) + (f" ({name:.60})" if name else "")

    def places(self, rows: Indices) -> str:
        return listed([self.place(row) for row in rows], most=5)

    def texts(self, role: str, rows: Indices) -> list[str]:
        return [self.rows[row][self.columns[role]] for row in rows]

    def blank(self, role: str, rows: Indices, missing: Sequence[str | float] = ()) -> Mask:
        """Which cells are empty, or hold one of the user's signs for a missing value."""
        words = {"", *(sign.casefold() for sign in missing if isinstance(sign, str))}
        values = {sign for sign in missing if not isinstance(sign, str)}
        return np.array(
            [
                text.casefold() in words
                or (bool(values) and float(numerals.plain(text, self.decimal) or "nan") in values)
                for text in self.texts(role, rows)
            ],
            dtype=bool,
        )

    def is_number(self, role: str, rows: Indices) -> Mask:
        return np.array(
            [bool(numerals.plain(t, self.decimal)) for t in self.texts(role, rows)], bool
        )

    def numbers(self, role: str, rows: Indices, *, percent: bool = False) -> Array:
        """The column's numbers. With `percent` a cell may end in %, which is not applied."""
        values = np.empty(len(rows))
        for index, text in enumerate(self.texts(role, rows)):
            bare = type(text)(text.rstrip("% \xa0")) if percent else text
            if (number := numerals.plain(bare, self.decimal)) is None:
                raise self.error(rows[index], role, _why_no_number(role, text))
            values[index] = float(number)
        return values

    def require(self, role: str, rows: Indices, right: Mask, rule: str) -> None:
        """Refuse the first of `rows` that is not `right`."""
        if not right.all():
            others = f" ({np.sum(~right):,} rows in all)" if np.sum(~right) > 1 else ""
            raise self.error(rows[np.argmin(right)], role, rule + others)

    def error(self, row: int, role: str, fault: str) -> InputError:
        at = self.columns[role]
        text = f'"{self.rows[row][at]:.60}"' if self.rows[row][at] else "blank"
        name = split_unit(self.header[at])[0]
        return InputError(f"{self.place(row)}: {name} is {text}, {fault}")

    def plain_rows(self) -> list[list[str]]:
        """The rows, with the numbers of the known columns in the form 1234.5."""
        rows = [[str(cell) for cell in row] for row in self.rows]
        for row, cells in zip(rows, self.rows, strict=True):
            for at in self._numeric:
                bare = type(cells[at])(cells[at].rstrip("% \xa0"))
                if number := numerals.plain(bare, self.decimal):
                    row[at] = str(number) + "%" * cells[at].endswith("%")
        return rows

    def _data_rows(self) -> Iterator[tuple[int, list[str]]]:
        skipped = []
        all_marked = all(cells[0].startswith("#") for _, cells in self._sheet.rows)
        for number, cells in self._sheet.rows:
            is_header = cells[: len(self.header)] == self.header
            is_rule = not any(cell.strip("-=:+") for cell in cells)
            if is_header or is_rule or (not all_marked and self._is_comment(number, cells)):
                skipped.append(self._sheet.place(number))
            else:
                yield number, cells
        if skipped:
            self.notes.append(f"Comments and repeated headers are skipped: {listed(skipped, 5)}.")

    def _is_comment(self, number: int, cells: list[str]) -> bool:
        # Spreadsheets write their errors as #N/A, #DIV/0! and #NAME?.
        if not cells[0].startswith("#") or cells[0] == "#N/A" or cells[0][-1] in "!?":
            return False
        numbers = [cells[at] for at in self._numeric if at < len(cells)]
        if 0 in self._numeric or not any(numerals.plain(t, m) for t in numbers for m in ".,"):
            return True
        raise InputError(
            f'{self._sheet.place(number)} starts with "{cells[0]:.40}", which may be a name or a '
            "row that is commented out; remove the # or the row"
        )

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        width, delimiter = len(self.header), self._sheet.delimiter
        place = self._sheet.place(number)
        if delimiter and (any(cells[width:]) or (delimiter == " " and len(cells) < width)):
            hint = "; with decimal commas, separate the cells by semicolons" * (delimiter == ",")
            raise InputError(f"{place} has {len(cells)} cells, but the header has {width}{hint}")
        swallowed = (line for cell in cells if "\n" in cell for line in cell.split("\n")[1:])
        if delimiter and any(line.count(delimiter) >= max(width - 1, 1) for line in swallowed):
            raise InputError(f"{place} opens a quote that takes in the next rows; close it")
        if delimiter and 1 < len(cells) <= max(self.columns.values()) - 1:
            raise InputError(f"{place} has {len(cells)} cells, but the header has {width}")
        return cells[:width] + [""] * (width - len(cells))

    def _refuse_totals(self) -> None:
        """The means of the coordinates lie in the mesh, and could pass for one more sensor."""
        labels = [next((cell for cell in row if cell), "") for row in self.rows]
        totals = [row for row, label in enumerate(labels) if TOTALS.fullmatch(label)]
        if totals and totals[0] >= max(len(labels) - 3, 1):
            raise InputError(
                f'{self._sheet.place(self.lines[totals[0]])} starts with "{labels[totals[0]]}", '
                "so it seems to sum up the rows above; remove it, or rename it if it is a reading"
            )

    def _holds_units(self, cells: list[str]) -> bool:
        units = [cells[at] for at in self._numeric if cells[at]]
        return len(units) > 1 and not any(NO_UNIT.match(unit) for unit in units)

    def _numeric_cells(self) -> Iterator[tuple[str, str]]:
        for number, cells in zip(self.lines, self.rows, strict=True):
            place = self._sheet.place(number)
            yield from ((place, cells[at]) for at in self._numeric)


def _why_no_number(role: str, text: str) -> str:
    if text.startswith("="):
        return "a formula that was never calculated; open the workbook and save it"
    if role == "time" and (":" in text or text.count("-") == 2 or "/" in text):
        return "but must be a number: the time since the start, in the model's unit"
    if role == "value":
        return (
            "which is no number. Mend it, leave the cell blank, or list such signs of a missing "
            f'reading as in missing = ["{text:.20}"]'
        )
    return "but must be a number"
