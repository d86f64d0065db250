"""Recognise the structure of a covariance from its numbers."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..precision.exact import MAX_TERMS
from .correlations import Correlation
from .covariance import Covariance

Kind = Literal["independent", "exchangeable", "one factor", "path", "general"]

# A matrix that was multiplied out in floats misses its structure by a few roundings.
_NEAR = 4e-15


class Structure(NamedTuple):
    kind: Kind
    mismatch: float = 0.0
    """0 if the structure is exact, otherwise the relative distance from it, which limits the digits."""


def recognise(covariance: Covariance) -> Structure:
    count = len(covariance)
    stated = covariance.correlation if covariance.matrix is None else covariance.matrix
    if covariance.by_name is not None and (isinstance(stated, Correlation) or count > MAX_TERMS):
        return Structure(_kind_by_name(covariance.by_name, covariance))
    if count == 1 or (stated == 0 if isinstance(stated, Fraction) else not np.triu(stated, 1).any()):
        return Structure("independent")
    near = [(kind, distance) for kind, distance in _distances(covariance) if distance < _NEAR]
    for kind, _ in near:
        if _holds_exactly(kind, covariance):
            return Structure(kind)
    return Structure(near[0][0], max(near[0][1], 1e-16)) if near else Structure("general")


def _kind_by_name(named: Correlation, covariance: Covariance) -> Kind:
    count, is_common = len(named), named.is_common
    first = named.rational(0, 1) if count > 1 else 0
    if is_common and first == 0:
        return "independent"
    if is_common and len(set(covariance.variances)) == 1:
        return "exchangeable"
    if count <= MAX_TERMS and _holds_exactly("path", covariance):
        return "path"
    is_positive = first is None or first > 0
    return "one factor" if is_common and is_positive and (covariance.unit != "relative" or count == 2) else "general"


def _distances(covariance: Covariance) -> Iterator[tuple[Kind, float]]:
    variances = np.diag(covariance.doubles)
    pairs = covariance.float_correlations[np.triu_indices(len(covariance), 1)]
    yield "exchangeable", max(np.ptp(pairs), np.ptp(variances) / variances.max())
    yield "path", np.abs(covariance.doubles / np.minimum.outer(variances, variances) - 1).max()
    if pairs[0] > 0:
        yield "one factor", np.ptp(pairs)


def _holds_exactly(kind: Kind, covariance: Covariance) -> bool:
    variances, square = covariance.variances, covariance.signed_square
    pairs = combinations(range(len(covariance)), 2)
    one_number = isinstance(covariance.correlation, Fraction)
    if kind == "path":
        if covariance.matrix is not None:
            return all(covariance.matrix[i, j] == min(variances[i], variances[j]) for i, j in pairs)
        return covariance.unit != "ratio" and all(
            square(i, j) == min(variances[i], variances[j]) ** 2 for i, j in pairs
        )
    if kind == "exchangeable" and len(set(variances)) > 1:
        return False
    if kind == "one factor" and covariance.unit == "relative":
        return len(covariance) == 2
    first = square(0, 1)
    assert first is not None
    first /= variances[0] * variances[1]
    return one_number or all(square(i, j) == first * variances[i] * variances[j] for i, j in pairs)
