"""The point of a convex hull that is nearest to the origin."""

import numpy as np


def least_norm_weights(rows: np.ndarray) -> np.ndarray:
    """A positive multiple of the w >= 0 with sum 1 that minimises |w' rows|."""
    from scipy.optimize import nnls

    system = np.vstack([rows.T, np.ones(len(rows))])
    return nnls(system, np.eye(len(system))[-1], maxiter=50 * max(system.shape))[0]
