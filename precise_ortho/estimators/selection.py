"""Choose a reference and an order for a sample, by cross-validation."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..bases.gamma import Gamma
from ..bases.normal import Normal
from ..expansion.references import TILT_TIMES_SCALE, rounded
from ..expansion.truncation import log_quadrature
from ..precision.errors import InputError
from .float_series import FloatBasis, SampleSums, blocks

_DIGITS = 10
_PILOT_VALUES = 20_000
# Pairs of theta times the sample's spread, and theta times the scale. A sample has no tail past its largest value, so
# the second may lie below 1/2, where the series is calmer.
_TILTS = ((0.25, 0.35), (0.5, 0.35), (1.0, 0.35), (1.0, 0.505), (2.0, 0.505))


def sample_basis(
    family: str, sample: np.ndarray, theta: Fraction | None, order: int, any_lower_order: bool
) -> FloatBasis:
    """A reference that matches the sample's logs, whatever its scale. Of several tilts, the one of least risk."""
    if family not in ("normal", "gamma"):
        raise InputError(f"basis must be 'normal' or 'gamma' here, not {family!r}")
    logs = np.log(sample)
    mean, sd = float(logs.mean()), float(logs.std())
    if not sd > 1e-7:
        raise InputError("the values are all the same, or too nearly so to have a density in floats")
    if family == "normal":
        return FloatBasis(Normal(rounded(mean, _DIGITS, sd), rounded(sd, _DIGITS)), None, order)
    pilot = np.sort(sample)[len(sample) // _PILOT_VALUES // 2 :: len(sample) // _PILOT_VALUES + 1]
    if theta:
        return _tilted_gamma(pilot, theta, float(TILT_TIMES_SCALE), order)
    scale = sample.var() / sample.mean()
    candidates = [
        FloatBasis(Gamma(rounded(sample.mean() / scale, _DIGITS), rounded(scale, _DIGITS)), Fraction(0), order)
    ]
    for strength, ratio in _TILTS if sd > 0.02 else ():
        candidates.append(_tilted_gamma(pilot, rounded(strength / (math.exp(mean) * sd), _DIGITS), ratio, order))
    risks = np.array([cross_validated(basis, pilot).risks for basis in candidates])
    return candidates[int(np.argmin(risks.min(axis=1) if any_lower_order else risks[:, -1]))]


def _tilted_gamma(sample: np.ndarray, theta: Fraction, theta_times_scale: float, order: int) -> FloatBasis:
    """The shape matches the tilted mean of the log, which follows the density near 0."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    scale, tilts = theta_times_scale / float(theta), np.exp(-float(theta) * (sample - sample.min()))
    target = float(tilts @ np.log(sample) / tilts.sum()) - math.log(scale)
    log_shape = brentq(lambda value: digamma(math.exp(value)) - target, -10, max(target, 0) + 2)
    return FloatBasis(Gamma(rounded(math.exp(log_shape), _DIGITS), rounded(scale, _DIGITS)), theta, order)


class Validation(NamedTuple):
    sums: SampleSums
    risks: np.ndarray
    """For each order: the squared L2 error in the density of the log, which has no unit, less a constant."""


def cross_validated(basis: FloatBasis, sample: np.ndarray) -> Validation:
    size, sums = len(sample), SampleSums(basis.order + 1)
    values, own = np.zeros((2, basis.order + 1))
    low, high = basis.log_range()
    logs, weights = log_quadrature(np.linspace(low, high, 400), high)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks(sample):
            polynomials, densities = basis.polynomials(block), basis.weight(block) * block
            tilted = polynomials * basis.tilt(block)
            sums.add(tilted)
            values += polynomials @ densities / size
            own += (polynomials * tilted) @ densities / size
        terms = basis.polynomials(np.exp(logs)) * basis.weight(np.exp(logs)) * np.exp(logs)
        squares = np.cumsum(sums.means[:, None] * terms, axis=0) ** 2 @ weights
        left_out = np.cumsum(size * sums.means * values - own) / (size - 1)
        # Cross-validation alone tends to follow noise, so the variance counts once more.
        variances = np.cumsum(np.cumsum(sums.covariance * ((terms * weights) @ terms.T), axis=0), axis=1).diagonal()
        risks = squares - 2 * left_out + variances
    return Validation(sums, np.where(np.isfinite(risks), risks, math.inf))
