"""Evaluate a dear, smooth function of doubles at very many points, through piecewise Chebyshev interpolation."""

from collections.abc import Callable

import numpy as np

from ..precision.arithmetic import DOUBLES
from . import chebyshev

NODES = 24
Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Values and their absolute errors."""


def tabulated(function: Function, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What `function(points)` would give. A panel that holds few points, or never converges, is evaluated directly."""
    distinct = np.unique(points)
    spans, panels, direct = [(0, len(distinct))], [], []
    while spans:
        direct += [distinct[start:stop] for start, stop in spans if stop - start <= NODES]
        spans = [(start, stop) for start, stop in spans if stop - start > NODES]
        if not spans:
            break
        lows, highs = distinct[[start for start, _ in spans]], distinct[[stop - 1 for _, stop in spans]]
        fits = zip(spans, lows, highs, _fits(function, lows, highs))
        spans = []
        for (start, stop), low, high, fit in fits:
            if fit is None:
                middle = min(max(int(np.searchsorted(distinct, (low + high) / 2)), start + 1), stop - 1)
                spans += [(start, middle), (middle, stop)]
            else:
                panels.append((low, high, *fit))
    values, errors = np.empty(len(points)), np.empty(len(points))
    waiting = np.ones(len(points), dtype=bool)
    for low, high, coefficients, error in panels:
        inside = np.flatnonzero((points >= low) & (points <= high))
        values[inside] = chebyshev.horner(coefficients, (points[inside] - (low + high) / 2) / ((high - low) / 2))
        errors[inside], waiting[inside] = error, False
    if waiting.any():
        singles = np.sort(np.concatenate(direct))
        places = np.searchsorted(singles, points[waiting])
        values[waiting], errors[waiting] = (column[places] for column in function(singles))
    return values, errors


def _fits(function: Function, lows: np.ndarray, highs: np.ndarray) -> list[tuple[np.ndarray, float] | None]:
    nodes = chebyshev.on_panels(chebyshev.nodes(NODES, DOUBLES), lows, highs)
    values, errors = (column.reshape(nodes.shape) for column in function(nodes.ravel()))
    finite = np.isfinite(np.abs(values).max(axis=1) + errors.max(axis=1))
    values = np.where(finite[:, None], values, 0.0)
    series = chebyshev.series(values, DOUBLES)
    noise = chebyshev.rounding_noise(values, lows, highs)
    tails, sizes = np.abs(series[:, -3:]).max(axis=1), np.abs(values)
    # Large values at one end would round away the digits of small ones at the other.
    even = sizes.max(axis=1) < 3 * sizes.min(axis=1) + 25
    accepted = finite & even & (tails <= np.maximum(noise, errors.max(axis=1) / 3))
    fit_errors = errors.max(axis=1) + 3 * np.maximum(tails - noise, 0)
    return [
        (row, error) if good else None
        for row, error, good in zip(chebyshev.monomials(series, DOUBLES), fit_errors, accepted)
    ]
