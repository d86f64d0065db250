"""A covariance as a Gaussian tree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..precision.arithmetic import Array, Balls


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
    factors without terms, and the parent of all the others."""
    mismatch: float = 0.0
