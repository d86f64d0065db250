"""What a claim is, and the few tools that the proofs share."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

import precise_ortho as po

ALL = "all n"
BOUNDED = "n <= {bound}"
ANY_PARAMETERS = "all parameters"
NUMERICAL = "numerical"
DIGITS = 30

mu, x = sp.symbols("mu x", real=True)
sigma, shape, scale = sp.symbols("sigma shape scale", positive=True)


@dataclass(frozen=True)
class Claim:
    check: Callable[[int], bool]
    scope: str
    literature: str
    """A standard step that SymPy does not check, if the claim rests on one."""

    @property
    def name(self) -> str:
        return self.check.__name__

    @property
    def topic(self) -> str:
        return (sys.modules[self.check.__module__].__doc__ or "").partition("\n")[0]

    @property
    def statement(self) -> str:
        return " ".join((self.check.__doc__ or "").split())

    def holds(self, bound: int) -> bool:
        return bool(self.check(bound))


CLAIMS: list[Claim] = []


def claim(scope: str, literature: str = "") -> Callable[[Callable[[int], bool]], Callable[[int], bool]]:
    """Register a function of the bound, whose docstring is the statement."""

    def register(check: Callable[[int], bool]) -> Callable[[int], bool]:
        CLAIMS.append(Claim(check, scope, literature))
        return check

    return register


def same(left: Any, right: Any) -> bool:
    """Exact equality: an expression that holds a float proves nothing."""
    difference = sp.sympify(left - right)
    if difference.has(sp.Float):
        return False
    return sp.expand(sp.numer(sp.together(difference))) == 0 or sp.simplify(difference) == 0


def all_same(left: Any, right: Any) -> bool:
    return all(same(one, other) for one, other in zip(np.ravel(left), np.ravel(right), strict=True))


def agree(found: Sequence[Any], exact: Sequence[Any]) -> bool:
    """Whether computed numbers have DIGITS digits of exact ones, relative to at least 1."""
    with mpmath.workdps(2 * DIGITS):
        pairs = [
            (mpmath.mpf(one), mpmath.mpf(sp.N(other, 2 * DIGITS))) for one, other in zip(found, exact, strict=True)
        ]
        return all(abs(one - other) <= max(1, abs(other)) / mpmath.mpf(10) ** DIGITS for one, other in pairs)


def vector(name: str, size: int) -> np.ndarray:
    return np.array(sp.symbols(f"{name}:{size}", real=True), dtype=object)


def symmetric_matrix(name: str, size: int) -> np.ndarray:
    return np.array(
        [[sp.Symbol(f"{name}{min(i, j)}_{max(i, j)}", real=True) for j in range(size)] for i in range(size)]
    )


def mean(polynomial: Any, moments: list[Any]) -> Any:
    """The mean of a polynomial in x under a measure with these moments."""
    return sp.Add(*(value * moments[power] for (power,), value in sp.Poly(polynomial, x).terms()))


def quietly(function: Any, *arguments: Any, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", po.AccuracyWarning)
        return function(*arguments, **options)
