"""A command's result as a table, CSV or JSON. Numbers are text throughout, so that no digit is lost."""

import csv
import io
import json
import math
import sys
from dataclasses import dataclass, field
from typing import Any

from ..runtime.atomic import write_atomically


@dataclass
class Column:
    header: str
    key: str
    """Its name in JSON."""
    cells: list[str]
    is_text: bool = False


@dataclass
class Report:
    columns: list[Column]
    facts: dict[str, Any] = field(default_factory=dict)
    """What holds for all the rows. CSV has no place for it."""

    def text(self, file_format: str) -> str:
        if file_format == "json":
            return json.dumps({**self.facts, **{column.key: column.cells for column in self.columns}}, indent=2) + "\n"
        if file_format == "csv":
            buffer = io.StringIO()
            cells = (
                [_as_text(cell) for cell in column.cells] if column.is_text else column.cells for column in self.columns
            )
            csv.writer(buffer, lineterminator="\n").writerows(
                [[_as_text(column.header) for column in self.columns], *zip(*cells)]
            )
            return buffer.getvalue()
        padded = [_aligned(column) for column in self.columns]
        lines = [f"# {name}: {_fact(value)}" for name, value in self.facts.items() if value is not None]
        return "\n".join([*lines, *("  ".join(row).rstrip() for row in zip(*padded))]) + "\n"


def write(text: str, output: str | None) -> None:
    if output not in (None, "-"):
        write_atomically(output or "", text.encode())
        return
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "replace").decode(encoding))
    sys.stdout.flush()


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _fact(value: Any) -> str:
    return ", ".join(f"{name} {entry}" for name, entry in value.items()) if isinstance(value, dict) else str(value)


def _aligned(column: Column) -> list[str]:
    signed = not column.is_text and any(cell.startswith("-") for cell in column.cells)
    cells = [" " * (signed and not cell.startswith("-")) + cell for cell in [column.header, *column.cells]]
    width = max(map(len, cells))
    return [cell.ljust(width) for cell in cells]


def float_text(value: float, error: float, sampled: bool = False) -> str:
    """No digit beyond the error; a sampled value goes on to the first digit of its standard error."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    known = math.log10(abs(value) / error) if error > 0 else 17
    return f"{value:.{max(1, min(math.floor(known) + (2 if sampled else 0), 16))}g}"
