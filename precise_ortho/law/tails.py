"""The constants of lemma 1: ln f(x) is about -c (ln x)^2 in each tail."""

from typing import Any

import numpy as np
from flint import arb, arb_mat

from ..numerics.simplex import least_norm_weights
from ..parameters.model import Model
from ..precision.arithmetic import Balls, objects
from ..precision.errors import out_of_reach
from ..precision.refine import enclosed


def tail_constant(variance: Any) -> Any:
    """c for a tail like that of a lognormal with this variance of the log."""
    return 1 / (2 * variance)


def portfolio_variance(weights: Any, covariance: Any) -> Any:
    return weights.dot(covariance.dot(weights))


def least_variance_weights(model: Model) -> np.ndarray:
    """The w >= 0 with sum 1 that minimises w' Sigma w, in doubles."""
    weights = least_norm_weights(model.factor.doubles / np.sqrt(model.geometry.variances.min()))
    return weights / weights.sum()


def least_variance(model: Model, digits: int) -> arb:
    """The minimum of w' Sigma w over the simplex: doubles propose the terms in it, and balls settle them."""
    rough = least_variance_weights(model)
    if (
        model.may_have_edge
        and portfolio_variance(rough, model.covariance.doubles) < 1e-14 * model.geometry.variances.max()
    ):
        return arb(0)

    def minimum(ar: Balls) -> list[arb]:
        if model.structure.kind == "independent":
            return [1 / (1 / model.covariance.diagonal()).sum()]
        active = np.flatnonzero(rough > 1e-12).tolist()
        for _ in range(2 * model.size + 2):
            columns = np.array([model.covariance.column(j) for j in active]).T
            solution = objects(
                arb_mat(columns[active].tolist()).solve(arb_mat([[1]] * len(active)), nonstop=True).entries()
            )
            wrong = [term for term, weight in zip(active, solution) if weight < 0]
            missing = [term for term, pull in enumerate(columns.dot(solution)) if pull < 1]
            if not wrong and not missing:
                return [portfolio_variance(solution / solution.sum(), columns[active])]
            active = [term for term in active if term != wrong[0]] if wrong else [*active, missing[0]]
        raise out_of_reach(digits, 0, "The minimum over the simplex did not settle.")

    return enclosed(minimum, digits, 64)[0]


def tail_constants(model: Model, digits: int) -> np.ndarray:
    """c_1 and c_2. c_1 is infinite where S is bounded away from 0."""
    least = least_variance(model, digits + 1) if model.size and not model.scaling.has_offset else arb(0)

    with Balls(4 * digits + 40):
        largest = max((variance.mid() for variance in model.covariance.diagonal()), default=arb(0))
        return objects(arb("inf") if variance.is_zero() else tail_constant(variance) for variance in (least, largest))
