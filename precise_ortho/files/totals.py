"""Find the rows of a sample that sum up other rows."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

_WORDS = "totals?|totale|totaal|totalt|sum|summe|summa|suma|somme|gesamt(?:summe)?|i alt"
SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|mean|average|i alt)\b.{0,20}", re.IGNORECASE)
_SUMMARY_WORD = re.compile(rf"\b(?:(sub|grand|zwischen|sous)[- ]?)?(?:{_WORDS}|mean|average|median)\b", re.IGNORECASE)
FOOTER_ROWS = 4
_COARSEST_ROUNDING = 0.03
_SLACK = 0.002
_UNLIKELY = 1e-4
_LONGEST_GROUP = 100_000
_MOST_GROUPS = 50


def total_rows(values: np.ndarray, rows: Sequence[Sequence[str]]) -> list[int]:
    """The rows that their label, their emptiness or their value marks as a total or a subtotal."""
    kept = np.flatnonzero(np.isfinite(values))
    if len(kept) < 3:
        return []
    labelled, certain = _labelled(rows)
    bare = _bare(rows, kept)
    found = certain | (bare & {kept[0], kept[-1]})
    marked = labelled | bare
    # A total may follow its parts or head them.
    for order in (kept, kept[::-1]):
        found.update(order[_grand_totals(values[order])])
        for chain in (order, order[1:]):
            positions, chance = _subtotals(values[chain])
            found.update(row for row in chain[positions] if chance < _UNLIKELY or row in marked)
    return sorted(int(row) for row in found if np.isfinite(values[row]))


def _labelled(rows: Sequence[Sequence[str]]) -> tuple[set[int], set[int]]:
    """The rows with a word such as "total", and those where it cannot be a category such as "total loss"."""
    texts = {cell for cells in rows if len(cells) > 1 for cell in cells if not cell[-1:].isdigit() or " " in cell}
    labels = {cell: match for cell in texts if (match := _SUMMARY_WORD.search(cell))}
    if not labels:
        return set(), set()
    found = {row: labels[cell] for row, cells in enumerate(rows) for cell in cells if cell in labels}
    stands_alone = len(found) == 1 and any(
        row == 0 or match[0] == match.string.strip(":") for row, match in found.items()
    )
    return set(found), {row for row, match in found.items() if match[1] or stands_alone}


def _bare(rows: Sequence[Sequence[str]], kept: np.ndarray) -> set[int]:
    """The rows that hold only their value, where most rows also have something before it, such as a claim number."""
    bare = {row for row in kept.tolist() if not rows[row][0] and sum(map(bool, rows[row])) == 1}
    return bare if 3 * len(bare) <= len(kept) else set()


def _last_place(value: float) -> float:
    """The unit of the last digit that is not 0."""
    return 10.0 ** int(Decimal(repr(float(value))).normalize().as_tuple().exponent)


def _rounding(total: float, parts: np.ndarray) -> float:
    """How far rounding, of the total and of its parts, may have set them apart."""
    of_parts = min(map(_last_place, parts[:20])) * math.sqrt(len(parts)) / 2 if total > 2 * parts.max() else 0
    return max(min(_last_place(total) / 2 + of_parts, _COARSEST_ROUNDING * abs(total)), 1e-12 * abs(total))


def _grand_totals(values: np.ndarray) -> list[int]:
    """Among the last values, those that are the sum of all before them. A mean or a count may follow a total."""
    last = len(values) - 1
    return [
        end
        for end in range(max(len(values) - FOOTER_ROWS, 3), len(values))
        if (total := values[end])
        and (end == last or end > 2 * FOOTER_ROWS)
        and abs(total - values[:end].sum()) <= _rounding(total, values[:end]) + _SLACK * abs(total)
    ]


def _subtotals(values: np.ndarray) -> tuple[list[int], float]:
    """Successive values that each sum the group before them, and roughly the chance that they do so by accident."""
    positions: list[int] = []
    start, chance = 0, 1.0
    while len(positions) < _MOST_GROUPS:
        group = values[start : start + _LONGEST_GROUP]
        gaps = np.abs(2 * group - np.cumsum(group))
        near = np.flatnonzero(gaps < _COARSEST_ROUNDING * np.abs(group))
        end = next((int(end) for end in near if end > 1 and gaps[end] <= _rounding(group[end], group[:end])), None)
        if end is None:
            break
        chance *= min(1, 4 * max(_last_place(group[end]), gaps[end]) / abs(group[end]))
        positions.append(start + end)
        start += end + 1
    return positions, chance
