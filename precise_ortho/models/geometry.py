"""The rough shape of Z = log S in doubles: where its tails lie. It guides grids and never enters a result."""

import math

import numpy as np

from ..precision.arithmetic import Array

_RADII = np.array([0.5, 1, 2, 3, 4.5, 6.5, 9, 13, 19, 28, 42, 70, 150, 500, 3000])


def log_sum_exp(exponents: np.ndarray) -> np.ndarray:
    top = exponents.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(exponents - top).sum(axis=-1))


def log_shares(exponents: np.ndarray) -> np.ndarray:
    return exponents - log_sum_exp(exponents)[..., None]


class Geometry:
    """For any shares w, Z >= w'X + entropy(w), a normal variable. The best w at each radius traces the tails."""

    def __init__(self, log_medians: np.ndarray, covariance: np.ndarray) -> None:
        self.log_medians = log_medians
        self.covariance = covariance
        self.variances = np.diag(covariance)
        self.largest_sd = math.sqrt(self.variances.max())
        log_means = log_medians + self.variances / 2
        self.log_mean = float(log_sum_exp(log_means))
        self._low_levels, self._low_slopes = self._left_lines()
        self._high_levels, self._high_slopes = self._right_lines(log_means)
        self.width = float(self.low(0) - self.low(1) + self.high(1) - self.high(0)) / 2
        """About the standard deviation of Z."""

    def _line(self, exponents: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shares = np.exp(logs)
        pull = shares @ self.covariance
        slopes = np.sqrt(np.maximum((pull * shares).sum(axis=1), 1e-20 * self.variances.min()))
        return (shares * (exponents - logs)).sum(axis=1), slopes, pull / slopes[:, None]

    def _left_lines(self) -> tuple[np.ndarray, np.ndarray]:
        radii = np.append(0.0, _RADII)
        logs = np.tile(log_shares(self.log_medians), (len(radii), 1))
        levels, slopes, pull = self._line(self.log_medians, logs)
        rates = np.full(len(radii), 0.5)
        for _ in range(30):
            trial = log_shares(logs + rates[:, None] * (self.log_medians - logs - radii[:, None] * pull))
            trial_levels, trial_slopes, trial_pull = self._line(self.log_medians, trial)
            better = trial_levels - radii * trial_slopes > levels - radii * slopes
            logs[better], pull[better] = trial[better], trial_pull[better]
            levels, slopes = np.where(better, trial_levels, levels), np.where(better, trial_slopes, slopes)
            rates = np.where(better, np.minimum(1.5 * rates, 1), rates / 3)
        return levels, slopes

    def _right_lines(self, log_means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Far out, either all the terms rise together or one of them jumps alone.
        alone = log_means + _RADII[:, None] * np.sqrt(self.variances)
        jumpers = alone.argmax(axis=1)
        jumped = log_means + self.covariance[jumpers] * (_RADII / np.sqrt(self.variances[jumpers]))[:, None]
        logs = log_shares(np.vstack([log_means, np.tile(log_means, (len(_RADII), 1)), jumped]))
        radii = np.concatenate([[0.0], _RADII, _RADII])
        for _ in range(8):
            levels, slopes, pull = self._line(log_means, logs)
            logs = log_shares(log_means + radii[:, None] * pull)
        return levels, slopes

    def low(self, radius: Array) -> Array:
        """P(Z < low(r)) is at most that of a standard normal below -r."""
        return (self._low_levels - np.multiply.outer(radius, self._low_slopes)).max(axis=-1)

    def high(self, radius: Array) -> Array:
        """A point that Z passes about as rarely as a standard normal passes `radius`, or more rarely."""
        return (self._high_levels + np.multiply.outer(1.05 * radius, self._high_slopes)).max(axis=-1)

    def radius(self, z: Array) -> Array:
        """The inverse of `low` and `high`, and 0 between them."""
        z = np.asarray(z)[..., None]
        left = ((self._low_levels - z) / self._low_slopes).max(axis=-1)
        right = ((z - self._high_levels) / (1.05 * self._high_slopes)).min(axis=-1)
        return np.maximum(np.maximum(left, right), 0)

    def left_slope(self, radius: float) -> float:
        """The standard deviation of the normal that the left tail resembles at this radius."""
        return float(self._low_slopes[np.argmax(self._low_levels - radius * self._low_slopes)])

    def reach(self, nats: float) -> float:
        """The radius beyond which Z has no mass, and S no mean, above exp(-nats)."""
        return math.sqrt(2 * nats) + self.largest_sd
