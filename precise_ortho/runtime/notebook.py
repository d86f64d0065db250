"""Small HTML tables for a notebook's display."""

from collections.abc import Iterable, Sequence
from html import escape


def html_table(caption: str, rows: Iterable[Sequence[object]]) -> str:
    lines = ("".join(f'<td style="text-align: left">{escape(str(cell))}</td>' for cell in row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
