"""A covariance matrix held exactly, in the form in which it was stated."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from flint import arb

from ..precision.arithmetic import LN10, Floats, ball, floats, objects
from ..precision.exact import bit_size
from ..runtime.caching import cached_property
from .correlations import Correlation, Groups

SMALL_MATRIX = 200
"""Up to so many terms, work on the matrix is as quick as work without it."""

Unit = Literal["natural", "decibel", "relative"]
"""What the stated numbers are: covariances of the logs, the same in dB^2, or those of the terms over their means."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """Stated variances, with either a full `matrix` or a `correlation` (one number, a matrix, or one by name)."""

    variances: np.ndarray
    correlation: Any = None
    matrix: np.ndarray | None = None
    unit: Unit = "natural"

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

    def entry(self, i: int, j: int) -> arb:
        """Cov(X_i, X_j) at the precision in force."""
        if i == j:
            stated = ball(self.variances[i])
        elif self.matrix is not None:
            stated = ball(self.matrix[i, j])
        else:
            is_named = isinstance(self.correlation, Correlation)
            correlation = self.correlation.entry(i, j) if is_named else ball(self._correlation(i, j))
            stated = correlation * (ball(self.variances[i]) * ball(self.variances[j])).sqrt()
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
            deviations = np.sqrt(floats(self.variances))
            stated = floats(self.correlation) * np.outer(deviations, deviations)
            np.fill_diagonal(stated, floats(self.variances))
        return self._of_natural_logs(stated)

    @cached_property
    def float_variances(self) -> Floats:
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
