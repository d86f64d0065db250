"""Write X = mu + F y with y standard normal, for singular covariances too, and split off the common normal."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat

from ..precision.arithmetic import DOUBLES, Arithmetic, Array, Balls, Doubles, floats, objects
from ..precision.costs import operation_seconds
from ..runtime.caching import cached_property
from .covariance import Covariance

_ROUNDING_MISMATCH = 1e-15  # Of a covariance from its factor, where pivots at the level of rounding were dropped.
_EXACT_RANK_TERMS = 16
_EXACT_RANK_SECONDS = 1.0  # Spent on a larger matrix that is singular in doubles.
ROUNDING_PIVOT = 1e-14


def common_variance(inverse_row_sums: Iterable[arb]) -> arb:
    """tau^2 = 1 / (1' Sigma^-1 1), given Sigma^-1 1: the most variance that all the logs can share."""
    return 1 / sum(inverse_row_sums)


class Factor:
    """A pivoted Cholesky factor with as many columns as the covariance has rank."""

    def __init__(self, covariance: Covariance) -> None:
        self._covariance = covariance
        self.mismatch = 0.0
        """Above 0 if pivots at the level of rounding were dropped, which limits the digits."""
        self._extra_bits, count = 96, len(covariance)
        self._in_balls = count <= _EXACT_RANK_TERMS
        if self._in_balls and self._settles_exactly():
            return
        self._pivots, self._doubles = _float_cholesky(covariance)
        if self._in_balls:
            self.mismatch = _ROUNDING_MISMATCH
        elif self.rank < count and not self._is_comonotone():
            self._in_balls = count**3 * operation_seconds(covariance.deciding_bits) < _EXACT_RANK_SECONDS
            self.mismatch = 0.0 if self._in_balls and self._settles_exactly() else _ROUNDING_MISMATCH

    @property
    def rank(self) -> int:
        return len(self._pivots)

    def _is_comonotone(self) -> bool:
        covariance = self._covariance
        return (
            isinstance(covariance.correlation, Fraction)
            and covariance.correlation == 1
            and covariance.unit != "relative"
        )

    def _settles_exactly(self) -> bool:
        covariance, count = self._covariance, len(self._covariance)
        with Balls(covariance.deciding_bits):
            rest = np.array([covariance.column(j) for j in range(count)])
            variances, pivots = rest.diagonal().copy(), list[int]()
            while len(pivots) < count:
                shares = rest.diagonal() / variances
                best = max(range(count), key=lambda i: (i not in pivots, shares[i].mid()))
                if not shares[best] > 0:
                    break
                pivots.append(best)
                smallest = shares[best]
                rest = rest - np.outer(rest[best], rest[best] / rest[best, best])
            if not all(entry.contains(0) for entry in rest.flat):
                return False
            self._pivots = pivots
            self._extra_bits += int(-2 * float(smallest.log()))
            return True

    @cached_property
    def doubles(self) -> np.ndarray:
        return floats(self.loadings(Balls(64))) if self._in_balls else self._doubles

    def loadings(self, ar: Arithmetic) -> np.ndarray:
        if isinstance(ar, Doubles):
            return self.doubles
        with Balls(ar.bits + self._extra_bits) as fine:
            columns: list[np.ndarray] = []
            for pivot in self._pivots:
                column = self._covariance.column(pivot)
                for earlier in columns:
                    column = column - earlier * earlier[pivot]
                columns.append(fine.mid(column / column[pivot].sqrt()))
            return np.array(columns).T

    def split(self, ar: Arithmetic) -> tuple[arb, Array]:
        """tau and A with X = mu + tau N 1 + A y, for N and y standard normal. A singular covariance keeps tau = 0."""
        return self._split_in_doubles if isinstance(ar, Doubles) else self._new_split(ar)

    @cached_property
    def _split_in_doubles(self) -> tuple[arb, Array]:
        return self._new_split(DOUBLES)

    def _new_split(self, ar: Arithmetic) -> tuple[arb, Array]:
        if self.rank < len(self._covariance):
            return ar.number(0), self.loadings(ar)
        if isinstance(ar, Doubles) and not self._in_balls:
            return _split(self.doubles, np.linalg.solve(self.doubles, np.ones(self.rank)), ar)
        with Balls(ar.bits + self._extra_bits) as fine:
            loadings = self.loadings(fine)
            solution = arb_mat(loadings.tolist()).solve(arb_mat([[1]] * self.rank), algorithm="approx")
            tau, rest = _split(loadings, objects(solution.entries()), fine)
            return ar.number(tau.mid()), ar.array(fine.mid(rest))


def reflected_split(loadings: np.ndarray, solution: np.ndarray, sign: int, fn: Arithmetic) -> tuple[arb, Array]:
    """F v = 1 makes |v|^2 = 1' Sigma^-1 1; a reflection turns v into the first axis."""
    tau = fn.sqrt(common_variance(solution * solution))
    mirror = solution * tau
    mirror[0] += sign
    reflected = loadings - np.outer(loadings.dot(mirror), mirror * (2 / mirror.dot(mirror)))
    return tau, reflected[:, 1:]


def _split(loadings: np.ndarray, solution: np.ndarray, ar: Arithmetic) -> tuple[arb, Array]:
    # With the sign of the first entry, nothing cancels.
    return reflected_split(loadings, solution, 1 if float(solution[0]) >= 0 else -1, ar)


def _float_cholesky(covariance: Covariance) -> tuple[list[int], np.ndarray]:
    from scipy.linalg.lapack import dpstrf

    triangle, order, rank, _ = dpstrf(covariance.float_correlations, ROUNDING_PIVOT * len(covariance), lower=True)
    factor = np.tril(triangle)[np.argsort(order), :rank]
    return (order[:rank] - 1).tolist(), factor * np.sqrt(np.diag(covariance.doubles))[:, None]
