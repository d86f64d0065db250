"""The base class: a family supplies its recurrence, and everything else derives from it here."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpq, fmpq_poly
from mpmath import mpf

from ..precision.arithmetic import Balls, ball, floats, objects
from ..precision.exact import Number, checked_digits, checked_order, exact, whole
from ..precision.refine import enclosed
from ..precision.results import to_mpfs
from .gauss import gauss_rule
from .recurrence import Recurrence, monic_means, monic_values

MAX_GAUSS_NODES = 2_000
MAX_POLYNOMIAL_DEGREE = 5_000


def rational(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


class Basis(ABC):
    """The polynomials Q_0, Q_1, ... that are orthonormal under a measure, with positive leading coefficients."""

    @abstractmethod
    def _recurrence(self, count: int, ar: Balls) -> Recurrence:
        """(alpha_k, beta_k) for k < count. beta_0 is the mass of the measure."""

    def _exact_recurrence(self, count: int) -> Recurrence | None:
        """The same in rationals, if it is rational. No precision can tell an exact zero, but this can."""
        return None

    def _roots_at(self, x: Fraction, order: int) -> list[int]:
        """The degrees up to `order` whose polynomial is exactly 0 at x."""
        recurrence = self._exact_recurrence(order) or []
        return [k for k, value in enumerate(monic_values(rational(x), recurrence)) if value == 0]

    def _recurrence_and_betas(self, order: int, ar: Balls) -> tuple[Recurrence, list[arb]]:
        """What Q_order needs: the pairs below the order, and the betas up to it."""
        recurrence = self._recurrence(order + 1, ar)
        return recurrence[:-1], [beta for _, beta in recurrence]

    def _inverse_norms(self, order: int, ar: Balls) -> np.ndarray:
        """Q_k is p_k times the k-th of these."""
        return _inverse_roots(self._recurrence_and_betas(order, ar)[1])

    def _means(self, moments: np.ndarray, ar: Balls) -> np.ndarray:
        """The means of Q_0, Q_1, ... under a measure with these moments."""
        order = len(moments) - 1
        return objects(monic_means(moments, self._recurrence(order, ar))) * self._inverse_norms(order, ar)

    def _values(self, x: arb, order: int, ar: Balls) -> np.ndarray:
        recurrence, betas = self._recurrence_and_betas(order, ar)
        monic = objects(monic_values(x, recurrence))
        # The norms are products of positive numbers, which need none of the bits that the recurrence loses.
        with Balls(max(ar.bits - radius_growth_bits(order), ar.bits // 10, 64)):
            return monic * _inverse_roots(betas)

    def _float_recurrence(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        with Balls(64) as ar:
            recurrence = self._recurrence(order + 1, ar)
            return floats([alpha for alpha, _ in recurrence]), floats([beta.sqrt() for _, beta in recurrence])

    def recurrence(self, order: int, digits: int = 15) -> tuple[list[mpf], list[mpf]]:
        """Lists a and b for k = 0..order - 1, with x Q_k = b[k] Q_(k+1) + a[k] Q_k + b[k-1] Q_(k-1)."""
        order, digits = checked_order(order), checked_digits(digits)

        def exact_zeros() -> list[int]:
            return [k for k, (alpha, _) in enumerate(self._exact_recurrence(order) or []) if alpha == 0]

        def diagonal(ar: Balls) -> np.ndarray:
            return objects(alpha for alpha, _ in self._recurrence(order, ar))

        a = _enclosed_with_zeros(diagonal, exact_zeros, digits, 0)
        b = enclosed(lambda ar: (beta.sqrt() for beta in self._recurrence_and_betas(order, ar)[1][1:]), digits)
        return to_mpfs(a, digits), to_mpfs(b, digits)

    def values(self, x: Number, order: int, digits: int = 15) -> list[mpf]:
        """Q_0(x), ..., Q_order(x)."""
        point, order, digits = exact(x, "x"), checked_order(order), checked_digits(digits)

        def compute(ar: Balls) -> np.ndarray:
            return self._values(ball(point), order, ar)

        values = _enclosed_with_zeros(compute, lambda: self._roots_at(point, order), digits, radius_growth_bits(order))
        return to_mpfs(values, digits)

    def polynomial(self, degree: int, digits: int = 15) -> list[mpf]:
        """The monomial coefficients of Q_degree, constant first."""
        degree, digits = whole(degree, "degree", 0, MAX_POLYNOMIAL_DEGREE), checked_digits(digits)

        def compute(ar: Balls) -> np.ndarray:
            monic = _last(arb_poly([0, 1]), self._recurrence(degree, ar))
            return objects(monic.coeffs()) * self._inverse_norms(degree, ar)[-1]

        def exact_zeros() -> list[int]:
            monic = _last(fmpq_poly([0, 1]), self._exact_recurrence(degree) or [])
            return [power for power, coefficient in enumerate(monic.coeffs()) if coefficient == 0]

        return to_mpfs(_enclosed_with_zeros(compute, exact_zeros, digits, degree), digits)

    def gauss(self, points: int, digits: int = 15) -> tuple[list[mpf], list[mpf]]:
        """Nodes and weights of the rule that integrates polynomials of degree below 2 * points exactly."""
        points, digits = whole(points, "points", 1, MAX_GAUSS_NODES), checked_digits(digits)
        nodes, weights = self._gauss(points, digits)
        return to_mpfs(nodes, digits), to_mpfs(weights, digits)

    def _gauss(self, points: int, digits: int) -> tuple[np.ndarray, np.ndarray]:
        has_zero_node = points in self._roots_at(Fraction(0), points)
        return gauss_rule(lambda ar: self._recurrence(points, ar), digits, has_zero_node)


def radius_growth_bits(order: int) -> int:
    """Where the polynomials oscillate, the recurrence widens a ball by up to 1 + sqrt(2) a step."""
    return 13 * order // 10


def _inverse_roots(betas: list[arb]) -> np.ndarray:
    return objects(map(arb.rsqrt, accumulate(betas, mul)))


def _last(x: Any, recurrence: Recurrence) -> Any:
    for value in monic_values(x, recurrence):
        last = value
    return last


def _enclosed_with_zeros(
    compute: Callable[[Balls], np.ndarray], exact_zeros: Callable[[], list[int]], digits: int, extra_bits: int
) -> np.ndarray:
    zeros: list[int] | None = None

    def with_zeros(ar: Balls) -> np.ndarray:
        nonlocal zeros
        values = compute(ar)
        if zeros is None and min(map(arb.rel_accuracy_bits, values), default=2) < 2:
            zeros = exact_zeros()
        values[zeros or []] = arb(0)
        return values

    return enclosed(with_zeros, digits, extra_bits)
