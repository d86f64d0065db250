"""The point of a convex hull that is nearest to the origin."""

from collections.abc import Callable

import numpy as np
from flint import arb, arb_mat

from ..precision.arithmetic import Balls, floats, objects

_LEAST_WEIGHT = 1e-12
_STEPS_PER_TERM = 20
_DIRECT_TERMS = 100  # FLINT's solver cannot be interrupted, and takes minutes at 2,000 terms.


def least_norm_weights(rows: np.ndarray) -> np.ndarray:
    """A positive multiple of the w >= 0 with sum 1 that minimises |w' rows|, in doubles."""
    from scipy.optimize import nnls

    system = np.vstack([rows.T, np.ones(len(rows))])
    return nnls(system, np.eye(len(system))[-1], maxiter=50 * max(system.shape))[0]


def _stationary_weights(block: np.ndarray) -> np.ndarray:
    """The w with sum 1, of any signs, that minimises w' block w. The border lets the block be singular."""
    size = len(block)
    system, target = np.full((size + 1, size + 1), arb(1)), [0] * size + [1]
    system[:size, :size], system[size, size] = block, arb(0)
    if size > _DIRECT_TERMS and (solution := _refined_solution(system, target)) is not None:
        return solution[:size]
    return objects(arb_mat(system.tolist()).solve(arb_mat(size + 1, 1, target), nonstop=True).entries()[:size])


def _refined_solution(system: np.ndarray, target: list[int]) -> np.ndarray | None:
    """An inverse in doubles corrects residuals in balls, at n^2 operations a step; None if it is too rough."""
    rough = floats(system)
    inverse = np.linalg.pinv(rough, hermitian=True)
    norm = np.linalg.norm(inverse, np.inf)
    if not np.linalg.norm(inverse @ rough - np.eye(len(rough)), np.inf) + 1e-15 * norm * np.abs(rough).sum() < 0.01:
        return None
    solution, last = Balls.zeros(len(target)), arb("inf")
    while True:
        residuals = objects(wanted - row.dot(solution) for wanted, row in zip(target, system))
        size = max(value.abs_upper() for value in residuals)
        if not 0 < size < last / 4:
            return solution + arb(0, (size * (2 * norm)).abs_upper())
        solution, last = Balls.mid(solution + Balls.array(inverse @ floats(residuals / size)) * size), size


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
