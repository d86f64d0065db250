"""What a claim is, and the few tools that the proofs share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

ALL = "all n"
BOUNDED = "n <= {bound}"
NUMERICAL = "numerical"

mu, x = sp.symbols("mu x", real=True)
sigma, shape, scale = sp.symbols("sigma shape scale", positive=True)


@dataclass(frozen=True)
class Claim:
    check: Callable[[int], bool]
    scope: str
    literature: str
    """A standard step that SymPy does not check, if the claim rests on one."""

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


def mean(polynomial: Any, moments: list[Any]) -> Any:
    """The mean of a polynomial in x under a measure with these moments."""
    return sp.Add(*(value * moments[power] for (power,), value in sp.Poly(polynomial, x).terms()))
