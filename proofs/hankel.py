"""Appendix A.1: theorem 1 from Hankel determinants.

Everything is a rational function of p = exp(mu) and q = exp(sigma^2 / 2).
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from math import prod
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from precise_ortho.bases.lognormal import Lognormal, lognormal_moment

from .claims import ALL, BOUNDED, claim, mu, same, sigma

FIELD, p, q = sp.field("p q", sp.ZZ)
_P, _Q = sp.symbols("p q", positive=True)


def in_p_and_q(expression: Any) -> Any:
    rational = sp.sympify(expression).subs({mu: sp.log(_P), sigma: sp.sqrt(2 * sp.log(_Q))})
    return FIELD.from_expr(rational.subs(dict(zip((_P, _Q), FIELD.symbols))))


@lru_cache(maxsize=1024)
def _determinant(rows: tuple[tuple[Any, ...], ...]) -> Any:
    entries = [[entry.numer.exquo(entry.denom) for entry in row] for row in rows]
    return FIELD(DomainMatrix(entries, (len(rows),) * 2, FIELD.ring.to_domain()).det())


def hankel(rows: int, columns: Iterable[int]) -> Any:
    """The determinant of the moments s_(i + j) for i < rows and j in columns."""
    moments = [in_p_and_q(lognormal_moment(k, mu, sigma, sp)) for k in range(2 * rows + 1)]
    return _determinant(tuple(tuple(moments[i + j] for j in columns) for i in range(rows)))


def pochhammer(k: int) -> Any:
    return prod((1 - q ** (-2 * j) for j in range(1, k + 1)), start=FIELD(1))


def closed_form_holds(n: int, indices: range) -> bool:
    closed_form = p ** (n * (n + 1)) * q ** (2 * n * (n + 1) * (2 * n + 1) // 3) * prod(map(pochhammer, indices))
    return hankel(n + 1, range(n + 1)) - closed_form == 0


def minor(n: int, k: int) -> Any:
    return hankel(n, [j for j in range(n + 1) if j != k])


@claim(ALL)
def reduction(bound: int) -> bool:
    """Dividing row i of the Hankel matrix by s_i and column j by s_j leaves the Vandermonde entry (q^(2i))^j."""
    i, j = sp.symbols("i j", integer=True)
    s_i, s_j, s_ij = (lognormal_moment(k, mu, sigma, sp) for k in (i, j, i + j))
    return same(s_ij / (s_i * s_j), sp.exp(i * j * sigma**2))


@claim(BOUNDED)
def vandermonde(bound: int) -> bool:
    """So D_(n,n) is the product of all s_i^2 and of all q^(2j) - q^(2i) for i < j <= n."""
    return all(
        hankel(n + 1, range(n + 1))
        == prod(in_p_and_q(lognormal_moment(i, mu, sigma, sp)) ** 2 for i in range(n + 1))
        * prod(q ** (2 * j) - q ** (2 * i) for i, j in combinations(range(n + 1), 2))
        for n in range(1, bound + 1)
    )


@claim(BOUNDED)
def determinant(bound: int) -> bool:
    """D_(n,n) = p^(n(n+1)) q^(2n(n+1)(2n+1)/3) times the product over k = 1..n of (q^-2; q^-2)_k."""
    return all(closed_form_holds(n, range(1, n + 1)) for n in range(1, bound + 1))


@claim(BOUNDED)
def minors(bound: int) -> bool:
    """Without the last row and column k it is p^(n-k) q^(n^2-k^2) e_(n-k)(1, q^2, ..., q^(2n-2)) D_(n-1,n-1)."""

    def symmetric(n: int, degree: int) -> Any:
        return sum(q ** (2 * sum(chosen)) for chosen in combinations(range(n), degree))

    return all(
        minor(n, k) == p ** (n - k) * q ** (n * n - k * k) * symmetric(n, n - k) * hankel(n, range(n))
        for n in range(1, bound + 1)
        for k in range(n + 1)
    )


@claim(BOUNDED, "the determinant formula for the orthonormal polynomials of a moment sequence")
def theorem_1(bound: int) -> bool:
    """The determinant formula, expanded along its last row, is the package's Q_n of theorem 1."""
    for n in range(1, bound + 1):
        factor, coefficients = Lognormal._monomial_form(n, mu, sigma, sp)
        leading, before, now = in_p_and_q(coefficients[n]), hankel(n, range(n)), hankel(n + 1, range(n + 1))
        # The same monic polynomial, the same squared leading coefficient, and that coefficient positive.
        growth = sp.Symbol("growth", positive=True)  # exp(sigma^2) - 1
        sign = (
            (factor * coefficients[n])
            .subs(sigma, sp.sqrt(sp.log(1 + growth)))
            .replace(lambda part: part.is_Add, sp.factor)
        )
        monic = all(
            in_p_and_q(coefficients[k]) * before - (-1) ** (n + k) * minor(n, k) * leading == 0 for k in range(n + 1)
        )
        if not (monic and in_p_and_q(factor**2) * leading**2 * now - before == 0 and sign.is_positive):
            return False
    return True
