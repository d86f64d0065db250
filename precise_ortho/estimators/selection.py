"""Choose a reference and an order for a sample, by cross-validation."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..bases.gamma import Gamma
from ..bases.normal import Normal
from ..expansion.references import TILT_TIMES_SCALE, rounded
from ..numerics.quadrature import log_quadrature
from ..precision.errors import InputError
from .float_series import FloatBasis, SampleSums, blocks

_DIGITS = 10
_PILOT_VALUES = 5_000
_CHANCE = 5.0
_HIGHEST_CHOSEN_ORDER = 40
# Of the reference, in standard deviations. Logs often have an exponential tail, on which a narrow reference diverges.
_WIDTHS = (1.0, 1.25, 1.6, 2.0, 2.6)
# Pairs of theta times the sample's spread, and theta times the scale. A sample has no tail past its largest value, so
# the second may lie below 1/2, where the series is calmer.
_TILTS = ((0.25, 0.35), (0.5, 0.35), (1.0, 0.35), (1.0, 0.505), (2.0, 0.505))


def highest_order(size: int) -> int:
    """Past this, cross-validation on so many values follows their noise."""
    return min(round(math.sqrt(size)), _HIGHEST_CHOSEN_ORDER)


def sample_basis(
    family: str, sample: np.ndarray, theta: Fraction | None, order: int, any_lower_order: bool
) -> FloatBasis:
    """A reference that matches the sample's logs, whatever its scale. Of several candidates, the one of least risk."""
    if family not in ("normal", "gamma"):
        raise InputError(f"basis must be 'normal' or 'gamma' here, not {family!r}")
    logs = np.log(sample)
    mean, sd = float(logs.mean()), float(logs.std())
    if not sd > 1e-7:
        raise InputError("the values are all the same, or too nearly so to have a density in floats")
    pilot = _pilot(np.sort(sample))
    if family == "normal":
        references = (Normal(rounded(mean, _DIGITS, sd), rounded(sd * width, _DIGITS)) for width in _WIDTHS)
        candidates = [FloatBasis(reference, None, order) for reference in references]
    elif sd < 1e-4:
        raise InputError(
            "the values are too close together for the gamma basis; use the normal one, or state a lower bound"
        )
    elif theta:
        return _tilted_gamma(pilot, theta, float(TILT_TIMES_SCALE), order)
    else:
        scale = sample.var() / sample.mean()
        untilted = Gamma(rounded(sample.mean() / scale, _DIGITS), rounded(scale, _DIGITS))
        candidates = [FloatBasis(untilted, Fraction(0), order)]
        for strength, ratio in _TILTS if sd > 0.02 else ():
            candidates.append(_tilted_gamma(pilot, rounded(strength / (math.exp(mean) * sd), _DIGITS), ratio, order))
        # A narrow sample bears no tilt; there a wider reference does the same job.
        for width in _WIDTHS[1:] if sd < 0.3 else ():
            candidates.append(
                FloatBasis(
                    Gamma(rounded(float(untilted.shape) / width**2, _DIGITS), rounded(scale * width**2, _DIGITS)),
                    Fraction(0),
                    order,
                )
            )
    by_order = np.array([cross_validated(basis, *pilot).risks for basis in candidates])
    risks = by_order.min(axis=1) if any_lower_order else by_order[:, -1]
    # The first candidate matches two moments, and yields only to one that is better by more than chance.
    risks[0] -= _CHANCE / (len(sample) * sd)
    return candidates[int(np.argmin(risks))]


def _pilot(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer values, each with the count that it stands for. The extremes, which sway high orders most, all stay."""
    if len(sample) <= _PILOT_VALUES:
        return sample, np.ones(len(sample))
    half = np.unique(np.geomspace(1, len(sample) / 2, _PILOT_VALUES).astype(int))
    edges = np.unique(np.concatenate([[0], half, len(sample) - half, [len(sample)]]))
    return np.add.reduceat(sample, edges[:-1]) / np.diff(edges), np.diff(edges).astype(float)


def _tilted_gamma(
    pilot: tuple[np.ndarray, np.ndarray], theta: Fraction, theta_times_scale: float, order: int
) -> FloatBasis:
    """The shape matches the tilted mean of the log, which follows the density near 0."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    sample, counts = pilot
    scale, tilts = theta_times_scale / float(theta), counts * np.exp(-float(theta) * (sample - sample.min()))
    target = float(tilts @ np.log(sample) / tilts.sum()) - math.log(scale)
    log_shape = brentq(lambda value: digamma(math.exp(value)) - target, -10, max(target, 0) + 2)
    return FloatBasis(Gamma(rounded(math.exp(log_shape), _DIGITS), rounded(scale, _DIGITS)), theta, order)


class Validation(NamedTuple):
    sums: SampleSums
    risks: np.ndarray
    """For each order: the squared L2 error in the density of the log, which has no unit, less a constant."""


def cross_validated(basis: FloatBasis, sample: np.ndarray, counts: np.ndarray) -> Validation:
    size, sums = counts.sum(), SampleSums(basis.order + 1)
    values, own = np.zeros((2, basis.order + 1))
    low, high = basis.log_range()
    logs, weights = log_quadrature(np.linspace(low, high, 400), high)
    with np.errstate(over="ignore", invalid="ignore"):
        for block, repeats in zip(blocks(sample), blocks(counts)):
            polynomials, densities = basis.polynomials(block), basis.weight(block) * block * repeats
            tilted = polynomials * basis.tilt(block)
            sums.add(tilted, repeats)
            values += polynomials @ densities / size
            own += (polynomials * tilted) @ densities / size
        terms = basis.polynomials(np.exp(logs)) * basis.weight(np.exp(logs)) * np.exp(logs)
        squares = np.cumsum(sums.means[:, None] * terms, axis=0) ** 2 @ weights
        left_out = np.cumsum(size * sums.means * values - own) / (size - 1)
        # Cross-validation alone tends to follow noise, so the variance counts once more.
        variances = np.cumsum(np.cumsum(sums.covariance * ((terms * weights) @ terms.T), axis=0), axis=1).diagonal()
        risks = squares - 2 * left_out + variances
    return Validation(sums, np.where(np.isfinite(risks), risks, math.inf))
