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
from .table import Table, read_table
from .text import Source, printable

_SAMPLED_ROWS = 200
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|mean|average|i alt)\b.{0,20}", re.IGNORECASE)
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
    header, start = table.rows[header_row] if header_row >= 0 else [], header_row + 1
    stop = len(table.rows)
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


def _floats(cells: list[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
    if mark == "." and not re.search(r"[^0-9.eE+\-\n]|[eE][+-]?\d{3}", "\n".join(cells)):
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
    if column is not None:
        spellings = _spellings(column)
        for row in reversed(range(min(len(head), first + 20))):
            matches = [index for index, cell in enumerate(head[row]) if _key(cell) in spellings and not is_number(cell)]
            if len(matches) > 1:
                raise InputError(
                    f"{table.place(row)}: {len(matches)} columns are named {column!r}; choose one by its position"
                )
            if matches and not any(
                _key(cell) in spellings for cells in head[:row] for cell in cells if len(cells) > 1 or width == 1
            ):
                return row, matches[0]
    header_row = first - 1
    while (
        header_row >= 0
        and (any(map(is_number, head[header_row])) or all(map(is_missing, head[header_row])))
        and len(head[header_row]) <= width
    ):
        header_row -= 1
    header = head[header_row] if header_row >= 0 else []
    listed = ", ".join(repr(printable(cell)) for cell in header if cell)
    if column is not None:
        if column.isascii() and column.isdigit() and 1 <= int(column[:9]) <= max(width, len(header)):
            return header_row, int(column) - 1
        raise InputError(
            f"{table.name} has no column {column!r}; "
            + (f"its columns are {listed}" if listed else f"it has no header, so give a position from 1 to {width}")
        )
    body = [cells + [""] * width for cells in head[first:]]
    numeric = [
        index
        for index in range(width)
        if 2 * sum(is_number(cells[index]) for cells in body) > sum(bool(cells[index]) for cells in body)
    ]
    measured = [index for index in numeric if not (header and _is_counter([cells[index] for cells in body]))] or numeric
    if not measured:
        raise InputError(f"{table.name} has no column of numbers")
    if len(measured) > 1:
        names = f"one of {listed}" if listed else "a position, or give --decimal , if the commas are decimal marks"
        raise InputError(f"{table.name} has {len(measured)} columns of numbers; choose with --column {names}")
    return header_row, measured[0]


def _is_counter(cells: list[str]) -> bool:
    return (
        cells[0] in ("0", "1")
        and cells[:-2] == [str(int(cells[0]) + step) for step in range(len(cells) - 2)]
        and len(cells) > 3
    )
