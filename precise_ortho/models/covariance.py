"""A covariance matrix held exactly, in the form in which it was stated."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from flint import arb

from ..precision.arithmetic import LN10, ball, floats, objects
from ..precision.exact import bit_size
from ..runtime.caching import cached_property

Unit = Literal["natural", "decibel", "relative"]
"""What the stated numbers are: covariances of the logs, the same in dB^2, or those of the terms over their means."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """Stated variances, with either a full `matrix` or a `correlation` (one number or a matrix)."""

    variances: np.ndarray
    correlation: Any = None
    matrix: np.ndarray | None = None
    unit: Unit = "natural"

    def __len__(self) -> int:
        return len(self.variances)

    def _correlation(self, i: int, j: int) -> Fraction:
        return self.correlation if isinstance(self.correlation, Fraction) else self.correlation[i, j]

    def entry(self, i: int, j: int) -> arb:
        """Cov(X_i, X_j) at the precision in force."""
        if i == j:
            stated = ball(self.variances[i])
        elif self.matrix is not None:
            stated = ball(self.matrix[i, j])
        else:
            stated = ball(self._correlation(i, j)) * (ball(self.variances[i]) * ball(self.variances[j])).sqrt()
        if self.unit == "decibel":
            return stated * (arb.const_log10() / 10) ** 2
        return stated.log1p() if self.unit == "relative" else stated

    def column(self, j: int) -> np.ndarray:
        return objects(self.entry(i, j) for i in range(len(self)))

    def diagonal(self) -> np.ndarray:
        return objects(self.entry(i, i) for i in range(len(self)))

    def signed_square(self, i: int, j: int) -> Fraction:
        """The stated entry times its own size: rational even where the entry is not, so equalities can be tested."""
        if self.matrix is not None:
            return self.matrix[i, j] * abs(self.matrix[i, j])
        correlation = self._correlation(i, j)
        return correlation * abs(correlation) * self.variances[i] * self.variances[j]

    @cached_property
    def doubles(self) -> np.ndarray:
        if self.matrix is not None:
            stated = floats(self.matrix)
        else:
            deviations = np.sqrt(floats(self.variances))
            stated = floats(self.correlation) * np.outer(deviations, deviations)
            np.fill_diagonal(stated, floats(self.variances))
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
        stated = self.correlation if self.matrix is None else self.matrix
        return max(map(bit_size, [*np.ravel(stated), *self.variances]))

    @property
    def deciding_bits(self) -> int:
        """A ratio of minors that is not 0 shows within this many bits."""
        return 256 + 2 * len(self) * self.stated_bits

    def subset(self, kept: list[int]) -> "Covariance":
        if len(kept) == len(self):
            return self
        block = np.ix_(kept, kept)
        return replace(
            self,
            variances=self.variances[kept],
            correlation=self.correlation[block] if isinstance(self.correlation, np.ndarray) else self.correlation,
            matrix=None if self.matrix is None else self.matrix[block],
        )
