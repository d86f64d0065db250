"""The point of a convex hull that is nearest to the origin."""

from collections.abc import Callable

import numpy as np
from flint import arb, arb_mat

from ..precision.arithmetic import objects

_LEAST_WEIGHT = 1e-12
_STEPS_PER_TERM = 20


def least_norm_weights(rows: np.ndarray) -> np.ndarray:
    """A positive multiple of the w >= 0 with sum 1 that minimises |w' rows|, in doubles."""
    from scipy.optimize import nnls

    system = np.vstack([rows.T, np.ones(len(rows))])
    return nnls(system, np.eye(len(system))[-1], maxiter=50 * max(system.shape))[0]


def _stationary_weights(block: np.ndarray) -> np.ndarray:
    """The w with sum 1, of any signs, that minimises w' block w. The border lets the block be singular."""
    size = len(block)
    system = arb_mat([*([*row, 1] for row in block), [1] * size + [0]])
    return objects(system.solve(arb_mat([[0]] * size + [[1]]), nonstop=True).entries()[:size])


def least_mix(start: np.ndarray, column: Callable[[int], np.ndarray]) -> tuple[arb, dict[int, arb]]:
    """The minimum of w' Sigma w over the simplex and its w, by Wolfe's method in balls; not finite if unsettled."""
    weights = {int(term): arb(start[term]) for term in np.flatnonzero(start > _LEAST_WEIGHT)}
    for _ in range(_STEPS_PER_TERM * len(start)):
        active = list(weights)
        columns = np.array([column(term) for term in active]).T
        target = dict(zip(active, _stationary_weights(columns[active])))
        if not all(map(arb.is_finite, target.values())) and np.count_nonzero(start) > 1:
            # The first terms may be dependent. Those that the method adds to a single one never are.
            return least_mix(np.eye(len(start))[start.argmax()], column)
        # Going only as far as the first weight to reach 0 lowers the variance at every step, so nothing cycles.
        steps = {term: (weights[term] / (weights[term] - target[term])).mid() for term in active if target[term] < 0}
        if steps:
            leaving = min(steps, key=steps.__getitem__)
            weights = {term: weights[term] + steps[leaving] * (target[term] - weights[term]) for term in active}
            del weights[leaving]
            continue
        solution = objects(target.values())
        variance, pulls = solution.dot(columns[active].dot(solution)), columns.dot(solution)
        missing = [term for term, pull in enumerate(pulls) if pull < variance]
        if not missing:
            return variance, target
        weights = {**target, min(missing, key=lambda term: pulls[term].mid()): arb(0)}
    return arb("nan"), {}
