"""Arrays of long fixed-point numbers, held as short integers in doubles so that NumPy and BLAS multiply them exactly.

For tables of many moderate numbers this is about ten times as quick as balls. The error is absolute and not tracked.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb

from .arithmetic import Array, Balls, objects

LIMB_BITS = 20
_BASE = 2.0**LIMB_BITS
# A product of two limbs has 40 bits or so, and doubles hold the sum of this many exactly.
_EXACT_TERMS = 2048
_CACHED_ENTRIES = 1 << 15
_HALF_BITS = LIMB_BITS // 2


class Limbs:
    """The real or complex numbers sum(limbs[k] 2^(-20 (k + 1))). Factors of a product must be below about 16."""

    def __init__(self, limbs: Array) -> None:
        self.limbs = limbs

    @staticmethod
    def of(values: Array, count: int) -> "Limbs":
        """From real balls."""
        unit = arb((1, LIMB_BITS * count))
        rest = objects(int((value * unit).mid().floor().unique_fmpz()) for value in values)
        limbs = np.empty((count, len(rest)))
        for k in range(count - 1, 0, -1):
            limbs[k], rest = rest & (2**LIMB_BITS - 1), rest >> LIMB_BITS
        limbs[0] = rest
        return Limbs(_carried(limbs))

    @staticmethod
    def powers_of_two(exponents: Array, count: int) -> "Limbs":
        places = np.add.outer(LIMB_BITS * np.arange(1, count + 1), exponents)
        is_held = places >= 0
        is_held[1:] &= places[1:] < LIMB_BITS
        return Limbs(np.ldexp(is_held.astype(float), places * is_held))

    def balls(self) -> Array:
        """As complex balls, at the precision in force."""
        weights = objects(arb((1, -LIMB_BITS * (k + 1))) for k in range(len(self.limbs)))
        return weights.dot(np.frompyfunc(acb, 1, 1)(self.limbs))

    def rough(self) -> Array:
        return (self.limbs[0] + self.limbs[1] / _BASE) / _BASE

    def __getitem__(self, index: Any) -> "Limbs":
        return Limbs(self.limbs[:, *np.index_exp[index]])

    def __setitem__(self, index: Any, other: "Limbs") -> None:
        self.limbs[:, *np.index_exp[index]] = other.limbs

    def __sub__(self, other: "Limbs") -> "Limbs":
        return Limbs(self.limbs - other.limbs)

    def __mul__(self, other: "Limbs") -> "Limbs":
        first, second = np.broadcast_arrays(self.limbs, other.limbs)
        count, result = len(first), np.empty(first.shape, np.result_type(first, second))
        rows = max(1, _CACHED_ENTRIES * first.shape[1] // first.size)
        for start in range(0, first.shape[1], rows):
            left, right = first[:, start : start + rows], second[:, start : start + rows]
            sums = left[0] * right
            for k in range(1, count):
                sums[k:] += left[k] * right[: count - k]
            result[:, start : start + rows] = _lowered(sums)
        return Limbs(result)

    def __matmul__(self, other: "Limbs") -> "Limbs":
        """A real matrix times a complex one."""
        count, stride = len(self.limbs), max(1, _EXACT_TERMS // len(self.limbs))
        parts = []
        for start in range(0, self.limbs.shape[2], stride):
            left, right = self.limbs[:, :, start : start + stride], other.limbs[:, start : start + stride].view(float)
            sums = left[0] @ right
            for k in range(1, count):
                sums[k:] += left[k] @ right[: count - k]
            parts.append(_lowered(sums))
        return Limbs((parts[0] if len(parts) == 1 else _carried(sum(parts[1:], parts[0]))).view(complex))

    def doubled(self, times: Array) -> "Limbs":
        """Times 2^times, for times from -20 to 10."""
        return Limbs(_lowered(self.limbs * np.ldexp(_BASE, times)))

    def half_powers(self) -> tuple["Limbs", Array]:
        """2^-x for x >= 0, as mantissas and exponents. Two tables take the first limb, and a series the rest."""
        count, first = len(self.limbs), self.limbs[0].astype(np.int64)
        coarse, fine, series = _power_tables(count)
        rest = Limbs(np.concatenate([0 * self.limbs[:1], self.limbs[1:]]))
        total = series[-1, None, None]
        for k in range(count - 2, -1, -1):
            total = total * rest - series[k, None, None]
        mask = 2**_HALF_BITS - 1
        return total * coarse[first >> _HALF_BITS & mask] * fine[first & mask], -(first >> LIMB_BITS)


def _carried(limbs: Array) -> Array:
    parts = limbs.view(float)
    for k in range(len(parts) - 1, 0, -1):
        carry = np.rint(parts[k] * (1 / _BASE))
        parts[k - 1] += carry
        parts[k] -= carry * _BASE
    return limbs


def _lowered(sums: Array) -> Array:
    """Limbs from sums that belong one place further down."""
    result = np.empty_like(sums, order="C")
    source, target = np.ascontiguousarray(sums).view(float), result.view(float)
    carry = np.rint(source[-1] * (1 / _BASE))
    for k in range(len(source) - 1, 0, -1):
        total = source[k - 1] + carry
        carry = np.rint(total * (1 / _BASE))
        np.subtract(total, carry * _BASE, out=target[k])
    target[0] = carry
    return result


@lru_cache(maxsize=8)
def _power_tables(count: int) -> tuple[Limbs, Limbs, Limbs]:
    with Balls(LIMB_BITS * (count + 2)) as ar:
        steps, log = ar.array(range(2**_HALF_BITS)), -arb.const_log2()
        tables = (Limbs.of(ar.exp(steps * (log / 2**bits)), count) for bits in (_HALF_BITS, LIMB_BITS))
        # All but the last are negated, since Horner's rule above subtracts them.
        series = objects(log**k / math.factorial(k) * (1 if k == count - 1 else -1) for k in range(count))
        return next(tables), next(tables), Limbs.of(series, count)
