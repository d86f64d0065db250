"""The least variance of a mix of the logs on a Gaussian tree, without the matrix.

It is 1 / min z' Q z over the nodes' values z that lift every log to 1 or more, where Q is the tree's precision.
"""

import numpy as np
from flint import arb, arb_mat

from ..precision.arithmetic import Array, Balls, objects
from ..precision.errors import out_of_reach
from .tree import Tree

_STEPS_PER_NODE = 20


class LeastVariance:
    """For a tree without opposed terms. It remembers which nodes lie on their bounds from one precision to the next."""

    def __init__(self, tree: Tree, stated_variances: np.ndarray) -> None:
        self._tree = tree
        # Of the terms at a node, the narrowest is the hardest to lift.
        narrowest = {int(tree.homes[term]): term for term in np.argsort(stated_variances)[::-1].tolist()}
        self._nodes, self._terms = (np.array(column) for column in zip(*sorted(narrowest.items())))
        self._is_bound = np.ones(len(self._nodes), dtype=bool)

    def at(self, variances: Array, ar: Balls) -> arb:
        """By block pivoting. Once a state returns, only the last fault is mended at each step, which cannot cycle."""
        links, signs = self._tree.links(ar), self._tree.signs[self._terms].astype(object)
        gaps, bounds = 1 - (links * links).sum(axis=1), ar.rsqrt(variances[self._terms])
        solve = _on_plane if self._tree.has_plane else _on_tree
        seen, has_cycled = set[int](), False
        for _ in range(_STEPS_PER_NODE * len(bounds)):
            bound = self._is_bound
            fixed = dict(zip(self._nodes[bound].tolist(), (bounds * signs)[bound]))
            values, forces = (part[self._nodes] * signs for part in solve(self._tree, links, gaps, fixed))
            faults = np.flatnonzero(np.where(bound, forces < 0, values < bounds))
            if not len(faults):
                return 1 / forces[bound].dot(bounds[bound])
            has_cycled |= (state := hash(bound.tobytes())) in seen
            seen.add(state)
            bound[faults[-1:] if has_cycled else faults] ^= True
        raise out_of_reach(1, 0, "The least variance of a mix of the logs did not settle.")


def _on_tree(tree: Tree, links: Array, gaps: Array, fixed: dict[int, arb]) -> tuple[Array, Array]:
    """The likeliest z given the fixed nodes, and Q z. The last entry of each list stands above the roots."""
    count, parents, link = len(links), tree.parents.tolist(), links[:, 0]
    precisions, pulls, values, forces = ([arb(0)] * (count + 1) for _ in range(4))
    for node in reversed(range(count)):
        if node in fixed:
            precision, pull = 1 / gaps[node], fixed[node] / gaps[node]
        else:
            damping = 1 + gaps[node] * precisions[node]
            precision, pull = (1 - 1 / damping) / gaps[node], pulls[node] / damping
        precisions[parents[node]] += link[node] * link[node] * precision
        pulls[parents[node]] += link[node] * pull
    for node, parent in enumerate(parents):
        expected, gap = link[node] * values[parent], gaps[node]
        values[node] = fixed[node] if node in fixed else (expected + gap * pulls[node]) / (1 + gap * precisions[node])
        forces[node] = (values[node] - expected) / gap
        forces[parent] -= link[node] * forces[node]
    return objects(values), objects(forces)


def _on_plane(tree: Tree, links: Array, gaps: Array, fixed: dict[int, arb]) -> tuple[Array, Array]:
    nodes, targets = list(fixed), objects(fixed.values())
    weighted = links[nodes].T / gaps[nodes]
    precision = arb_mat((weighted.dot(links[nodes]) + np.eye(2, dtype=int)).tolist())
    factors = precision.solve(arb_mat(2, 1, weighted.dot(targets).tolist()), nonstop=True)
    expected = links.dot(objects(factors.entries()))
    values = expected.copy()
    values[nodes] = targets
    return values, (values - expected) / gaps
