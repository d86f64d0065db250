"""Weighted sums of powers, in balls."""

import numpy as np
from flint import arb

from ..precision.arithmetic import Balls


def geometric_sums(firsts: np.ndarray, ratios: np.ndarray, count: int, stride: int, ar: Balls) -> np.ndarray:
    """The sums of firsts * ratios^k for k < count. Giant steps times baby steps leave most of the work to FLINT."""
    with ar:
        babies = np.cumprod(np.vstack([np.full(len(ratios), arb(1)), np.tile(ratios, (stride, 1))]), axis=0)
        giants = np.cumprod(np.vstack([firsts, np.tile(babies[-1], ((count - 1) // stride, 1))]), axis=0)
        return ar.matmul(giants, babies[:-1].T).ravel()[:count]
