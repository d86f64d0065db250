"""The Hermite and Laguerre bases, and remark 1.

For all n, the argument runs through G(s), the sum of p_k(x) s^k / k! over the monic polynomials. Multiplying the k-th
term by k is the operator s d/ds, so a recurrence becomes a differential equation.
"""

from typing import Any

import numpy as np
import sympy as sp

from precise_ortho.bases.gamma import Gamma, gamma_moments, laguerre_means
from precise_ortho.bases.lognormal import Lognormal, lognormal_moment
from precise_ortho.bases.normal import Normal, normal_moments
from precise_ortho.bases.recurrence import monic_means, monic_values

from .claims import ALL, BOUNDED, claim, mean, mu, same, scale, shape, sigma, x

k, s, t, w = sp.symbols("k s t w", positive=True)


def termwise(polynomial: Any, series: Any, variable: Any) -> Any:
    """Multiply the k-th term of a power series by a polynomial in k."""
    result = sp.S(0)
    for coefficient in sp.Poly(polynomial, k).all_coeffs():
        result = variable * sp.diff(result, variable) + coefficient * series
    return result


def generates(series: Any, alpha: Any, beta: Any) -> bool:
    """Whether G is the generating function of p_(k+1) = (x - alpha_k) p_k - beta_k p_(k-1), with p_0 = 1."""
    earlier = s * termwise(sp.cancel(beta / k).subs(k, k + 1), series, s)
    return series.subs(s, 0) == 1 and same((sp.diff(series, s) - termwise(x - alpha, series, s) + earlier) / series, 0)


def has_norms(kernel: Any, beta: Any) -> bool:
    """Whether E[G(s) G(t)] = kernel(st) is the sum of beta_1...beta_k (st)^k / k!^2, which is orthonormality."""
    return kernel.subs(w, 0) == 1 and same(
        termwise(k**2, kernel, w) / kernel, w * termwise(beta.subs(k, k + 1), kernel, w) / kernel
    )


@claim(ALL)
def hermite(bound: int) -> bool:
    """The package's recurrence for the normal gives polynomials that are orthonormal under its density."""
    series, kernel = sp.exp(s * (x - mu) - (s * sigma) ** 2 / 2), sp.exp(w * sigma**2)
    alpha, beta = Normal._recurrence_form(k, mu, sigma, sp)
    # G(s) G(t) times the density is the kernel times another normal density.
    ratio = Normal._density_form(x, mu, sigma, sp) / Normal._density_form(x, mu + (s + t) * sigma**2, sigma, sp)
    return (
        generates(series, alpha, beta)
        and has_norms(kernel, beta)
        and same(series * series.subs(s, t) * ratio / kernel.subs(w, s * t), 1)
    )


@claim(ALL)
def laguerre(bound: int) -> bool:
    """The package's recurrence for the gamma gives polynomials that are orthonormal under its density."""
    series, kernel = (1 + s * scale) ** -shape * sp.exp(x * s / (1 + s * scale)), (1 - w * scale**2) ** -shape
    alpha, beta = Gamma._recurrence_form(k, shape, scale, sp)
    # G(s) G(t) times the density is the kernel times the gamma density with this scale, for small s and t.
    other_scale = scale * (1 + s * scale) * (1 + t * scale) / (1 - s * t * scale**2)
    ratio = Gamma._density_form(x, shape, scale, sp) / Gamma._density_form(x, shape, other_scale, sp)
    log_quotient = sp.expand_log(sp.log(series * series.subs(s, t) * ratio / kernel.subs(w, s * t)), force=True)
    return generates(series, alpha, beta) and has_norms(kernel, beta) and same(log_quotient, 0)


def are_orthonormal(forms: list[tuple[Any, Any]], moments: list[Any]) -> bool:
    """For polynomials of degree 0, 1, ..., each a factor times a polynomial without roots in its coefficients."""
    return all(
        all(same(mean(polynomial * x**power, moments), 0) for power in range(degree))
        and same(factor**2 * sp.Poly(polynomial, x).LC() * mean(polynomial * x**degree, moments), 1)
        for degree, (factor, polynomial) in enumerate(forms)
    )


def explicit_forms(family: Any, first: Any, second: Any, bound: int) -> list[tuple[Any, Any]]:
    forms = (family._monomial_form(degree, first, second, sp) for degree in range(bound + 1))
    return [(factor, sum(value * x**power for power, value in enumerate(values))) for factor, values in forms]


@claim(BOUNDED)
def explicit(bound: int) -> bool:
    """The SymPy expressions that users get are orthonormal under the package's moments, and obey its recurrences."""
    cases: list[tuple[Any, Any, Any, Any]] = [(Normal, mu, sigma, normal_moments), (Gamma, shape, scale, gamma_moments)]
    for family, first, second, moments in cases:
        forms = explicit_forms(family, first, second, bound)
        monic = monic_values(x, [family._recurrence_form(degree, first, second, sp) for degree in range(bound)])
        if not are_orthonormal(forms, moments(2 * bound, first, second)):
            return False
        if not all(
            same(polynomial, sp.Poly(polynomial, x).LC() * value) for (_, polynomial), value in zip(forms, monic)
        ):
            return False
    return True


@claim(BOUNDED)
def remark_1(bound: int) -> bool:
    """If the first n moments are the reference's, then a_1..a_n vanish, and a_(n+1) measures the next difference."""
    gap = sp.Symbol("gap")
    cases: list[tuple[Any, Any, Any, Any]] = [
        (Normal, mu, sigma, normal_moments(bound + 1, mu, sigma)),
        (Gamma, shape, scale, gamma_moments(bound + 1, shape, scale)),
        (Lognormal, mu, sigma, [lognormal_moment(order, mu, sigma, sp) for order in range(bound + 2)]),
    ]
    for family, first, second, moments in cases:
        recurrence = [family._recurrence_form(degree, first, second, sp) for degree in range(bound + 1)]
        (ring, entries) = sp.sring(
            [sp.expand(value) for value in [*moments[:-1], moments[-1] + gap, gap, *sum(recurrence, ())]]
        )
        pairs = list(zip(entries[bound + 3 :: 2], entries[bound + 4 :: 2]))
        given = np.fromiter(entries[: bound + 2], dtype=object)
        means = monic_means(given, [tuple(np.fromiter([value], dtype=object) for value in pair) for pair in pairs])
        if [sp.expand(value.as_expr()) for value in means] != [1, *[0] * bound, gap]:
            return False
    return True


@claim(BOUNDED)
def method_iii(bound: int) -> bool:
    """The package's convolution gives a_k = sum of q_kj m_j for the gamma basis."""
    moments = sp.symbols(f"m:{bound + 1}")
    means = laguerre_means(np.array(moments, dtype=object), shape, scale, sp, np.convolve)
    forms = explicit_forms(Gamma, shape, scale, bound)
    return all(
        same(sp.diff(value, moment), factor * sp.diff(mean(polynomial, list(moments)), moment))
        for value, (factor, polynomial) in zip(means, forms)
        for moment in moments
    )
