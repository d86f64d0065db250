"""A covariance or correlation matrix from a table, with or without labels, whole or as a triangle."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

from ..precision.errors import InputError
from ..precision.exact import MAX_TERMS, exact
from .cells import decimal_mark, is_missing, is_number, not_a_number, number_text
from .table import Table, read_table
from .text import Source

Position = tuple[int, int]
"""A row of the table and a column."""


@dataclass(frozen=True)
class Matrix:
    table: Table
    entries: list[list[Fraction]]
    positions: list[list[Position]]

    @contextmanager
    def located(self, name: str) -> Iterator[None]:
        """Reword errors about name[i][j] so that they point into the file."""
        try:
            yield
        except InputError as error:
            message = re.sub(
                rf"\b{name}\[(\d+)\]\[(\d+)\]", lambda found: self._entry(int(found[1]), int(found[2])), str(error)
            )
            raise InputError(
                f"{self.table.name}: {message}" if re.search(rf"\b{name}\b|the entry", message) else message
            ) from None

    def _entry(self, i: int, j: int) -> str:
        row, column = self.positions[i][j]
        return f"the entry in row {self.table.numbers[row]}, column {column + 1}"


def read_matrix(path: Source, *, decimal: str | None = None, sheet: str | None = None) -> list[list[Fraction]]:
    """A square matrix from a CSV, TSV, text or xlsx file, with every digit that was typed. Labels are left out."""
    return parse_matrix(path, decimal, sheet).entries


def parse_matrix(path: Source, decimal: str | None, sheet: str | None) -> Matrix:
    table = read_table(path, decimal, sheet)
    body, header, first_column = _body(table)
    if len(body) > MAX_TERMS:
        raise InputError(f"{table.name} has {len(body)} rows, past the limit of {MAX_TERMS} terms")
    positions = _filled(table, body, first_column)
    if header and first_column:
        _check_label_order(table, body, header, first_column)
    flat = sorted({position for row in positions for position in row})
    cells = [table.rows[row][column] for row, column in flat]
    mark = decimal or decimal_mark(cells, table.commas_likely, lambda index: table.place(*flat[index]))
    values: dict[Position, Fraction] = {}
    for position, cell in zip(flat, cells):
        if (text := number_text(cell, mark)) is None:
            raise not_a_number(cell, mark, table.place(*position))
        values[position] = exact(text, table.place(*position))
    return Matrix(table, [[values[position] for position in row] for row in positions], positions)


def _is_label(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell) or cell.upper() == "NA"


def _body(table: Table) -> tuple[list[int], list[str], int]:
    """The rows of numbers, the column labels, and the first column of numbers."""
    rows = table.rows
    numeric = [index for index, row in enumerate(rows) if any(map(is_number, row))]
    if not numeric:
        raise InputError(f"{table.name} has no numbers")
    body = list(range(numeric[0], numeric[-1] + 1))
    margin = min(next(column for column, cell in enumerate(rows[index]) if cell) for index in body)
    header = [cell for cell in rows[body[0] - 1] if cell] if body[0] else []
    top, left = rows[body[0]][margin:], [rows[index][margin] for index in body[1:]]
    width = max(len(rows[index]) for index in body) - margin
    # Labels that are numbers give themselves away by repeating down the side, or by counting.
    if len(body) > 1 and (
        top[1:] == left and not is_number(top[0]) or (len(top) == len(left) == width - 1 and top == left)
    ):
        return body[1:], left, margin + 1
    if len(body) == width + 1 and _counts(top):
        return body[1:], [], margin
    side = [top[0], *left]
    labelled = 2 * sum(map(_is_label, side)) > len(side) or (
        width == len(body) + 1 and (_counts(side) or side == header[-len(side) :])
    )
    return body, header[-len(body) :] if len(header) >= len(body) else [], margin + labelled


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def _filled(table: Table, body: list[int], first_column: int) -> list[list[Position]]:
    """Where each entry stands. A missing triangle is mirrored, and any other gap is an error."""
    size = len(body)
    given = [[not is_missing(cell) for cell in table.rows[row][first_column:]] for row in body]
    if [len(row) for row in given] == list(range(size, 0, -1)) and all(map(all, given)):
        # An upper triangle that was typed without its leading blanks.
        return [[(body[min(i, j)], first_column + abs(i - j)) for j in range(size)] for i in range(size)]
    for i, row in enumerate(given):
        if any(row[size:]):
            raise InputError(
                f"{table.place(body[i], first_column + size + row[size:].index(True))}: the matrix is not "
                f"square, since it has "
                f"{size} rows of numbers but this row has {len(row)} entries"
            )
        row += [False] * (size - len(row))
    pairs = [(i, j) for i in range(size) for j in range(i)]
    has_lower, has_upper = any(given[i][j] for i, j in pairs), any(given[j][i] for i, j in pairs)

    def position(i: int, j: int) -> Position:
        if (i < j and not has_upper) or (i > j and has_upper and not has_lower):
            i, j = j, i
        if not given[i][j]:
            raise InputError(
                f"{table.place(body[i], first_column + j)}: a number is missing from a matrix of {size} rows"
            )
        return body[i], first_column + j

    return [[position(i, j) for j in range(size)] for i in range(size)]


def _check_label_order(table: Table, body: list[int], header: list[str], first_column: int) -> None:
    side, top = [table.rows[row][first_column - 1].casefold() for row in body], [label.casefold() for label in header]
    if side != top and sorted(side) == sorted(top):
        row = next(index for index, label in enumerate(side) if label != top[index])
        raise InputError(
            f"{table.place(body[row], first_column - 1)}: the rows are not in the order of the columns, since "
            f"{side[row]!r} stands where the header has {top[row]!r}. Sort both alike"
        )
