"""Find the Gaussian tree of a covariance. Doubles propose its shape, balls give its links, all entries are checked."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from flint import arb

from ..precision.arithmetic import Array, Balls, Floats, floats, objects
from ..precision.exact import MAX_TERMS
from .covariance import Covariance
from .structure import Structure
from .tree import Tree, contracted
from .tree_search import correlation, proposed_plane, proposed_tree

_LEAST_MISMATCH, _MOST_MISMATCH = 1e-16, 1e-12
_GUARD_BITS = 256
# A tree is defined by equations in 4 stated numbers, a plane by ones in 9. So many times their length decides them.
_TREE_ENTRIES, _PLANE_ENTRIES = 4, 9


def find_tree(covariance: Covariance, structure: Structure) -> Tree | None:
    if covariance.of_logs is not None and (tree := covariance.of_logs.tree()):
        return tree
    if tree := _of_structure(covariance, structure):
        return tree
    if len(covariance) > MAX_TERMS:
        return None
    for propose in (proposed_tree, proposed_plane):
        if (tree := propose(covariance)) and (tree := _verified(tree, covariance)):
            return tree
    return None


def _of_structure(covariance: Covariance, structure: Structure) -> Tree | None:
    count, variances = len(covariance), covariance.variances
    if structure.mismatch or structure.kind == "general":
        return None
    if structure.kind == "independent":
        return contracted([-1] * count, range(count), [0] * count, [None] * count, arb)
    if structure.kind == "path":
        order = np.argsort(variances, kind="stable").tolist()
        pairs = list(zip([order[0], *order], order))
        units = [int(variances[i] == variances[j]) for i, j in pairs]
        link = partial(_pair_correlation, covariance)
        return contracted(range(-1, count - 1), np.argsort(order).tolist(), units, pairs, link)
    square = covariance.signed_square(0, 1)
    if count == 2 or square is None or square < 0:
        return None
    units = [int(square == variances[0] * variances[1])] * (count + 1)
    link = partial(_root_of_correlation, covariance)
    return contracted([-1, *[0] * count], range(1, count + 1), units, [(0, 1)] * (count + 1), link)


def _pair_correlation(covariance: Covariance, pair: tuple[int, int]) -> arb:
    return correlation(covariance, *pair)


def _root_of_correlation(covariance: Covariance, pair: tuple[int, int]) -> arb:
    return correlation(covariance, *pair).sqrt()


def _verified(tree: Tree, covariance: Covariance) -> Tree | None:
    stated = covariance.float_correlations
    with Balls(_GUARD_BITS) as ar:
        links = tree.links(ar)
        if not all(row.dot(row) < 1 for row in links):
            return None
    # Against each row's own total, since many small differences add up in the variance of a sum.
    differences = np.abs(_implied_doubles(tree, floats(links)) - stated)
    mismatch = float((differences.sum(axis=1) / np.abs(stated).sum(axis=1)).max())
    if not mismatch < _MOST_MISMATCH:
        return None
    if _holds_exactly(tree, covariance):
        return tree
    # Terms that nearly cancel leave a small variance, of which the same difference is a larger part.
    room = 1 + min(float(stated.min()), 0)
    mismatch = max(mismatch, _LEAST_MISMATCH)
    return replace(tree, mismatch=mismatch / room) if mismatch < _MOST_MISMATCH * room else None


def _implied_doubles(tree: Tree, links: Floats) -> Floats:
    if tree.has_plane:
        implied = links[1:] @ links[1:].T
        np.fill_diagonal(implied, 1)
        return implied
    nodes = np.eye(len(links))
    for k, parent in enumerate(tree.parents):
        if parent >= 0:
            nodes[k, :k] = nodes[:k, k] = links[k, 0] * nodes[parent, :k]
    return nodes[np.ix_(tree.homes, tree.homes)] * np.outer(tree.signs, tree.signs)


def _holds_exactly(tree: Tree, covariance: Covariance) -> bool:
    with Balls(_GUARD_BITS + (_PLANE_ENTRIES if tree.has_plane else _TREE_ENTRIES) * covariance.stated_bits) as ar:
        implied = _implied_rows(tree, tree.links(ar), ar.sqrt(covariance.diagonal()))
        rows = range(len(covariance) - 1, 0, -1)
        return all(covariance.entry(i, j).overlaps(entry) for i in rows for j, entry in enumerate(implied(i)))


def _implied_rows(tree: Tree, links: Array, deviations: Array) -> Callable[[int], Array]:
    """The covariances of a term with the earlier ones."""
    if tree.has_plane:
        loadings = links[1:] * deviations[:, None]
        return lambda i: loadings[:i].dot(loadings[i])
    # With h the correlation with the root, two nodes have h_i h_j / h_k^2, where k is their last common ancestor.
    count, heights = len(links), list[arb]()
    ancestors = np.full((count, count), -1, dtype=np.int32)
    for k, parent in enumerate(tree.parents):
        heights.append(heights[parent] * links[k, 0] if parent >= 0 else arb(1))
        ancestors[k, k] = k
        if parent >= 0:
            ancestors[k, :k] = ancestors[:k, k] = ancestors[parent, :k]
    scales = objects(heights)[tree.homes] * deviations * tree.signs.astype(object)
    shared = objects([*(1 / (height * height) for height in heights), arb(0)])
    return lambda i: scales[:i] * shared[ancestors[tree.homes[i], tree.homes[:i]]] * scales[i]
