"""Appendix A.2: the exponent h, and proposition A.1."""

from types import SimpleNamespace

import numpy as np
import sympy as sp

import precise_ortho as po
from precise_ortho.estimators.laplace_method import Exponent, LaplaceMethod

from .claims import BOUNDED, NUMERICAL, all_same, claim, same, symmetric_matrix, vector

ARRAYS = SimpleNamespace(exp=np.frompyfunc(sp.exp, 1, 1), log=np.frompyfunc(sp.log, 1, 1))


def exponent(size: int) -> tuple[Exponent, np.ndarray]:
    power, theta = sp.symbols("i theta", positive=True)
    return Exponent(power, theta, vector("mu", size), symmetric_matrix("P", size), ARRAYS), vector("x", size)


@claim(BOUNDED)
def integrand(bound: int) -> bool:
    """exp(-h(x)) is S^i exp(-theta S) exp(-x' Sigma^-1 x / 2), where S adds up the n terms exp(mu_j + x_j)."""
    for h, x in map(exponent, range(1, bound + 1)):
        total = sum(sp.exp(centre + entry) for centre, entry in zip(h.mu, x))
        if not same(-h.value(x), h.power * sp.log(total) - h.theta * total - x @ h.precision @ x / 2):
            return False
    return True


@claim(BOUNDED)
def gradient(bound: int) -> bool:
    """The package's gradient of h is its derivative, for n terms."""
    return all(
        all_same(h.gradient(x), [sp.diff(h.value(x), entry) for entry in x])
        for h, x in map(exponent, range(1, bound + 1))
    )


@claim(BOUNDED)
def hessian(bound: int) -> bool:
    """Its Hessian is the derivative of the gradient, and where that vanishes it is the paper's H."""
    for h, x in map(exponent, range(1, bound + 1)):
        terms = ARRAYS.exp(h.mu + x)
        printed = np.outer(terms, terms) * h.power / terms.sum() ** 2 + h.precision - np.diag(h.precision @ x)
        derivative = [[sp.diff(slope, entry) for entry in x] for slope in h.gradient(x)]
        if not (all_same(h.hessian(x), derivative) and all_same(h.hessian(x) - np.diag(h.gradient(x)), printed)):
            return False
    return True


@claim(BOUNDED)
def proposition_a1(bound: int) -> bool:
    """exp(-h(x + z)) = exp(-h(x)) v(z) / v(0) exp(-z' Sigma^-1 z / 2) for any x, so L_i is exp(-h(x))
    E[v(Z)] / v(0). Here v(0) is S^i exp(-theta S) at x."""
    for h, x in map(exponent, range(1, bound + 1)):
        z = vector("z", len(x))
        logs = -h.value(x) + h.log_correction(x, z) - h.log_correction(x, 0 * z) - z @ h.precision @ z / 2
        at_centre = x @ h.precision @ x / 2 - h.value(x)
        if not (same(-h.value(x + z), logs) and same(h.log_correction(x, 0 * z), at_centre)):
            return False
    return True


@claim(NUMERICAL)
def corrected_transform(bound: int) -> bool:
    """For two correlated terms, the package's Gauss-Hermite rule for that mean gives the L_3(1) of its integrators, to
    9 digits."""
    total = po.LognormalSum(["0.2", "-0.1"], var=["0.1", "0.2"], corr="0.3")
    return abs(LaplaceMethod(total, 1, 3).corrected() / float(total.tilted_moments(1, 3, 12)[3]) - 1) < 1e-9
