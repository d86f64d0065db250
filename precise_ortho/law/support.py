"""The lower end of the support. It lies above the offset when terms move against each other with correlation -1."""

from collections.abc import Callable
from functools import partial

import numpy as np
from flint import arb, arb_mat

from ..parameters.covariance import Covariance
from ..parameters.factor import Factor
from ..parameters.model import Model, Scaling
from ..precision.arithmetic import LN2, Balls, log_sizes, objects
from ..precision.errors import out_of_reach
from ..precision.refine import compared, precisions, refine


def lowest_sum(model: Model, digits: int) -> arb:
    pinned = _pinned_terms(model)
    if pinned and model.factor.mismatch and digits > 14:
        raise out_of_reach(digits, 14, "The covariance is singular only to the rounding of floats.")
    least = _least(model.scaling, model.covariance.subset(pinned), pinned, digits) if pinned else 0
    with Balls(4 * digits + 60) as ar:
        return model.scaling.offset(ar) + least


def lowest_log(model: Model) -> Callable[[int], arb] | None:
    """The least value of Z as a function of the digits, or None if Z has none."""
    pinned = _pinned_terms(model)
    return partial(_least_log, model.scaling, model.covariance.subset(pinned), pinned) if pinned else None


def _least_log(scaling: Scaling, covariance: Covariance, pinned: list[int], digits: int) -> arb:
    least = _least(scaling, covariance, pinned, digits)
    with Balls(4 * digits + 60) as ar:
        return (least.mid() / scaling.scale(ar)).log()


def _least(scaling: Scaling, covariance: Covariance, pinned: list[int], digits: int) -> arb:
    factor = Factor(covariance)

    def at(ar: Balls) -> np.ndarray:
        with ar:
            return objects([_least_sum(scaling.medians()[pinned], factor.loadings(ar), ar)])

    return refine(compared(map(at, precisions(digits))), digits, "The least value of S did not settle.").values[0]


def _pinned_terms(model: Model) -> list[int]:
    """The terms that cannot fall to 0 without another one growing."""
    if not model.size or not model.may_have_edge:
        return []
    from scipy.optimize import linprog

    rows = model.factor.doubles / np.sqrt(model.geometry.variances)[:, None]
    # Positive weights under which the rows cancel exist just for the pinned terms; give each as much as 1.
    costs = np.append(-np.ones(model.size), np.zeros(model.size))
    bounds = [(0, 1)] * model.size + [(0, 1e4)] * model.size
    weights = linprog(costs, A_eq=np.hstack([rows.T, rows.T]), b_eq=np.zeros(rows.shape[1]), bounds=bounds).x
    return np.flatnonzero(weights[: model.size] > 1e-3).tolist()


def _least_sum(medians: np.ndarray, loadings: np.ndarray, ar: Balls) -> arb:
    terms = ar.mid(medians)
    for _ in range(20_000):
        hessian, gradient = ar.matmul(loadings.T * terms, loadings), terms.dot(loadings)
        step = arb_mat(hessian.tolist()).solve(arb_mat(len(gradient), 1, gradient.tolist()), algorithm="approx")
        moves = ar.mid(loadings.dot(objects(step.entries())))
        size = log_sizes(moves).max()
        terms = ar.mid(terms * ar.exp(moves / -float(np.exp(max(size, 0)))))
        if size < -ar.bits * LN2 / 2:
            break
    return terms.sum()
