"""Newton's method for increasing functions of balls, kept inside a bracket."""

import math
from collections.abc import Callable

import numpy as np

from ..precision.arithmetic import Balls, floats, log_sizes


def solve_increasing(
    function: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    lows: np.ndarray,
    highs: np.ndarray,
    starts: np.ndarray,
    nats: float,
    ar: Balls,
) -> np.ndarray:
    """Roots to within exp(-nats). `function(x, rows)` gives residuals, free of units, and slopes; a slope
    of 0 bisects."""
    x, lows, highs = ar.array(starts), ar.array(lows), ar.array(highs)
    rows = np.arange(len(x))
    last_sizes = np.full(len(x), math.inf)
    for _ in range(4 * ar.bits + 100):
        residuals, slopes = map(ar.mid, function(x[rows], rows))
        above = residuals > 0
        highs[rows[above]], lows[rows[~above]] = x[rows[above]], x[rows[~above]]
        usable = slopes > 0
        steps = ar.mid(residuals / np.where(usable, slopes, 1))
        trials, sizes = ar.mid(x[rows] - steps), log_sizes(steps)
        # Convergence is quadratic, so the error after a step is about the step times the residual.
        settled = usable & (np.abs(floats(residuals)) < 0.01) & (sizes + log_sizes(residuals) < -nats - 3)
        inside = (trials > lows[rows]) & (trials < highs[rows])
        trusted = settled | (usable & inside & (sizes < last_sizes[rows] + 1))
        x[rows] = np.where(trusted, trials, ar.mid((lows[rows] + highs[rows]) / 2))
        last_sizes[rows] = np.where(trusted, sizes, math.inf)
        rows = rows[~settled & (log_sizes(highs[rows] - lows[rows]) > -nats)]
        if not len(rows):
            break
    return x
