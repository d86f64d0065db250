"""A covariance matrix held exactly, in the form in which it was stated."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from flint import arb, ctx

from ..precision.arithmetic import LN10, Balls, Floats, ball, floats, objects
from ..precision.exact import bit_size
from ..runtime.caching import cached_property
from .correlations import Correlation, Groups

SMALL_MATRIX = 200
"""Up to so many terms, work on the matrix is as quick as work without it."""

Unit = Literal["natural", "decibel", "relative", "ratio"]
"""What the stated numbers are: covariances of the logs, the same in dB^2, those of the terms over their means, or
high / low - 1 for each term's central interval."""


def stated_median(unit: Unit, mu: Fraction, variance: Fraction) -> arb:
    """Of a term, over its weight and its level."""
    if unit in ("relative", "ratio"):
        return (1 + ball(variance)).rsqrt() if unit == "relative" else (1 + ball(variance)).sqrt()
    return arb(10) ** ball(mu / 10) if unit == "decibel" else ball(mu).exp()


@lru_cache(maxsize=16)
def _interval_length(confidence: Fraction, bits: int) -> arb:
    """Of a standard normal."""
    with Balls(bits + bit_size(confidence)):
        return ball(confidence).erfinv() * arb(8).sqrt()


@dataclass(frozen=True, eq=False)
class Covariance:
    """Stated variances, with either a full `matrix` or a `correlation` (one number, a matrix, or one by name)."""

    variances: np.ndarray
    correlation: Any = None
    matrix: np.ndarray | None = None
    unit: Unit = "natural"
    confidence: Fraction = Fraction(0)
    """Of the intervals, if the unit is "ratio"."""

    def __len__(self) -> int:
        return len(self.variances)

    @cached_property
    def by_name(self) -> Correlation | None:
        """The stated correlation, unless it is a matrix. One number is a single group."""
        if isinstance(self.correlation, Fraction):
            return Groups([len(self)], self.correlation, Fraction(0))
        return self.correlation if isinstance(self.correlation, Correlation) else None

    @cached_property
    def of_logs(self) -> Correlation | None:
        """The same, if it is also the correlation of the logs."""
        named = self.by_name
        if named is None or self.unit != "relative":
            return named
        return named if len(self) == 1 or (named.is_common and named.rational(0, 1) == 0) else None

    def _correlation(self, i: int, j: int) -> Fraction | None:
        if isinstance(self.correlation, Correlation):
            return self.correlation.rational(i, j)
        return self.correlation if isinstance(self.correlation, Fraction) else self.correlation[i, j]

    def _correlation_ball(self, i: int, j: int) -> arb:
        is_named = isinstance(self.correlation, Correlation)
        return self.correlation.entry(i, j) if is_named else ball(self._correlation(i, j))

    def entry(self, i: int, j: int) -> arb:
        """Cov(X_i, X_j) at the precision in force."""
        if self.unit == "ratio":
            first, second = (ball(self.variances[k]).log1p() for k in (i, j))
            product = first * second / _interval_length(self.confidence, ctx.prec) ** 2
            return product if i == j else product * self._correlation_ball(i, j)
        if i == j:
            stated = ball(self.variances[i])
        elif self.matrix is not None:
            stated = ball(self.matrix[i, j])
        else:
            stated = self._correlation_ball(i, j) * (ball(self.variances[i]) * ball(self.variances[j])).sqrt()
        if self.unit == "decibel":
            return stated * (arb.const_log10() / 10) ** 2
        return stated.log1p() if self.unit == "relative" else stated

    def column(self, j: int) -> np.ndarray:
        return objects(self.entry(i, j) for i in range(len(self)))

    def diagonal(self) -> np.ndarray:
        return objects(self.entry(i, i) for i in range(len(self)))

    def signed_square(self, i: int, j: int) -> Fraction | None:
        """The stated entry times its own size, in which equalities can be tested; None if even that is irrational."""
        if self.matrix is not None:
            return self.matrix[i, j] * abs(self.matrix[i, j])
        correlation = self._correlation(i, j)
        return correlation and correlation * abs(correlation) * self.variances[i] * self.variances[j]

    @cached_property
    def doubles(self) -> np.ndarray:
        if self.matrix is not None:
            stated = floats(self.matrix)
        else:
            variances = self.float_variances if self.unit == "ratio" else floats(self.variances)
            stated = floats(self.correlation) * np.outer(np.sqrt(variances), np.sqrt(variances))
            np.fill_diagonal(stated, variances)
        return self._of_natural_logs(stated)

    @cached_property
    def float_variances(self) -> Floats:
        if self.unit == "ratio":
            with Balls(96):
                return floats(self.diagonal())
        return self._of_natural_logs(floats(self.variances))

    def product(self, rows: Floats) -> Floats:
        """rows @ doubles, without the matrix where it is large and has a name."""
        if self.of_logs is None or len(self) <= SMALL_MATRIX:
            return rows @ self.doubles
        deviations = np.sqrt(self.float_variances)
        return self.of_logs.product(rows * deviations) * deviations

    def _of_natural_logs(self, stated: Floats) -> Floats:
        if self.unit == "decibel":
            return stated * (LN10 / 10) ** 2
        if self.unit == "relative":
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.log1p(stated)
        return stated

    @cached_property
    def float_correlations(self) -> np.ndarray:
        deviations = np.sqrt(np.diag(self.doubles))
        deviations = np.where(deviations > 0, deviations, 1.0)
        return self.doubles / np.outer(deviations, deviations)

    @cached_property
    def stated_bits(self) -> int:
        """The length of the longest stated number."""
        if isinstance(self.correlation, Correlation):
            return max(self.correlation.stated_bits, *map(bit_size, self.variances))
        stated = self.correlation if self.matrix is None else self.matrix
        return max(map(bit_size, [*np.ravel(stated), *self.variances]))

    @property
    def deciding_bits(self) -> int:
        """A ratio of minors that is not 0 shows within this many bits."""
        return 256 + 2 * len(self) * self.stated_bits

    def subset(self, kept: list[int]) -> "Covariance":
        if len(kept) == len(self):
            return self
        block, correlation = np.ix_(kept, kept), self.correlation
        if isinstance(correlation, Correlation):
            correlation = correlation.subset(kept)
        return replace(
            self,
            variances=self.variances[kept],
            correlation=correlation[block] if isinstance(correlation, np.ndarray) else correlation,
            matrix=None if self.matrix is None else self.matrix[block],
        )
