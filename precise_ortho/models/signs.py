"""What cancels exactly where weights have both signs.

Exponentials of distinct rationals are independent over the rationals, and so are the powers of 10 between 1 and 10.
So a sum of them is 0 only if its like parts cancel.
"""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..precision.exact import MAX_TERMS
from .covariance import SMALL_MATRIX, Covariance, Unit

_DECADE = 10  # In dB.
_NEARLY_ONE = 1 - 1e-12


class Part(NamedTuple):
    """A term as it was stated."""

    weight: Fraction
    mu: Fraction
    variance: Fraction


Amount = tuple[Part, ...]
"""Parts that add up."""


def collected(parts: Iterable[Part], unit: Unit, of_means: bool = False) -> Amount:
    """The parts' medians, or their means, with like ones added. Nothing is left of a sum that is 0."""
    totals: dict[tuple[Fraction, Fraction], Fraction] = defaultdict(Fraction)
    for weight, mu, variance in parts:
        if unit == "decibel":
            weight, mu = weight * Fraction(10) ** (mu // _DECADE), mu % _DECADE
        elif unit == "natural" and of_means:
            mu += variance / 2
        keeps_variance = unit == "ratio" or unit == ("decibel" if of_means else "relative")
        totals[mu, variance * keeps_variance] += weight
    return tuple(Part(weight, *key) for key, weight in sorted(totals.items()) if weight)


def twin_groups(covariance: Covariance, terms: list[int]) -> list[list[int]]:
    """The terms, with those together whose logs differ by a constant."""
    if len(covariance) > MAX_TERMS or (covariance.of_logs is not None and covariance.of_logs.is_definite):
        return [[term] for term in terms]
    groups: dict[int, list[int]] = {}
    variances = covariance.variances
    for term in terms:
        twins = (
            first
            for first in np.flatnonzero(covariance.float_correlations[term] > _NEARLY_ONE).tolist()
            if first in groups
            and variances[first] == variances[term]
            and covariance.signed_square(first, term) == variances[term] ** 2
        )
        groups.setdefault(next(twins, term), []).append(term)
    return list(groups.values())


def mirror_terms(amounts: list[Amount], covariance: Covariance) -> list[int] | None:
    """For each term, one whose median is its negative, if all have one. Like terms are paired in their order."""
    places = defaultdict(list)
    for term in sorted(range(len(amounts)), key=covariance.variances.__getitem__):
        places[amounts[term]].append(term)
    mirrors = [0] * len(amounts)
    for amount, terms in places.items():
        others = places.get(tuple(part._replace(weight=-part.weight) for part in amount), [])
        if len(others) != len(terms):
            return None
        for term, other in zip(terms, others):
            mirrors[term] = other
    return mirrors


def keeps_covariance(order: list[int], covariance: Covariance) -> bool:
    """Whether the logs are seen to have the same covariance in this order."""
    if (covariance.variances[order] != covariance.variances).any():
        return False
    if covariance.by_name is not None and covariance.by_name.is_common:
        return True
    square = covariance.signed_square
    return len(order) <= SMALL_MATRIX and all(
        square(i, j) is not None and square(i, j) == square(order[i], order[j])
        for i, j in combinations(range(len(order)), 2)
    )
