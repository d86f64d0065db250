"""The one loop that raises the effort until a result has its digits, and the two ways to judge them."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from flint import arb

from .arithmetic import LN2, LN10, Array, Balls, Floats, log_sizes, objects
from .errors import out_of_reach

_SPARE_BITS = 32  # A first try has these beyond the digits, for the rounding of a short formula.
# An accepted error is this many digits below the promise, which leaves room for the final rounding.
SAFETY_DIGITS = 0.6
_MAX_BITS = 2_000_000


class Attempt(NamedTuple):
    values: Array
    correct_digits: Array

    @property
    def digits(self) -> float:
        return float(np.min(self.correct_digits, initial=math.inf))


def judged(values: np.ndarray, errors: np.ndarray, floor: float | Floats = 0.0) -> Attempt:
    """Count the digits of each value, relative to max(floor, |value|)."""
    log_errors = log_sizes(errors)
    log_values = np.maximum(log_sizes(values), log_sizes(floor))
    with np.errstate(invalid="ignore"):
        digits = np.where(log_errors == -math.inf, math.inf, (log_values - log_errors) / LN10)
    return Attempt(values, np.where(np.isnan(digits), -math.inf, digits))


def refine(attempts: Iterable[Attempt], digits: int, cause: str) -> Attempt:
    """The first attempt that has the digits. When none has, a PrecisionError gives the best count."""
    best = 0.0
    for attempt in attempts:
        if attempt.digits >= digits + SAFETY_DIGITS:
            return attempt
        best = max(best, attempt.digits - SAFETY_DIGITS)
    raise out_of_reach(digits, math.floor(best), cause)


def judged_by_radii(values: Array, floor: float | Array = 0.0) -> Attempt:
    """For balls whose radii are their errors."""
    return judged(values, objects(map(arb.rad, values)), floor)


def compared(results: Iterable[np.ndarray], floor: float | Floats = 0.0) -> Iterator[Attempt]:
    """Judge each result of a sequence of finer and finer ones by its distance from the one before."""
    previous = None
    for values in results:
        if previous is not None:
            with Balls(64):
                attempt = judged(values, values - previous, floor)
            yield attempt
        previous = values


def precisions(digits: int, extra_bits: float = 0, rounds: int = 9) -> Iterator[Balls]:
    bits = digits * LN10 / LN2 + _SPARE_BITS + extra_bits
    for _ in range(rounds):
        yield Balls(bits)
        bits = 2 * bits + 64
        if bits > _MAX_BITS:
            return


def enclosed(
    compute: Callable[[Balls], Iterable[object]], digits: int, extra_bits: float = 0, floor: float = 0.0
) -> np.ndarray:
    """Evaluate closed forms in ball arithmetic, at a precision that makes every radius small enough."""

    def attempts() -> Iterator[Attempt]:
        for ar in precisions(digits, extra_bits):
            with ar:
                found = compute(ar)
                values = found if isinstance(found, np.ndarray) else ar.array(found)
                if np.any(floor):
                    attempt = judged_by_radii(values, floor)
                else:
                    attempt = Attempt(values, np.fromiter(map(arb.rel_accuracy_bits, values), float) * (LN2 / LN10))
            yield attempt

    return refine(attempts(), digits, "The formula cancels beyond the largest working precision.").values
