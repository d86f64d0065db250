"""Tell numbers that name something, such as a claim or a year, from numbers that measure it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from .cells import is_missing, is_number

_YEAR = r"(?:19[5-9]\d|20\d\d)"
_MONTH, _DAY = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_PERIOD = re.compile(
    rf"{_YEAR}(?:{_MONTH}{_DAY}?|/\d\d?|/{_YEAR})?|\d\d?/{_YEAR}|{_MONTH}\.{_YEAR}|{_DAY}{_MONTH}{_YEAR}"
)
_RECENT_YEAR = re.compile(r"199\d|200[1-9]|20[1-4]\d")
_DATE_WORDS = {"date", "year", "yr", "month", "quarter", "period", "timestamp", "datum", "jahr", "dato", "fecha"}
_NAME_WORDS = {"id", "no", "nr", "number", "#", "code", "zip", "postcode", "index", "key", "ref", "policy", "row"}
_MEASURE_WORDS = {"loss", "losses", "amount", "value", "cost", "paid", "size", "severity", "price", "duration", "per"}
_ENOUGH = 5
"""Fewer cells show no pattern."""
_FAR = 10


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())


def _names_a_measure(header: str) -> bool:
    words = _words(header)
    return bool(_MEASURE_WORDS.intersection(words)) and not {words[0], words[-1]} & (_DATE_WORDS | _NAME_WORDS)


def _whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 30


def column_doubt(headers: Sequence[str], columns: Sequence[Sequence[str]], chosen: int) -> str | None:
    """Why the only column of numbers may not be the sample."""
    header, cells = headers[chosen], [cell.removesuffix(".0") for cell in columns[chosen] if is_number(cell)]
    # A header with a separator may name a second column that has no cells at all.
    if (_names_a_measure(header) and not re.search(r"\w[,;]\w", header)) or not cells:
        return None
    words, all_whole = _words(header), all(map(_whole, cells))
    steps = [int(after) - int(before) for before, after in pairwise(cells)] if all_whole else []
    is_long = len(cells) >= _ENOUGH
    is_ordered = is_long and all_whole and (min(steps) > 0 or max(steps) < 0)
    is_named = bool(words) and "of" not in words and bool({words[0], words[-1]} & _NAME_WORDS)
    is_dated = not _MEASURE_WORDS.intersection(words) and bool(_DATE_WORDS.intersection(words[-1:]))
    if is_dated or (is_long and all(map(_PERIOD.fullmatch, cells))):
        doubt = "holds dates or years"
    elif all_whole and (is_named or is_long and set(steps) == {1} or any(re.match(r"0\d\d", cell) for cell in cells)):
        doubt = "holds identifiers"
    else:
        doubt = None
    for index, (other, others) in enumerate(zip(headers, columns)):
        if index == chosen or not other:
            continue
        unread = [cell for cell in others if not is_missing(cell) and not is_number(cell)]
        is_spoilt = all(re.search(r"\d|^#", cell) for cell in unread)
        if (_names_a_measure(other) and is_spoilt) or (not unread and (doubt or is_ordered)):
            state = f"cells such as {unread[0]!r}, which are not numbers" if unread else "few values or none"
            doubt = doubt or ("holds identifiers" if is_ordered else "is the wrong one")
            return f"{doubt}, and column {index + 1} ({other!r}) has {state}"
    if doubt is None and is_ordered and len(headers) > 1 and len(set(map(len, cells))) == 1 and chosen == 0:
        return "holds identifiers"
    return doubt


def could_head(cells: Sequence[str], values: Sequence[float], has_header: bool) -> bool:
    """Whether the first cell is a header, such as a year, that passes for a value."""
    first, rest = cells[0], [cell for cell in cells[1:] if is_number(cell)]
    if len(rest) < 2:
        return False
    alone_whole = _whole(first) and not any(map(_whole, rest))
    if has_header:
        return alone_whole and len(rest) >= _ENOUGH and bool(_RECENT_YEAR.fullmatch(first))
    if _PERIOD.fullmatch(first) and (len(first) > 4 or alone_whole or _RECENT_YEAR.fullmatch(first)):
        return 3 * sum(bool(_PERIOD.fullmatch(cell)) for cell in rest) < len(rest) or 10 * sum(map(_whole, rest)) < len(
            rest
        )
    others = [value for value in values[1:] if value == value]
    if first == "0":
        return min(others) > 0
    return alone_whole and len(rest) >= _ENOUGH and not min(others) / _FAR < values[0] < max(others) * _FAR
