"""Sums of lognormals whose dependence is a Clayton copula. Results are floats."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..models import checks
from ..models.draws import checked_shape, generator
from ..models.geometry import log_sum_exp
from ..numerics.quadrature import log_quadrature
from ..numerics.tabulation import tabulated
from ..precision.arithmetic import floats
from ..precision.errors import InputError, PrecisionError
from ..precision.exact import Number, positive
from .float_values import float_array

MAX_DENSITY_TERMS = 3
_REACH = 9.0
_TOLERANCE = 1e-9
_SLAB_ENTRIES = 1 << 20


class ClaytonSum:
    """The sum of weights[i] * exp(X[i]) for normal X[i] that are joined by the Clayton copula with parameter `theta`.

    Kendall's tau is theta / (theta + 2). `pdf` and `cdf` come from quadrature, for up to three terms, with errors
    below 1e-9 of the peak density.
    """

    def __init__(
        self,
        mu: Any = 0,
        *,
        theta: Number,
        var: Any = None,
        sigma: Any = None,
        weights: Any = None,
        n: int | None = None,
    ) -> None:
        spread = checks.exactly_one(var=var, sigma=sigma)
        self.n = checks.term_count(n, mu=mu, var=var, sigma=sigma, weights=weights)
        stated = checks.vector(sigma if var is None else var, spread, self.n, "positive")
        variances = stated * stated if var is None else stated
        checks.covariance_from_correlation(variances, spread, None)
        self._sigma = np.sqrt(floats(variances))
        means, factors = (
            checks.vector(mu, "mu", self.n),
            checks.vector(1 if weights is None else weights, "weights", self.n, "positive"),
        )
        copula = positive(theta, "theta")
        if not 1e-6 <= copula <= 1e6 or max(abs(means)) > 300 or not all(1e-130 < factor < 1e130 for factor in factors):
            raise InputError(
                "a Clayton sum works in floats: theta must lie in [1e-6, 1e6], mu within 300 and weights within 1e130"
            )
        self._mu, self.theta = floats(means) + np.log(floats(factors)), float(copula)

    def mean(self) -> float:
        return float(np.exp(self._mu + self._sigma**2 / 2).sum())

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        shape = checked_shape(size)
        slabs = [np.exp(logs).sum(axis=1) for logs in self._log_term_slabs(math.prod(shape), generator(random_state))]
        return np.concatenate([*slabs, []]).reshape(shape)[()]

    def _log_term_slabs(self, count: int, rng: Any) -> Iterator[np.ndarray]:
        """Marshall and Olkin's gamma frailty, all in logs: for a large theta the frailty itself underflows."""
        from scipy.special import ndtri_exp

        rows = max(1, _SLAB_ENTRIES // self.n)
        for start in range(0, count, rows):
            size = min(rows, count - start)
            log_frailty = np.log(rng.standard_gamma(1 / self.theta + 1, size)) - self.theta * rng.standard_exponential(
                size
            )
            log_shocks = np.log(rng.standard_exponential((size, self.n)))
            yield self._mu + self._sigma * ndtri_exp(-np.logaddexp(0, log_shocks - log_frailty[:, None]) / self.theta)

    def _log_range(self) -> tuple[float, float]:
        return float(log_sum_exp(self._mu - _REACH * self._sigma)), float(log_sum_exp(self._mu + _REACH * self._sigma))

    def pdf(self, x: Any) -> Any:
        points = float_array(x, "x")
        values = np.where(np.isnan(points), math.nan, 0.0)
        low, high = np.exp(self._log_range())
        inside = (points > low) & (points < high)
        values[inside] = self._densities_of_log(np.log(points[inside])) / points[inside]
        return values[()]

    def cdf(self, x: Any) -> Any:
        points = float_array(x, "x")
        known, (low, high) = ~np.isnan(points), self._log_range()
        logs = np.clip(np.log(np.maximum(points[known], 1e-300)), low, high)
        edges = np.unique(np.append(np.linspace(low, high, 60), logs))
        nodes, weights = log_quadrature(edges, high)
        masses = (self._densities_of_log(nodes) * weights).reshape(len(edges) - 1, -1).sum(axis=1)
        values = np.full(points.shape, math.nan)
        values[known] = np.clip(np.append(0, np.cumsum(masses))[np.searchsorted(edges, logs)], 0, 1)
        return values[()]

    def _densities_of_log(self, logs: np.ndarray) -> np.ndarray:
        if self.n > MAX_DENSITY_TERMS:
            raise InputError(
                f"the exact density of a Clayton sum is limited to {MAX_DENSITY_TERMS} terms, not {self.n}; use "
                f"rvs and fit"
            )

        def with_errors(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return np.array([self._density_of_log(z) for z in nodes]), np.full(
                len(nodes), _TOLERANCE / 30 / self._sigma.max()
            )

        return np.maximum(tabulated(with_errors, logs)[0], 0) if len(logs) else logs

    def _log_joint_density(self, logs: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        scores = (logs - self._mu) / self._sigma
        powers = -self.theta * log_ndtr(scores)
        # ln(1 + sum(u^-theta - 1)), without overflow where u is small.
        with np.errstate(divide="ignore"):
            log_base = np.logaddexp(0, log_sum_exp(np.maximum(powers + np.log(-np.expm1(-powers)), -700)))
        copula = (1 + 1 / self.theta) * powers.sum(axis=-1) - (self.n + 1 / self.theta) * log_base
        constant = np.log1p(self.theta * np.arange(self.n)).sum() - np.log(self._sigma * math.sqrt(2 * math.pi)).sum()
        return constant + copula - (scores**2).sum(axis=-1) / 2

    def _density_of_log(self, z: float) -> float:
        """The trapezoid rule over the logs of the terms' ratios, with nodes that crowd where all ranks are equal."""
        from scipy.optimize import brentq

        if self.n == 1:
            return float(np.exp(self._log_joint_density(np.array([z]))))
        rank = brentq(lambda t: log_sum_exp(self._mu + self._sigma * t) - z, -2 * _REACH, 2 * _REACH)
        centre = self._mu + self._sigma * rank
        crowding = 2 * self._sigma.min() / (1 + self.theta * max(1, -rank))
        extent = math.asinh(1.6 * _REACH * self._sigma.max() / crowding)
        previous = math.inf
        for count in (41, 61, 91, 137, 205, 307, 461, 691, 1037):
            steps, step = np.linspace(-extent, extent, count, retstep=True)
            grids = np.meshgrid(*[steps] * (self.n - 1), [0.0], indexing="ij")
            stretched = np.stack([grid.ravel() for grid in grids]).T  # Column by column in memory, for quick row sums.
            logs = centre + crowding * np.sinh(stretched)
            joint = np.exp(self._log_joint_density(logs + (z - log_sum_exp(logs))[:, None]))
            value = float(joint @ np.cosh(stretched).prod(axis=1)) * (crowding * step) ** (self.n - 1)
            if abs(value - previous) < _TOLERANCE / 10 / self._sigma.max():
                return value
            previous = value
        raise PrecisionError(
            "the density of this Clayton sum does not settle to 9 digits; 0 digits are in reach. Use rvs and fit"
        )

    def __repr__(self) -> str:
        return f"<ClaytonSum of {self.n} terms, theta {self.theta:g}: mean {self.mean():.6g}>"
