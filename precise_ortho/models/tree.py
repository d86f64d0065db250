"""A covariance as a Gaussian tree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from flint import arb

from ..precision.arithmetic import Array, Balls, ball, objects


@dataclass(frozen=True, eq=False)
class Tree:
    """Each node is a standard normal: its link times its parent, plus independent noise. Some nodes carry no term."""

    parents: np.ndarray
    """Lower than the node's own index, or -1 for a root. There may be several roots."""
    homes: np.ndarray
    signs: np.ndarray
    """The standardised log of term i is signs[i] times node homes[i]."""
    links: Callable[[Balls], Array]
    """A row for each node, of norm below 1, and 0 for a root. With two columns, node 0 is a pair of independent
    factors without terms, and the parent of all the others. It must pickle, since workers get it."""
    mismatch: float = 0.0
    """0 if the covariance is this tree exactly, otherwise the relative distance from it, which limits the digits."""
    has_plane: bool = False
    """Whether the links have two columns."""

    def opposed_terms(self) -> list[int]:
        """Those at a node where some rise as others fall."""
        both = np.intersect1d(self.homes[self.signs > 0], self.homes[self.signs < 0])
        return np.flatnonzero(np.isin(self.homes, both)).tolist()


def signed_root(square: Fraction) -> arb:
    return ball(abs(square)).sqrt() * (1 if square > 0 else -1)


def contracted(
    parents: Sequence[int], homes: Sequence[int], units: Sequence[int], keys: Sequence[Any], link: Callable[[Any], arb]
) -> Tree:
    """Node k has the link `link(keys[k])`, unless units[k] is 1 or -1: then it is its parent, with that sign."""
    places: list[int] = []
    signs: list[int] = []
    kept_parents: list[int] = []
    kept_links: list[tuple[Any, int]] = []
    for parent, unit, key in zip(parents, units, keys, strict=True):
        if parent >= 0 and unit:
            places.append(places[parent])
            signs.append(signs[parent] * unit)
        else:
            places.append(len(kept_parents))
            signs.append(1)
            kept_parents.append(places[parent] if parent >= 0 else -1)
            kept_links.append((key, signs[parent]) if parent >= 0 else (None, 0))
    rows = np.array(homes)
    return Tree(
        np.array(kept_parents), np.array(places)[rows], np.array(signs)[rows], partial(_links, link, kept_links)
    )


def _links(link: Callable[[Any], arb], keys: list[tuple[Any, int]], ar: Balls) -> Array:
    with ar:
        values = {(key, sign): link(key) * sign if sign else arb(0) for key, sign in set(keys)}
        return objects(values[key] for key in keys)[:, None]


def from_squares(parents: Sequence[int], homes: Sequence[int], squares: Sequence[Fraction]) -> Tree:
    """From each link times its own size, which is rational where the link may not be."""
    linked = [parent if square else -1 for parent, square in zip(parents, squares)]
    return contracted(linked, homes, [int(square) for square in squares], squares, signed_root)


def plane(count: int, loadings: Callable[[], Array]) -> Tree:
    """Terms that load on two factors. `loadings` gives a row for each, at the precision in force."""
    parents = np.append(-1, np.zeros(count, dtype=int))
    return Tree(
        parents, np.arange(count) + 1, np.ones(count, dtype=int), partial(_plane_links, loadings), has_plane=True
    )


def _plane_links(loadings: Callable[[], Array], ar: Balls) -> Array:
    with ar:
        return np.vstack([ar.zeros((1, 2)), loadings()])
