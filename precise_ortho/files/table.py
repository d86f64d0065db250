"""A file as rows of text cells, whether it is CSV, TSV, plain text or xlsx."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ..precision.errors import InputError
from .cells import is_number
from .text import MAX_FILE_BYTES, Source, decode, printable, read_bytes, source_name

Row = tuple[str, ...]

_SAMPLED_LINES = 200
_MAX_SHEET_CELLS = 20_000_000


@dataclass
class Table:
    name: str
    rows: list[Row]
    """Trimmed cells, without empty rows, comments or trailing empty cells."""
    numbers: list[int]
    """The number of each row in the file."""
    commas_likely: bool = False
    """Semicolons separate the cells, as they do where the decimal mark is a comma."""

    def cell(self, row: int, column: int) -> str:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.name}, row {self.numbers[row]}" + ("" if column is None else f", column {column + 1}")


def read_table(source: Source, decimal: str | None = None, sheet: str | None = None) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    name, content = source_name(source), read_bytes(source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a password-protected Excel file; save it as xlsx or CSV")
    table = (
        _from_workbook(content, name, sheet)
        if content.startswith(b"PK\x03\x04")
        else _from_text(decode(content, name), name, decimal)
    )
    if not table.rows:
        raise InputError(f"{name} is empty")
    return table


def _add_row(table: Table, cells: Row, number: int) -> None:
    while cells and not cells[-1]:
        cells = cells[:-1]
    # A spreadsheet's error values begin with # too, and must not vanish as comments.
    if cells and (cells[0][:1] != "#" or re.fullmatch(r"#|#[A-Z/0]+[!?]|#N/A|#{3,}", cells[0])):
        table.rows.append(cells)
        table.numbers.append(number)


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _delimiter(text: str, decimal: str | None) -> str:
    """Judged by the lines that it splits into numbers. A tab stands for none: such lines stay whole."""
    lines = (line.strip() for line in io.StringIO(text))
    sample = [
        line[:2000] for line in islice((line for line in lines if line and not line.startswith("#")), _SAMPLED_LINES)
    ]

    def count(delimiter: str) -> int:
        rows = (_split(line, delimiter) for line in sample)
        if delimiter == " ":
            return sum(
                len(row) > 1 and all(is_number(cell) or not cell for cell in row[1:]) and not row[0].endswith(",")
                for row in rows
            )
        return sum(len(row) > 1 and any(map(is_number, row)) for row in rows)

    counts = {delimiter: count(delimiter) for delimiter in "\t;| ,"}
    if decimal == "," and '"' not in "".join(sample[1:]):
        counts[","] = 0
    best = max(counts.values())
    if _is_one_column(sample, best):
        return "\t"
    return next(delimiter for delimiter, found in counts.items() if 2 * found > best or not best)


def _is_one_column(lines: list[str], split_lines: int) -> bool:
    """Under a header of one cell, lines such as 1,5 and 1 234 are single numbers."""
    whole = [is_number(line) for line in lines]
    if sum(whole) > 4 * split_lines:
        return True
    first = whole.index(True) if any(whole) else 0
    if first == 0 or re.search(r"[\t;,]", lines[first - 1]) or is_number(lines[first - 1].split()[-1]):
        return False
    # Two such lines are a matrix of whole numbers under a title.
    return sum(whole) > 0.9 * (len(lines) - first) and len(lines) - first != 2


def _from_text(text: str, name: str, decimal: str | None) -> Table:
    if declared := re.match(r'"?sep=(.)"?[ \t;,]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text, decimal)
    lines = io.StringIO(text)
    reader = csv.reader(
        (line.strip() + "\n" for line in lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
        strict=False,
    )
    table, has_quoted_gaps = Table(name, [], [], delimiter == ";"), '""' in text
    try:
        for cells in reader:
            # One quoted empty cell is how a missing value is written in a single column.
            is_gap = cells == [""] and has_quoted_gaps
            _add_row(table, ("NA",) if is_gap else tuple(map(str.strip, cells)), reader.line_num)
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}. Is a quotation mark left open?") from None
    return table


def _from_workbook(content: bytes, name: str, sheet: str | None) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > 2 * MAX_FILE_BYTES:
            raise InputError(
                f"{name} is too large: the limit for an unpacked workbook is {2 * MAX_FILE_BYTES // 2**20} MiB"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            wanted = [page for page in book.worksheets if sheet is None or page.title.casefold() == sheet.casefold()]
            tables = {page.title: _from_sheet(page, name) for page in wanted}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile, of XML parsers and of its own checks through.
        raise InputError(
            f"{name} is not an xlsx workbook that can be read ({printable(str(error))}); save it again as xlsx or CSV"
        ) from None
    with_numbers = [
        title for title, table in tables.items() if any(is_number(cell) for row in table.rows for cell in row)
    ]
    if len(tables) == 1:
        return next(iter(tables.values()))
    if len(with_numbers) != 1:
        titles = ", ".join(repr(printable(title)) for title in book.sheetnames)
        cause = (
            "several sheets with numbers"
            if with_numbers
            else "no sheet with numbers" + (f" named {sheet!r}" if sheet else "")
        )
        raise InputError(f"{name} has {cause}; choose one of {titles} with --sheet")
    return tables[with_numbers[0]]


def _from_sheet(page: Any, name: str) -> Table:
    # Some programs state a wrong size for the sheet, which read-only mode would trust.
    page.reset_dimensions()
    table, seen = Table(name, [], []), 0
    for number, values in enumerate(page.iter_rows(min_row=1, min_col=1, values_only=True), 1):
        seen += len(values) + 1
        if seen > _MAX_SHEET_CELLS:
            raise InputError(f"{name} is too large: the limit for a sheet is {_MAX_SHEET_CELLS} cells")
        _add_row(table, tuple("" if value is None else str(value).strip() for value in values), number)
    return table
