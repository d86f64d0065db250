"""Gauss rules of the normal and the gamma in linear time, by following a differential equation from root to root.

In a standardised variable t, the monic polynomial of degree n solves (a + b t) y'' - t y' + n y = 0. Doubles guess
the next root, and the Taylor series at the last one finds it. See "Gauss rules" in docs/derivations.md.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb, arb_poly

from ..precision.arithmetic import Balls, ball, objects
from ..precision.errors import out_of_reach
from ..precision.refine import compared, precisions, refine
from ..runtime.progress import tracked

MAX_MARCHED_NODES = 20_000

_CAUSE = "The roots of this Gauss rule could not be followed."
_LEVEL_BITS = 32  # The level that checks another has this many more.
_NOISE_BITS = 12  # A Taylor series ends this far above its own rounding.
_REACH = 1.05  # A series serves this many times the guessed distance.
_SMALL_SHAPE = 2  # Below it, the lowest root lies too near the singular point for a guess by phase.
_LEAST_UNIT = 1e-9  # Of a series, since a root may lie at the start itself.
_MASS_TOLERANCE = 1e-6
_MAX_ITERATIONS = 40

Root = tuple[arb, arb]  # With the polynomial's slope there.


def normal_rule(mu: Fraction, sigma: Fraction, points: int, digits: int) -> tuple[np.ndarray, np.ndarray]:
    top, bottom = (mu / sigma).as_integer_ratio()

    def rule(ar: Balls) -> tuple[np.ndarray, np.ndarray]:
        roots, weights = _Equation(arb(1), arb(0), points, digits, ar).rule()
        if points == 2:
            roots = ar.array([-1, 1])  # No other Hermite root but 0 is rational, so only these can cancel mu exactly.
        with Balls(ar.bits + top.bit_length() + bottom.bit_length()):
            return (roots * bottom + top) * ball(sigma / bottom), weights

    return _checked(rule, points, digits, 0)


def gamma_rule(shape: Fraction, scale: Fraction, points: int, digits: int) -> tuple[np.ndarray, np.ndarray]:
    def rule(ar: Balls) -> tuple[np.ndarray, np.ndarray]:
        a, b = ball(shape / (shape + 1)).mid(), ball(shape + 1).rsqrt().mid()
        roots, weights = _Equation(a, b, points, digits, ar).rule()
        return (roots * b + a) * ball((shape + 1) * scale), weights

    # The lowest node is smaller than the step to it by about the shape.
    return _checked(rule, points, digits, math.floor(1 / shape).bit_length())


def _checked(
    rule: Callable[[Balls], tuple[np.ndarray, np.ndarray]], points: int, digits: int, extra_bits: int
) -> tuple[np.ndarray, np.ndarray]:
    def levels() -> Iterator[np.ndarray]:
        for level in precisions(digits, extra_bits + 2 * points.bit_length()):
            for bits in (level.bits, level.bits + _LEVEL_BITS):
                with Balls(bits) as ar:
                    values = ar.mid(np.concatenate(rule(ar)))
                yield values

    values = refine(compared(levels()), digits, _CAUSE).values
    return values[:points], values[points:]


class _Equation:
    def __init__(self, a: arb, b: arb, degree: int, digits: int, ar: Balls) -> None:
        self.a, self.b, self.degree, self.digits = a, b, degree, digits
        self.factors = [(arb(1) / (k + 2), arb(degree - k) / ((k + 1) * (k + 2))) for k in range(degree - 1)]
        self.negligible, self.settled = arb(2) ** (_NOISE_BITS - ar.bits), arb(2) ** (-ar.bits // 2)

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        value, slope, squared_norm, above = self._start()
        if self.b == 0:
            half = list(tracked(self._march(value, slope, 1, self.degree // 2), "nodes", self.degree // 2))
            found = [*((-root, steep) for root, steep in half), *[(arb(0), slope)] * (self.degree % 2), *half]
        else:
            sides = ((-1, self.degree - above), (1, above))
            marches = (root for side in sides for root in self._march(value, slope, *side))
            found = list(tracked(marches, "nodes", self.degree))
        lower = self.degree // 2 if self.b == 0 else self.degree - above
        found[:lower] = reversed(found[:lower])
        roots, slopes = map(objects, zip(*found))
        weights = 1 / (slopes * slopes * (roots * self.b + self.a)) * squared_norm
        # A root that was missed or met twice would be so at every level.
        is_complete = len(roots) == self.degree and abs(float(weights.sum() - 1)) < _MASS_TOLERANCE
        if not is_complete or not all(right - left > self.settled for left, right in pairwise(roots)):
            raise out_of_reach(self.digits, 0, _CAUSE)
        return roots, weights

    def _start(self) -> tuple[arb, arb, arb, int]:
        """The value and slope at t = b, the squared norm, and by Sturm's count the number of roots above b."""
        a, b = self.a, self.b
        before, value, slope_before, slope = arb(0), arb(1), arb(0), arb(0)
        beta, squared_norm, above = arb(0), arb(1), 0
        for k in range(self.degree):
            shifted = b * (1 - 2 * k)
            slope_before, slope = slope, (shifted * slope + value - beta * slope_before).mid()
            before, value = value, (shifted * value - beta * before).mid()
            above += (value < 0) != (before < 0)
            beta = (a + b * b * k) * (k + 1)
            squared_norm *= beta
        return value, slope, squared_norm, above

    def _march(self, value: arb, slope: arb, direction: int, count: int) -> Iterator[Root]:
        """The first `count` roots on one side of b. The polynomial grows outwards, so its series cancel little."""
        t, a, b = self.b, float(self.a), float(self.b)
        phase = math.pi if b == 0 and value == 0 else self._phase_to_root(value, slope, direction)
        for left in range(count, 0, -1):
            if left == 1 and direction < 0 and a < _SMALL_SHAPE * b * b:
                # Newton's step from the singular point, which falls short of the lowest root.
                distance = (self.a / self.b * (1 - self.degree) / self.degree - t).mid()
            else:
                distance = arb(self._distance(float(t), direction * phase))
            t, slope = self._root_near(t, value, slope, distance)
            value, phase = arb(0), math.pi
            yield t, slope

    def _frequency(self, t: float) -> float:
        """Of the oscillation, in the variable whose differential is dt / sqrt(a + b t)."""
        a, b = float(self.a), float(self.b)
        return math.sqrt(self.degree + 0.5 - (t + b / 2) * (t + 1.5 * b) / (4 * (a + b * t)))

    def _phase_to_root(self, value: arb, slope: arb, direction: int) -> float:
        width = (self.a + self.b * self.b).sqrt()
        sine = abs(value) * self._frequency(float(self.b))
        cosine = (slope * width - value * self.b * 0.75 / width) * (direction if value < 0 else -direction)
        size = abs(sine) + abs(cosine)
        return math.atan2(float(sine / size), float(cosine / size))

    def _distance(self, t: float, phase: float) -> float:
        """In which the oscillation turns by `phase`, at the frequency that it has half way."""
        a, b = float(self.a), float(self.b)
        width, length = math.sqrt(a + b * t), 0.0
        for _ in range(4):
            length = phase / self._frequency(t + length / 2 * (width + b * length / 8))
        return length * (width + b * length / 4)

    def _root_near(self, t: arb, value: arb, slope: arb, distance: arb) -> Root:
        unit = (distance * _REACH).mid() if abs(distance) > _LEAST_UNIT else arb(_LEAST_UNIT)
        series = self._series(t, value, slope, unit)
        derivative, u = series.derivative(), (distance / unit).mid()
        for _ in range(_MAX_ITERATIONS):
            # Newton's step on the polynomial times the root of its weight, which has no curvature at a root.
            root, height = t + unit * u, series(u)
            step = (height / (derivative(u) - height * unit * root / (2 * (self.a + self.b * root)))).mid()
            u = (u - step).mid()
            if abs(step) < self.settled:
                return (t + unit * u).mid(), (derivative(u) / unit).mid()
        raise out_of_reach(self.digits, 0, _CAUSE)

    def _series(self, t: arb, value: arb, slope: arb, unit: arb) -> arb_poly:
        """y(t + unit u) as a polynomial in u, without the terms that are negligible for |u| <= 1."""
        ratio = unit / (self.a + self.b * t)
        drift, bend, pull = ratio * t, ratio * self.b, ratio * unit
        terms = [before := value, term := slope * unit]
        floor = (abs(before) + abs(term)) * self.negligible
        for first, second in self.factors:
            before, term = term, (drift * first * term - pull * second * before).mid()
            terms.append(term)
            if abs(term) < floor and abs(before) < floor:
                break
            drift -= bend
        return arb_poly(terms)
