"""The constants of lemma 1: ln f(x) is about -c (ln x)^2 in each tail."""

from typing import Any

import numpy as np
from flint import arb, arb_mat

from ..numerics.simplex import least_norm_weights
from ..parameters.covariance import Covariance
from ..parameters.model import Model
from ..precision.arithmetic import Balls, objects
from ..precision.exact import bit_size
from ..precision.refine import enclosed

_LEAST_WEIGHT = 1e-12
_ROUNDING = 1e-14
_STEPS_PER_TERM = 20


def tail_constant(variance: Any) -> Any:
    """c for a tail like that of a lognormal with this variance of the log."""
    return 1 / (2 * variance)


def portfolio_variance(weights: Any, covariance: Any) -> Any:
    return weights.dot(covariance.dot(weights))


def least_variance_weights(model: Model) -> np.ndarray:
    """The w >= 0 with sum 1 that minimises w' Sigma w, in doubles."""
    weights = least_norm_weights(model.factor.doubles / np.sqrt(model.geometry.variances.min()))
    return weights / weights.sum()


def _stationary_weights(block: np.ndarray) -> np.ndarray:
    """The w with sum 1, of any signs, that minimises w' block w. The border lets the block be singular."""
    size = len(block)
    system = arb_mat([*([*row, 1] for row in block), [1] * size + [0]])
    return objects(system.solve(arb_mat([[0]] * size + [[1]]), nonstop=True).entries()[:size])


def minimum_from(start: np.ndarray, covariance: Covariance) -> arb:
    """The minimum of w' Sigma w over the simplex, by Wolfe's method from these weights; not finite if unsettled."""
    weights = {int(term): arb(start[term]) for term in np.flatnonzero(start > _LEAST_WEIGHT)}
    for _ in range(_STEPS_PER_TERM * len(covariance)):
        active = list(weights)
        columns = np.array([covariance.column(term) for term in active]).T
        target = dict(zip(active, _stationary_weights(columns[active])))
        if not all(map(arb.is_finite, target.values())) and np.count_nonzero(start) > 1:
            # The first terms may be dependent. Those that the method adds to a single one never are.
            return minimum_from(np.eye(len(start))[start.argmax()], covariance)
        # Going only as far as the first weight to reach 0 lowers the variance at every step, so nothing cycles.
        steps = {term: (weights[term] / (weights[term] - target[term])).mid() for term in active if target[term] < 0}
        if steps:
            leaving = min(steps, key=steps.__getitem__)
            weights = {term: weights[term] + steps[leaving] * (target[term] - weights[term]) for term in active}
            del weights[leaving]
            continue
        solution = objects(target.values())
        variance, pulls = portfolio_variance(solution, columns[active]), columns.dot(solution)
        missing = [term for term, pull in enumerate(pulls) if pull < variance]
        if not missing:
            return variance
        weights = {**target, min(missing, key=lambda term: pulls[term].mid()): arb(0)}
    return arb("nan")


def least_variance(model: Model, digits: int) -> arb:
    """The minimum of w' Sigma w over the simplex: doubles propose the terms in it, and balls settle them."""
    covariance = model.covariance
    if model.structure.kind == "independent":
        return enclosed(lambda ar: [1 / (1 / covariance.diagonal()).sum()], digits)[0]
    rough = least_variance_weights(model)
    if model.may_have_edge and _terms_cancel(model, rough):
        return arb(0)
    return enclosed(lambda ar: [minimum_from(rough, covariance)], digits, 64)[0]


def _terms_cancel(model: Model, rough: np.ndarray) -> bool:
    """Whether the minimum is 0, and not merely too small for doubles."""
    covariance = model.covariance
    if portfolio_variance(rough, covariance.doubles) > _ROUNDING * model.geometry.variances.max():
        return False
    if model.factor.mismatch:
        return True
    stated = covariance.correlation if covariance.matrix is None else covariance.matrix
    # The minimum is a ratio of minors, so one that is not 0 shows within this many bits.
    with Balls(256 + 4 * (model.factor.rank + 1) * max(map(bit_size, [*np.ravel(stated), *covariance.variances]))):
        return not minimum_from(rough, covariance) > 0


def tail_constants(model: Model, digits: int) -> np.ndarray:
    """c_1 and c_2. c_1 is infinite where S is bounded away from 0."""
    least = least_variance(model, digits + 1) if model.size and not model.scaling.has_offset else arb(0)

    with Balls(4 * digits + 40):
        largest = max((variance.mid() for variance in model.covariance.diagonal()), default=arb(0))
        return objects(arb("inf") if variance.is_zero() else tail_constant(variance) for variance in (least, largest))
