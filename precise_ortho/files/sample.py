"""One column of values from a table."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..precision.errors import InputError
from ..precision.exact import bounded_float, exact
from .cells import decimal_mark, is_missing, is_number, not_a_number, number_text
from .table import Row, Table, read_table
from .text import Source, printable

_SAMPLED_ROWS = 200
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|mean|average|i alt)\b.{0,20}", re.IGNORECASE)
_SPOILT = re.compile(r"^[+-]?inf(inity)?$|^#[A-Z#]|\d[.,]\d|^[<>~]? ?\d+\W*$", re.IGNORECASE)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp437", "cp850", "mac_roman", "cp932", "gbk")


@dataclass(frozen=True)
class Sample:
    values: np.ndarray
    label: str
    source: str
    row_numbers: list[int]


def read_sample(
    path: Source, column: str | int | None = None, *, decimal: str | None = None, sheet: str | None = None
) -> np.ndarray:
    """A column of a CSV, TSV, text or xlsx file as floats, with NaN where a value is missing.

    `column` is a header or a position counted from 1. It may be left out if only one column holds measurements.
    """
    return parse_sample(path, column, decimal, sheet).values


def parse_sample(path: Source, column: str | int | None, decimal: str | None, sheet: str | None) -> Sample:
    table = read_table(path, decimal, sheet)
    header_row, index = _located(table, None if column is None else str(column))
    header, start = table.rows[header_row] if header_row >= 0 else (), header_row + 1
    stop = len(table.rows)
    if start < stop and _is_units(table.rows[start]):
        start += 1
    # Notes below the table are text that stands alone where the table has several columns.
    while stop > start and len(header) > 1 and len(table.rows[stop - 1]) == 1 and " " in table.rows[stop - 1][0]:
        stop -= 1
    rows = table.rows[start:stop]
    if not rows:
        raise InputError(f"{table.name} has no values below its header")
    if header and max(map(len, rows)) > len(header):
        row = next(row for row, cells in enumerate(rows) if len(cells) > len(header))
        raise InputError(
            f"{table.place(start + row, len(header))}: the row has {len(rows[row])} cells but the header has "
            f"{len(header)}. "
            "If commas are decimal marks here, separate the cells with semicolons"
        )
    for row in range(max(len(rows) - 4, 0), len(rows)):
        if any(_SUMMARY.fullmatch(cell) for cell in rows[row]):
            raise InputError(f"{table.place(start + row)} looks like a total, not a value; remove it")
    cells = [row[index] if index < len(row) else "" for row in rows]

    def place(row: int) -> str:
        return table.place(start + row, index)

    values = _floats(cells, decimal or decimal_mark(cells, table.commas_likely, place), place)
    return Sample(
        values, printable(header[index]) if header and header[index] else "x", table.name, table.numbers[start:stop]
    )


def _is_units(cells: Row) -> bool:
    """A second header row, such as -,[EUR]."""
    bracketed = [bool(re.fullmatch(r"[\[(].*[\])]", cell)) and not is_number(cell) for cell in cells]
    return all(is_unit or cell in ("", "-") for is_unit, cell in zip(bracketed, cells))


def _are_plain(text: str) -> bool:
    """Whether float() reads these lines as `exact` would: no words, and no exponent that could pass its range."""
    return not text.translate(str.maketrans("", "", "0123456789.e+-\n")) and not re.search(r"e[+-]?\d{3}", text)


def _floats(cells: list[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
    if mark == "." and _are_plain("\n".join(cells).lower()):
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        if (text := number_text(cell, mark)) is not None:
            is_plain = "/" not in text and 1e-300 < abs(float(text)) < 1e300
            values[row] = float(text) if is_plain else bounded_float(exact(text, place(row)))
        elif not is_missing(cell):
            raise not_a_number(cell, mark, place(row))
    return values


def _key(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split())


def _spellings(name: str) -> set[str]:
    """The name, and what it turns into when another code page is read as Windows-1252."""
    return {_key(name), *(_key(name.encode(page, "replace").decode("cp1252", "replace")) for page in _CODE_PAGES)}


def _located(table: Table, column: str | None) -> tuple[int, int]:
    """The row of the header, or -1, and the index of the column."""
    head = table.rows[:_SAMPLED_ROWS]
    width = max(Counter(map(len, head)).items(), key=lambda entry: (entry[1], entry[0]))[0]
    first = next(
        (row for row, cells in enumerate(head) if len(cells) >= width and any(map(is_number, cells))), len(head)
    )
    if column is not None and (named := _named(table, column, first + 1)):
        return named
    header_row = next((row for row in reversed(range(first)) if _could_be_header(head[row], width)), -1)
    header = head[header_row] if header_row >= 0 else ()
    listed = ", ".join(repr(printable(cell)) for cell in header if cell)
    if first == len(head):
        raise InputError(f"{table.name} has no numbers")
    if column is not None:
        if column.isascii() and column.isdigit() and 1 <= int(column[:9]) <= max(width, len(header)):
            return header_row, int(column) - 1
        known = f"its columns are {listed}" if listed else f"it has no header, so give a position from 1 to {width}"
        raise InputError(f"{table.name} has no column {column!r}; {known}")
    columns = [[table.cell(row, index) for row in range(first, len(head))] for index in range(width)]
    measured = [
        index
        for index, cells in enumerate(columns)
        if 2 * sum(map(is_number, cells)) > sum(map(bool, cells)) and not (len(header) > 1 and _is_counter(cells))
    ]
    if not measured:
        raise InputError(
            f"{table.name} has no column of numbers, apart from any that counts the rows; name one with --column"
        )
    if len(measured) > 1:
        names = f"one of {listed}" if listed else "a position, or give --decimal , if the commas are decimal marks"
        raise InputError(f"{table.name} has {len(measured)} columns of numbers; choose with --column {names}")
    return header_row, measured[0]


def _named(table: Table, column: str, rows: int) -> tuple[int, int] | None:
    """The lowest cell with this name among the first rows, since a title may repeat it."""
    spellings = _spellings(column)
    for row, cells in reversed(list(enumerate(table.rows[:rows]))):
        matches = [index for index, cell in enumerate(cells) if _key(cell) in spellings]
        if len(matches) > 1:
            raise InputError(
                f"{table.place(row)}: {len(matches)} columns are named {column!r}; choose one by its position"
            )
        # A header may be a number, such as a year, but a small number is a position.
        if matches and not (column.isdecimal() and len(column) < 4):
            return row, matches[0]
    return None


def _could_be_header(cells: Row, width: int) -> bool:
    """A spoilt first value must not pass for a header, and so vanish."""
    if len(cells) > width:
        return True
    return not all(map(is_missing, cells)) and not any(is_number(cell) or _SPOILT.search(cell) for cell in cells)


def _is_counter(cells: list[str]) -> bool:
    """Whether the column numbers the rows; the last two may be notes."""
    numbers = [cell.removesuffix(".0") for cell in cells[:-2]]
    return (
        len(numbers) > 1
        and numbers[0].isdecimal()
        and numbers == [str(int(numbers[0]) + step) for step in range(len(numbers))]
    )
