"""The lower end of the support. It lies above the offset when terms move against each other with correlation -1."""

from collections.abc import Callable
from functools import partial

import numpy as np
from flint import arb, arb_mat

from ..precision.arithmetic import LN2, Balls, log_sizes, objects
from ..precision.errors import out_of_reach
from ..precision.refine import compared, precisions, refine
from .covariance import Covariance
from .factor import Factor
from .model import Model, Scaling

_UNSETTLED = "The least value of S did not settle. State the covariance exactly, in strings or fractions."


def lowest_sum(model: Model, digits: int) -> arb:
    pinned = model.pinned
    if pinned and model.factor.mismatch and digits > 14:
        raise out_of_reach(digits, 14, "The covariance is singular only to the rounding of floats.")
    least = _least(model.scaling, model.covariance.subset(pinned), pinned, digits) if pinned else 0
    with Balls(4 * digits + 60) as ar:
        return model.scaling.offset(ar) + least


def lowest_log(model: Model) -> Callable[[int], arb] | None:
    """The least value of Z as a function of the digits, or None if Z has none."""
    pinned = model.pinned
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

    # Terms may cancel by weights as uneven as the stated numbers are long.
    return refine(compared(map(at, precisions(digits, 4 * covariance.stated_bits))), digits, _UNSETTLED).values[0]


def _least_sum(medians: np.ndarray, loadings: np.ndarray, ar: Balls) -> arb:
    terms = ar.mid(medians)
    for _ in range(20_000):
        hessian, gradient = ar.matmul(loadings.T * terms, loadings), terms.dot(loadings)
        step = arb_mat(hessian.tolist()).solve(arb_mat(len(gradient), 1, gradient.tolist()), algorithm="approx")
        moves = ar.mid(loadings.dot(objects(step.entries())))
        size = log_sizes(moves).max()
        terms = ar.mid(terms * ar.exp(moves / -float(np.exp(max(size, 0)))))
        if size < -ar.bits * LN2 / 2:
            return terms.sum()
    raise out_of_reach(1, 0, _UNSETTLED)
