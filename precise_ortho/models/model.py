"""A sum reduced to what the integrators need: S = offset + scale * exp(Z), with Z the log of a sum of
median 1 terms."""

from fractions import Fraction

import numpy as np
from flint import arb

from ..precision.arithmetic import Balls, Floats, ball, floats, objects
from ..precision.errors import PrecisionError
from ..precision.exact import MAX_TERMS
from ..runtime.caching import cached_property
from .cancellation import pinned_terms
from .correlations import Correlation
from .covariance import SMALL_MATRIX, Covariance
from .factor import Factor
from .geometry import Geometry
from .recognition import find_tree
from .statements import Terms
from .structure import Structure, recognise
from .tree import Tree


class Scaling:
    """Maps between S and Z.

    The offset is the sum of the terms without variance, the scale that of the other medians.
    """

    def __init__(self, terms: Terms, random: list[int], constant: list[int]) -> None:
        self._unit = terms.covariance.unit
        self._random = [(terms.factors[i], terms.mu[i], terms.covariance.variances[i]) for i in random]
        self._constant = [(terms.factors[i], terms.mu[i], Fraction(0)) for i in constant if terms.mu[i]]
        # Kept apart so that x equal to the offset is recognised exactly.
        self._rational_offset = sum((terms.factors[i] for i in constant if not terms.mu[i]), Fraction(0))
        self.has_offset = bool(constant)
        self._sums: dict[int, tuple[arb, arb]] = {}

    def _median(self, weight: Fraction, mu: Fraction, variance: Fraction) -> arb:
        if self._unit == "relative":
            return ball(weight) * (1 + ball(variance)).rsqrt()
        if self._unit == "decibel":
            return ball(weight) * arb(10) ** ball(mu / 10)
        return ball(weight) * ball(mu).exp()

    def medians(self) -> np.ndarray:
        return objects(self._median(*term) for term in self._random)

    def term_kinds(self) -> list[int]:
        """For each term, the index of the first one with the same weight, mean and variance."""
        firsts: dict[tuple[Fraction, Fraction, Fraction], int] = {}
        return [firsts.setdefault(term, i) for i, term in enumerate(self._random)]

    def _offset_and_scale(self, ar: Balls) -> tuple[arb, arb]:
        if ar.bits not in self._sums:
            self._sums[ar.bits] = (
                sum((self._median(*term) for term in self._constant), arb(0)),
                sum(self.medians(), arb(0)),
            )
        return self._sums[ar.bits]

    def offset(self, ar: Balls) -> arb:
        return self._offset_and_scale(ar)[0] + ball(self._rational_offset)

    def scale(self, ar: Balls) -> arb:
        return self._offset_and_scale(ar)[1]

    @cached_property
    def doubles(self) -> tuple[float, float]:
        """The offset and the scale."""
        with Balls(128) as ar:
            return float(self.offset(ar)), float(self.scale(ar))

    def excess(self, x: Fraction, ar: Balls) -> arb:
        """x - offset."""
        return ball(x - self._rational_offset) - self._offset_and_scale(ar)[0]

    def sums(self, z: np.ndarray, ar: Balls) -> np.ndarray:
        return ar.exp(z) * self.scale(ar) + self.offset(ar)


class Model:
    """The terms that have both weight and variance."""

    def __init__(self, terms: Terms) -> None:
        weighted = [i for i, weight in enumerate(terms.factors) if weight]
        random = [i for i in weighted if terms.covariance.variances[i]]
        self.scaling = Scaling(terms, random, [i for i in weighted if not terms.covariance.variances[i]])
        self.covariance: Covariance = terms.covariance.subset(random)
        self.size = len(random)

    def log_medians(self, ar: Balls) -> np.ndarray:
        return ar.mid(ar.log(self.scaling.medians() / self.scaling.scale(ar)))

    @cached_property
    def structure(self) -> Structure:
        return recognise(self.covariance)

    @cached_property
    def tree(self) -> Tree | None:
        return find_tree(self.covariance, self.structure) if self.size else None

    @cached_property
    def float_links(self) -> tuple[Floats, Floats]:
        """The tree's links, and the variance of each node's own noise."""
        assert self.tree is not None
        with Balls(128 + 4 * self.covariance.stated_bits) as ar:
            links = self.tree.links(ar)
            return floats(links), floats(1 - (links * links).sum(axis=1))

    @cached_property
    def avoids_matrix(self) -> bool:
        """Whether the covariance's matrix and its factor are too large to form, or large and of no use."""
        if self.size > MAX_TERMS:
            return True
        is_named = isinstance(self.covariance.correlation, Correlation) and self.covariance.of_logs is not None
        if not is_named or self.size <= SMALL_MATRIX or self.tree is None:
            return False
        return len(self.tree.parents) > SMALL_MATRIX and not self.tree.mismatch

    def check_matrix_fits(self, purpose: str) -> None:
        if self.size > MAX_TERMS:
            raise PrecisionError(
                f"{purpose} needs the full covariance matrix, and {self.size} terms are past the limit of {MAX_TERMS} "
                "for that"
            )

    @cached_property
    def factor(self) -> Factor:
        self.check_matrix_fits("this method")
        return Factor(self.covariance)

    @cached_property
    def geometry(self) -> Geometry:
        with Balls(128) as ar:
            return Geometry(floats(self.log_medians(ar)), self.covariance)

    @cached_property
    def may_have_edge(self) -> bool:
        """Whether terms can move exactly against each other, which gives S a least value with mass right above it."""
        if self.avoids_matrix:
            return bool(self.pinned)
        return bool((self.covariance.doubles < 0).any()) and self.factor.rank < self.size

    @cached_property
    def pinned(self) -> list[int]:
        """The terms that do."""
        if self.avoids_matrix:
            if self.tree is not None:
                return self.tree.opposed_terms()
            if self.covariance.of_logs is not None and self.covariance.of_logs.is_definite:
                return []
            self.check_matrix_fits("a singular correlation that is no tree")
        return pinned_terms(self.covariance, self.factor) if self.size and self.may_have_edge else []
