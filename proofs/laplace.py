"""Appendix A.2: the exponent h, and proposition A.1."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from precise_ortho.estimators.laplace_method import Exponent

from .claims import BOUNDED, claim, same

ARRAYS = SimpleNamespace(exp=np.frompyfunc(sp.exp, 1, 1), log=np.frompyfunc(sp.log, 1, 1))


def vector(name: str, size: int) -> np.ndarray:
    return np.array(sp.symbols(f"{name}:{size}", real=True), dtype=object)


def symmetric_matrix(name: str, size: int) -> np.ndarray:
    return np.array(
        [[sp.Symbol(f"{name}{min(i, j)}_{max(i, j)}", real=True) for j in range(size)] for i in range(size)]
    )


def exponent(size: int) -> tuple[Exponent, np.ndarray]:
    power, theta = sp.symbols("i theta", positive=True)
    return Exponent(power, theta, vector("mu", size), symmetric_matrix("P", size), ARRAYS), vector("x", size)


def _all_same(left: Any, right: Any) -> bool:
    return all(same(one, other) for one, other in zip(np.ravel(left), np.ravel(right), strict=True))


@claim(BOUNDED)
def gradient(bound: int) -> bool:
    """The package's gradient of h is its derivative, for n terms."""
    return all(
        _all_same(h.gradient(x), [sp.diff(h.value(x), entry) for entry in x])
        for h, x in map(exponent, range(1, bound + 1))
    )


@claim(BOUNDED)
def hessian(bound: int) -> bool:
    """Its Hessian is the derivative of the gradient, and where that vanishes it is the paper's H."""
    for h, x in map(exponent, range(1, bound + 1)):
        terms = ARRAYS.exp(h.mu + x)
        printed = np.outer(terms, terms) * h.power / terms.sum() ** 2 + h.precision - np.diag(h.precision @ x)
        derivative = [[sp.diff(slope, entry) for entry in x] for slope in h.gradient(x)]
        if not (_all_same(h.hessian(x), derivative) and _all_same(h.hessian(x) - np.diag(h.gradient(x)), printed)):
            return False
    return True


@claim(BOUNDED)
def proposition_a1(bound: int) -> bool:
    """exp(-h(x + z)) = exp(-h(x)) v(z) / v(0) exp(-z' Sigma^-1 z / 2) for any x, so L_i is exp(-h(x))
    E[v(Z)] / v(0)."""
    for h, x in map(exponent, range(1, bound + 1)):
        z = vector("z", len(x))
        logs = -h.value(x) + h.log_correction(x, z) - h.log_correction(x, 0 * z) - z @ h.precision @ z / 2
        if not same(-h.value(x + z), logs):
            return False
    return True
