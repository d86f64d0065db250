"""The constants of lemma 1: ln f(x) is about -c (ln x)^2 in each tail."""

from typing import Any

import numpy as np
from flint import arb

from ..numerics.simplex import least_mix, least_norm_weights
from ..precision.arithmetic import Balls, objects
from ..precision.refine import enclosed
from .covariance import SMALL_MATRIX
from .model import Model
from .tree_variance import LeastVariance

_ROUGH_DIGITS = 15


def tail_constant(variance: Any) -> Any:
    """c for a tail like that of a lognormal with this variance of the log."""
    return 1 / (2 * variance)


def portfolio_variance(weights: Any, covariance: Any) -> Any:
    return weights.dot(covariance.dot(weights))


def least_variance_weights(model: Model) -> np.ndarray:
    """The w >= 0 with sum 1 that minimises w' Sigma w, in doubles."""
    if model.structure.kind in ("independent", "exchangeable"):
        weights = 1 / model.geometry.variances
    else:
        weights = least_norm_weights(model.factor.doubles / np.sqrt(model.geometry.variances.min()))
    return weights / weights.sum()


def _is_large_tree(model: Model) -> bool:
    return model.size > SMALL_MATRIX and model.tree is not None and not model.tree.mismatch


def float_least_variance(model: Model) -> float:
    if model.avoids_matrix or _is_large_tree(model):
        return float(least_variance(model, _ROUGH_DIGITS))
    return portfolio_variance(least_variance_weights(model), model.covariance.doubles)


def least_variance(model: Model, digits: int) -> arb:
    """The minimum of w' Sigma w over the simplex: doubles propose the terms in it, and balls settle them."""
    covariance = model.covariance
    if model.structure.kind == "independent":
        return enclosed(lambda ar: [1 / (1 / covariance.diagonal()).sum()], digits)[0]
    if model.pinned:
        return arb(0)
    if model.structure == ("exchangeable", 0):
        count = model.size
        return enclosed(lambda ar: [(covariance.entry(0, 0) + (count - 1) * covariance.entry(0, 1)) / count], digits)[0]
    if _is_large_tree(model):
        assert model.tree is not None
        search = LeastVariance(model.tree, covariance.variances)
        return enclosed(lambda ar: [search.at(covariance.diagonal(), ar)], digits, 64 + 4 * covariance.stated_bits)[0]
    model.check_matrix_fits("the left tail's constant of a correlation that is no tree")
    rough = least_variance_weights(model)
    return enclosed(lambda ar: [least_mix(rough, covariance.column)[0]], digits, 64)[0]


def tail_constants(model: Model, digits: int) -> np.ndarray:
    """c_1 and c_2. c_1 is infinite where S is bounded away from 0."""
    least = least_variance(model, digits + 1) if model.size and not model.scaling.has_offset else arb(0)

    with Balls(4 * digits + 40):
        largest = max((variance.mid() for variance in model.covariance.diagonal()), default=arb(0))
        return objects(arb("inf") if variance.is_zero() else tail_constant(variance) for variance in (least, largest))
