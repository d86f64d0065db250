"""The moments of a sum on a Gaussian tree, by passing polynomials from the leaves to the root.

E[S^k] is a sum over Wick's pairings of k terms' logs. A node's message holds, for each power j of its subtree's sum,
E[sum^j / j! | node = z] as a series in Hermite polynomials He_m(z), written as one in w^m: m counts the pairs that
leave the subtree. A link multiplies w. Cutting the series at some degree drops only pairings with more pairs than that.
"""

import math

import numpy as np
from flint import arb, arb_poly

from ..precision.arithmetic import LN2, Array, Balls, ball, objects
from .tree import Tree

Message = list[arb_poly]
"""For the powers 0 to the order. No pair leaves the last one, so only its constant is kept."""

_STEP_OPERATIONS, _COEFFICIENT_OPERATIONS = 30, 0.2  # Of one shift and product of series.


def pairing_degree(order: int, variance: float, bits: int) -> int:
    """The pairings with more pairs than this weigh under 2^-bits of E[S]^order."""
    rate = max(math.comb(order, 2) * variance, 1e-300)
    degree = math.ceil(2 * rate)
    while (degree + 1) * math.log(rate) - math.lgamma(degree + 2) > -(bits + 1) * LN2:
        degree += 1 + degree // 64
    return degree


def dropped_pairings(order: int, variance: float, degree: int, mean: arb) -> arb:
    """A ball around 0 that holds their part of E[S^order]: twice the first term left out of an exponential series."""
    rate = ball(variance) * math.comb(order, 2)
    return arb(0, (2 * rate ** (degree + 1) / arb.fac_ui(degree + 1) * mean**order).abs_upper())


def tree_operations(tree: Tree, order: int, degree: int) -> float:
    branches = np.bincount(tree.parents[np.unique(tree.parents[tree.parents >= 0])] + 1, minlength=1)[1:]
    merges = int(np.maximum(branches - 1, 0).sum())
    steps = len(tree.homes) * order**2 / 2 + merges * degree * (order - 2) ** 2 / 2
    return steps * (_STEP_OPERATIONS + _COEFFICIENT_OPERATIONS * degree**2)


def tree_series(tree: Tree, medians: Array, variances: Array, order: int, degree: int, ar: Balls) -> Array:
    """E[S^k] / k! for k up to the order, less the dropped pairings."""
    links, count = tree.links(ar)[:, 0], len(tree.parents)
    lengths = [degree + 1] * order + [1]
    slopes = ar.sqrt(variances) * tree.signs.astype(object)
    is_leaf = (np.bincount(tree.parents + 1, minlength=count + 1)[1:] == 0) & (
        np.bincount(tree.homes, None, count) == 1
    )
    # The last entry stands above the roots. A leaf's term is taken at its parent, with a smaller slope.
    sites: list[list[tuple[int, arb]]] = [[] for _ in range(count + 1)]
    for term, home in enumerate(tree.homes):
        site, share = (tree.parents[home], links[home]) if is_leaf[home] else (home, 1)
        sites[site].append((term, slopes[term] * share))
    exponential = arb_poly([1 / arb.fac_ui(m) for m in range(degree + 1)])
    messages: dict[int, Message] = {}
    for node in [*np.flatnonzero(~is_leaf)[::-1].tolist(), -1]:
        message = messages.pop(node, None) or [arb_poly([1]), *[arb_poly([])] * order]
        for term, slope in sites[node]:
            message = _with_term(message, medians[term], variances[term], slope, exponential, lengths)
        if node >= 0:
            parent, scaled = int(tree.parents[node]), arb_poly([0, links[node]])
            message = [series(scaled) for series in message]
            messages[parent] = _product(messages[parent], message, lengths) if parent in messages else message
    return objects(series[0] for series in message)


def _with_term(
    message: Message, median: arb, variance: arb, slope: arb, exponential: arb_poly, lengths: list[int]
) -> Message:
    """Multiplying by exp(c z - c^2 / 2) takes F(w) to exp(c w) F(w + c)."""
    result, order, weight = list(message), len(message) - 1, arb(1)
    for power in range(1, order + 1):
        weight *= median * (variance * (power - 0.5)).exp() / power
        shift = slope * power
        result[order] = result[order] + weight * message[order - power](shift)
        if power < order:
            growth, shifted = exponential(arb_poly([0, shift])) * weight, arb_poly([shift, 1])
            for j in range(power, order):
                result[j] = result[j] + (growth * message[j - power](shifted)).truncate(lengths[j])
    return result


def _product(first: Message, second: Message, lengths: list[int]) -> Message:
    """With m pairs between them, F and G give F^(m) G^(m) / m!."""
    result, order = [arb_poly([]) for _ in first], len(first) - 1
    for pairs in range(1, lengths[0] + 1):
        for i, one in enumerate(first):
            for j, other in enumerate(second[: order - i + 1] if one.length() else []):
                length = lengths[i + j]
                result[i + j] += (one.truncate(length) * other.truncate(length)).truncate(length)
        first = [series.derivative() for series in first]
        second = [series.derivative() * (arb(1) / pairs) for series in second]
        if not any(series.length() for series in second):
            break
    return result
