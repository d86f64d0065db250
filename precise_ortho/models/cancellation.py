"""Which terms cannot fall to 0 without another one growing. They give S a least value above its offset."""

import numpy as np

from ..numerics.simplex import least_mix, least_norm_weights
from ..precision.arithmetic import Balls, floats
from .covariance import Covariance
from .factor import ROUNDING_PIVOT, Factor

# Where every term has this much correlation with one mix of them, they can all fall together, whatever was rounded.
_CLEAR_PULL = 1e-9


def pinned_terms(covariance: Covariance, factor: Factor) -> list[int]:
    """Find a positive mix of the logs that has no variance, hold its terms fixed, and look again among the rest.

    An exactly singular covariance is settled in balls. In one that is singular only to rounding, rounding counts as 0.
    """
    count, is_exact = len(covariance), not factor.mismatch
    noise = 0 if is_exact else ROUNDING_PIVOT * count
    with Balls(2 * covariance.deciding_bits if is_exact else 64):
        rest = np.array([covariance.column(j) for j in range(count)]) if is_exact else covariance.float_correlations
        free = np.arange(count)
        while len(free) and (mix := _cancelling_mix(rest, noise)):
            while mix:
                pivot = max(mix, key=lambda i: float(rest[i, i]))
                rest = rest - np.outer(rest[pivot], rest[pivot] / rest[pivot, pivot])
                mix = [i for i in mix if rest[i, i] > noise]
            varies = rest.diagonal() > noise
            free, rest = free[varies], rest[np.ix_(varies, varies)]
    return sorted(set(range(count)) - set(free.tolist()))


def _cancelling_mix(matrix: np.ndarray, noise: float) -> list[int]:
    deviations = matrix.diagonal() ** 0.5
    correlations = matrix / np.outer(deviations, deviations)
    rough = floats(correlations)
    eigenvalues, vectors = np.linalg.eigh(rough)
    kept = eigenvalues > ROUNDING_PIVOT
    weights = least_norm_weights(vectors[:, kept] * np.sqrt(eigenvalues[kept]))
    weights /= weights.sum()
    if (rough @ weights).min() > _CLEAR_PULL:
        return []
    if noise:
        return np.flatnonzero(weights**2 > noise).tolist() if 4 * weights @ rough @ weights < noise else []
    variance, exact_weights = least_mix(weights, correlations.__getitem__)
    return [] if variance > 0 else [term for term, weight in exact_weights.items() if weight > 0]
