"""Hand results to users, as mpf objects and as text, without touching mpmath's global precision."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from flint import arb
from mpmath import libmp, mpf

from .arithmetic import LN2, LN10
from .errors import InputError
from .exact import as_cells, is_sequence

# Unlike mpf(), this does not round to the global precision.
_make_mpf = mpmath.mp.make_mpf


def result_bits(digits: int) -> int:
    return math.ceil(digits * LN10 / LN2) + 12


def to_mpfs(values: Iterable[arb], digits: int) -> list[mpf]:
    bits = result_bits(digits)
    return [_to_mpf(value, bits) for value in values]


def _to_mpf(value: arb, bits: int) -> mpf:
    midpoint = value.mid()
    if not midpoint.is_finite():
        return mpf(float(midpoint))
    mantissa, exponent = midpoint.man_exp()
    return _make_mpf(libmp.from_man_exp(int(mantissa), int(exponent), bits, "n"))


def from_mpf(value: mpf) -> arb:
    sign, mantissa, exponent, _ = value._mpf_
    return arb((-int(mantissa) if sign else int(mantissa), int(exponent)))


def to_fraction(value: arb) -> Fraction:
    mantissa, exponent = value.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def to_coefficients(values: Iterable[arb], digits: int) -> list[mpf]:
    """As `to_mpfs`, but a small value keeps no bits below its absolute error, so that an exact 0 comes out as 0."""
    bits = result_bits(digits) - 4

    def rounded(value: mpf) -> mpf:
        if value._mpf_[2] >= -bits:
            return value
        return _make_mpf(libmp.from_man_exp(libmp.to_int(libmp.mpf_shift(value._mpf_, bits), "n"), -bits))

    return [rounded(value) for value in to_mpfs(values, digits)]


def significant_text(value: mpf, digits: int) -> str:
    """`value` to `digits` significant digits."""
    return libmp.to_str(value._mpf_, digits, strip_zeros=False, min_fixed=-6).replace(".e", "e").rstrip(".")


def short_text(value: mpf, digits: int = 6) -> str:
    return libmp.to_str(value._mpf_, digits)


def coefficient_text(value: mpf, digits: int) -> str:
    """A coefficient, whose error is relative to max(1, |value|): a small one shows `digits` decimal places."""
    sign, mantissa, exponent, bit_count = value._mpf_
    if mantissa and exponent + bit_count > 0:
        return significant_text(value, digits + 1)
    scaled = libmp.to_int(libmp.mpf_mul(value._mpf_, libmp.from_int(10**digits)), "n")
    return f"{Decimal((sign if scaled else 0, Decimal(abs(int(scaled))).as_tuple().digits, -digits)):f}"


def map_like(points: Any, name: str, compute: Callable[[list[Any]], list[mpf]]) -> Any:
    """One result for one point, and lists in the shape of a sequence of points."""
    if not is_sequence(points):
        return compute([points])[0]
    try:
        cells = as_cells(points)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    return np.fromiter(compute(list(cells.flat)), dtype=object).reshape(cells.shape).tolist()
