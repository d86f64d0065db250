"""The delta method for a reference that `sample_basis` took from the sample itself."""

from fractions import Fraction

import numpy as np

from ..bases.gamma import Gamma
from ..bases.normal import Normal
from .float_series import FloatBasis, SampleSums, blocks

STEP = Fraction(1, 1000)


def moved_bases(basis: FloatBasis) -> list[FloatBasis]:
    """The basis with its reference moved by `STEP`, in location and then in width."""
    reference, factor = basis.reference, 1 + STEP
    if isinstance(reference, Normal):
        mu, sigma = reference.mu, reference.sigma
        return [
            FloatBasis(moved, None, basis.order)
            for moved in (Normal(mu + STEP * sigma, sigma), Normal(mu, sigma * factor))
        ]
    shape, scale, product = reference.shape, reference.scale, (basis.theta or 0) * reference.scale
    references = (
        Gamma(shape, scale * (1 + STEP * Fraction(_location_unit(reference)))),
        Gamma(shape * factor, scale / factor),
    )
    return [FloatBasis(moved, product / moved.scale, basis.order) for moved in references]


def _location_unit(reference: Gamma) -> float:
    return max(float(reference.shape), 1.0) ** -0.5


def _influences(basis: FloatBasis, sample: np.ndarray) -> np.ndarray:
    """How each value moves the reference, along the two directions of `moved_bases`."""
    logs = np.log(sample)
    on_mean_log = logs - logs.mean()
    on_log_sd = (on_mean_log**2 / logs.var() - 1) / 2
    if isinstance(basis.reference, Normal):
        return np.array([on_mean_log / float(basis.reference.sigma), on_log_sd])
    if basis.theta:
        from scipy.special import polygamma

        shape, exponents = float(basis.reference.shape), float(basis.theta) * (sample - sample.min())
        tilts = np.exp(-exponents) / np.exp(-exponents).mean()
        on_log_scale, on_tilted_mean = on_mean_log + on_log_sd, tilts * (logs - (tilts * logs).mean())
        # The tilt follows the scale, and moves the tilted mean too.
        on_target = on_tilted_mean + ((on_tilted_mean * exponents).mean() - 1) * on_log_scale
        on_log_shape = on_target / (shape * polygamma(1, shape))
        on_log_mean = on_log_shape + on_log_scale
    else:
        on_log_mean = sample / sample.mean() - 1
        on_log_shape = 2 * on_log_mean - (on_log_mean**2 / on_log_mean.var() - 1)
    return np.array([on_log_mean / _location_unit(basis.reference), on_log_shape])


def sample_means(basis: FloatBasis, sample: np.ndarray) -> np.ndarray:
    return np.sum([basis.polynomials(block) @ basis.tilt(block) for block in blocks(sample)], axis=0) / len(sample)


def joint_covariance(basis: FloatBasis, sample: np.ndarray) -> np.ndarray:
    """Of the means, and last of the reference's location and width."""
    sums = SampleSums(basis.order + 3)
    for block, influences in zip(blocks(sample), blocks(_influences(basis, sample).T)):
        sums.add(np.vstack([basis.polynomials(block) * basis.tilt(block), influences.T]))
    # The two parameters were fitted to these very values, which makes a small sample look too calm.
    return sums.covariance * len(sample) / max(len(sample) - 3, 1)
