"""Propose, from a matrix in doubles, the tree or the two factors that it would have to be. Nothing is verified here."""

import math
from functools import partial

import numpy as np
from flint import arb, ctx

from ..precision.arithmetic import Array, Balls, Floats, objects
from .covariance import Covariance
from .tree import Tree, plane

_NOISE = 2e-15  # Of a correlation that was multiplied out in floats.
_LEAST_MINOR = 1e-12
_PLANE_TERMS = 5  # Fewer do not determine two factors.
_CANCELLED_BITS = 128

Triple = tuple[int, int, int]
"""Three terms whose paths meet at a node. A term's own node has it three times."""
Minor = tuple[list[int], list[int]]
"""Two rows and two other columns."""


def correlation(covariance: Covariance, i: int, j: int) -> arb:
    return arb(1) if i == j else covariance.entry(i, j) / (covariance.entry(i, i) * covariance.entry(j, j)).sqrt()


class _Growth:
    """A tree with positive links that takes one term at a time. Along a path, sizes of correlations multiply."""

    def __init__(self, sizes: Floats) -> None:
        self._sizes = sizes
        self.homes = np.full(len(sizes), -1)
        self.parents: list[int] = []
        self.triples: list[Triple] = []
        self._links: list[float] = []

    def _node(self, parent: int, link: float, triple: Triple) -> int:
        self.parents.append(parent)
        self._links.append(link)
        self.triples.append(triple)
        return len(self.parents) - 1

    def add_root(self, term: int) -> None:
        self.homes[term] = self._node(-1, 0.0, (term, term, term))

    def add(self, term: int, near: int) -> bool:
        """False if it cannot be done."""
        sizes = self._sizes
        others = np.flatnonzero((self.homes >= 0) & (sizes[term] > _NOISE) & (sizes[near] > _NOISE))
        # The squared correlation of `near` with the point where the paths to the term and to each other one part.
        squares = sizes[term, near] * sizes[near, others] / sizes[term, others]
        doubts = _NOISE * (1 / sizes[term, near] + 1 / sizes[near, others] + 1 / sizes[term, others])
        best = np.argmin(squares * (1 + doubts))
        far, reach, doubt = int(others[best]), math.sqrt(squares[best]), doubts[best]
        fork = self._fork((term, near, far), reach, doubt)
        link = sizes[term, near] / reach
        if fork is None or link > 1 + doubt:
            return False
        if link < 1 - doubt:
            self.homes[term] = self._node(fork, link, (term, term, term))
        else:
            self.homes[term], self.triples[fork] = fork, (term, term, term)
        return True

    def _fork(self, triple: Triple, reach: float, doubt: float) -> int | None:
        """The node on the way from the second term to the third that has the correlation `reach` with the second."""
        node, size = int(self.homes[triple[1]]), 1.0
        if reach >= 1 - doubt:
            return node
        for following in self._path(node, int(self.homes[triple[2]])):
            lower, upper = (node, following) if self.parents[node] == following else (following, node)
            link = self._links[lower]
            if size * link < reach * (1 - doubt):
                below = reach / size if lower == node else size * link / reach
                fork = self._node(upper, link / below, triple)
                self.parents[lower], self._links[lower] = fork, below
                return fork
            node, size = following, size * link
            if size <= reach * (1 + doubt):
                return node
        return None

    def _path(self, start: int, end: int) -> list[int]:
        """Without the start; empty if they are not joined."""
        up, down = [start], [end]
        for line in (up, down):
            while self.parents[line[-1]] >= 0:
                line.append(self.parents[line[-1]])
        if up[-1] != down[-1]:
            return []
        shared = len(set(up) & set(down))
        return up[1 : len(up) - shared + 1] + down[: len(down) - shared][::-1]


def proposed_tree(covariance: Covariance) -> Tree | None:
    """Terms join in Prim's order, each by its strongest correlation, so that only large entries are relied on."""
    stated = covariance.float_correlations
    sizes, count = np.abs(stated), len(stated)
    growth, signs = _Growth(sizes), np.ones(count, dtype=int)
    strongest, nearest, totals = np.zeros(count), np.zeros(count, dtype=int), sizes.sum(axis=1)
    for _ in range(count):
        waiting = growth.homes < 0
        term = int(np.argmax(strongest * waiting))
        if not waiting[term] or strongest[term] <= _NOISE:
            term = int(np.argmax(totals * waiting))
            growth.add_root(term)
        elif growth.add(term, near := int(nearest[term])):
            signs[term] = signs[near] * np.sign(stated[term, near])
        else:
            return None
        nearest[sizes[term] > strongest] = term
        strongest = np.maximum(strongest, sizes[term])
    return _ordered(growth, signs, covariance)


def _ordered(growth: _Growth, signs: np.ndarray, covariance: Covariance) -> Tree:
    """Number the nodes so that each subtree is one range, and choose a term on each side of each link."""
    count = len(growth.parents)
    children: list[list[int]] = [[] for _ in range(count + 1)]
    for node, parent in enumerate(growth.parents):
        children[parent].append(node)
    order, waiting = [], children[-1]
    while waiting:
        order.append(waiting.pop())
        waiting += children[order[-1]]
    places = np.append(np.argsort(order), -1)
    parents, homes, ends = places[np.array(growth.parents)[order]], places[growth.homes], np.arange(count) + 1
    for node in reversed(range(count)):
        if parents[node] >= 0:
            ends[parents[node]] = max(ends[parents[node]], ends[node])

    def led_by_side(node: int, top: int, is_below: bool) -> list[int]:
        # The terms that made the fork are strongly tied to it; the one that was nearest comes first.
        term, near, far = growth.triples[order[node]]
        return sorted((near, term, far), key=lambda i: (top <= homes[i] < ends[top]) != is_below)

    sides = [
        (led_by_side(node, node, True), led_by_side(parent, node, False)) if parent >= 0 else None
        for node, parent in enumerate(parents)
    ]
    return Tree(parents, homes, signs, partial(_tree_links, covariance, sides))


def _tree_links(covariance: Covariance, sides: list[tuple[list[int], list[int]] | None], ar: Balls) -> Array:
    def size(i: int, j: int) -> arb:
        return abs(correlation(covariance, i, j))

    def to_fork(term: int, second: int, third: int) -> arb:
        return (size(term, second) * size(term, third) / size(second, third)).sqrt()

    def link(below: list[int], above: list[int]) -> arb:
        return size(below[0], above[0]) / (to_fork(*below) * to_fork(*above))

    with ar:
        return objects(link(*pair) if pair else arb(0) for pair in sides)[:, None]


def proposed_plane(covariance: Covariance) -> Tree | None:
    """Off its diagonal the matrix has rank 2. A minor then gives the share that the factors have in a fifth term."""
    stated = covariance.float_correlations
    if len(stated) < _PLANE_TERMS or not (first := _large_minor(stated, [])):
        return None
    for pivots in first:
        one, other = (_large_minor(stated, [pivot]) for pivot in pivots)
        if one and other:
            return plane(len(stated), partial(_plane_loadings, covariance, pivots, [one, other]))
    return None


def _large_minor(stated: Floats, left_out: list[int]) -> Minor | None:
    rest, rows, columns = stated, list[int](), list[int]()
    for _ in range(2):
        sizes, taken = np.abs(rest), [*left_out, *rows, *columns]
        sizes[taken], sizes[:, taken] = 0, 0
        np.fill_diagonal(sizes, 0)
        row, column = divmod(int(sizes.argmax()), len(sizes))
        if sizes[row, column] < _LEAST_MINOR:
            return None
        rows.append(row)
        columns.append(column)
        rest = rest - np.outer(rest[:, column], rest[row] / rest[row, column])
    return rows, columns


def _plane_loadings(covariance: Covariance, pivots: list[int], minors: list[Minor]) -> Array:
    """The Cholesky factor on the pivots, of the matrix that has the factors' shares on its diagonal."""
    with Balls(ctx.prec + _CANCELLED_BITS):
        first, second = (objects(correlation(covariance, i, pivot) for i in range(len(covariance))) for pivot in pivots)
        for entries, pivot, (rows, columns) in zip((first, second), pivots, minors):
            (a, b), (c, d) = ([correlation(covariance, i, j) for j in columns] for i in rows)
            adjugate = np.array([[d, -b], [-c, a]])
            entries[pivot] = entries[columns].dot(adjugate).dot(entries[rows]) / (a * d - b * c)
        first = first / first[pivots[0]].sqrt()
        second = second - first * first[pivots[1]]
        return np.array([first, second / second[pivots[1]].sqrt()]).T
