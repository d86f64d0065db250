"""Values of the distribution of S at exact arguments, to stated digits or to the best that the budget allows."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb

from ..engine.engine import Engine, Result
from ..engine.tasks.point_tasks import Quantiles, Values, foreseen_depths
from ..engine.tasks.task import Task
from ..engine.tasks.tilted_means import TiltedMoments
from ..integrators.protocol import Quantity
from ..models.moments import exact_moments
from ..models.support import lowest_log, lowest_sum
from ..precision.arithmetic import LN2, LN10, Balls, ball, floats, log_sizes, objects
from ..precision.exact import bit_size
from ..precision.refine import enclosed

Point = Fraction | float
"""A float here is an infinity."""

CLOSED_FORM = "closed form"
FLOAT_DIGITS = 17
# Points deeper in a tail than these are solved apart, so that they do not cost the others their digits.
_DEPTH_GROUPS = (30.0, 140.0, 450.0)


class ExactValues:
    """`digits=None` asks for the best effort."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.model = engine, engine.model

    def solve(self, task: Task, digits: int | None) -> Result:
        return self.engine.best_effort(task) if digits is None else self.engine.exact(task, digits)

    def moments(self, order: int, digits: int) -> np.ndarray:
        return enclosed(lambda ar: exact_moments(self.model, order, ar, self.engine.options.budget), digits)

    def tilted_moments(self, theta: Fraction, order: int, digits: int | None) -> Result:
        if theta and self.model.size:
            return self.solve(TiltedMoments(self.model, theta, order), digits)
        target = digits or FLOAT_DIGITS
        moments = self.moments(order, target + 1)
        tilt = enclosed(lambda ar: [(-ball(theta) * self.model.scaling.offset(ar)).exp()], target + 1)[0]
        with Balls(target * LN10 / LN2 + 40):
            return Result(moments * tilt, np.full(order + 1, math.inf), CLOSED_FORM)

    def variance(self, digits: int) -> arb:
        def central(ar: Balls) -> list[arb]:
            moments = exact_moments(self.model, 2, ar, self.engine.options.budget)
            return [moments[2] - moments[1] ** 2]

        return enclosed(central, digits, 32)[0] if self.model.size else arb(0)

    def at_logs(self, quantity: Quantity, z: np.ndarray, digits: int | None, input_bits: int = 53) -> Result:
        """Values for Z, at balls."""
        geometry = self.model.geometry
        input_bits = min(2 * input_bits, 20_000) if self.model.may_have_edge else 0
        groups = np.searchsorted(_DEPTH_GROUPS, foreseen_depths(geometry, quantity, floats(z)))
        values, correct, names = np.empty(len(z), dtype=object), np.empty(len(z)), []
        for group in np.unique(groups)[::-1]:
            rows = groups == group
            values[rows], correct[rows], name = self.solve(Values(geometry, quantity, z[rows], input_bits), digits)
            names.append(name)
        return Result(values, correct, "sampled" if "sampled" in names else names[-1])

    def at_points(self, quantity: Quantity, points: Sequence[Point], digits: int | None) -> Result:
        scaling, target = self.model.scaling, digits or FLOAT_DIGITS
        finite = [point for point in points if isinstance(point, Fraction)]
        input_bits = max(map(bit_size, finite), default=0)
        # Enough for the finest level of refinement, far tails and narrow laws included.
        fine = Balls(3 * target * LN10 / LN2 + 2 * min(input_bits, 10_000) + 300)
        found = iter(enclosed(lambda ar: (scaling.excess(x, ar) for x in finite), math.ceil(fine.bits * LN2 / LN10)))
        excesses = objects(next(found) if isinstance(point, Fraction) else arb(point) for point in points)
        above = np.array([excess.mid() > 0 for excess in excesses], dtype=bool)
        inside = above & np.array([excess.is_finite() for excess in excesses], dtype=bool) & (self.model.size > 0)
        correct, name = np.full(len(points), math.inf), CLOSED_FORM
        with fine as ar:
            values = objects(self._outside(quantity, excess, ar) for excess in excesses)
            z = ar.mid(ar.log(excesses[inside] / scaling.scale(ar)))
        if inside.any():
            inner, correct[inside], name = self.at_logs(quantity, z, digits, input_bits)
            with fine as ar:
                if quantity == "density":
                    inner = inner / excesses[inside]
                values[inside] = inner * scaling.scale(ar) if quantity == "stop_loss" else inner
        return Result(values, correct, name)

    def _outside(self, quantity: Quantity, excess: arb, ar: Balls) -> arb:
        """The value off the open support, or anywhere for a sum without variance."""
        is_constant = not self.model.size
        is_past = excess.mid() > 0 or (is_constant and excess.is_zero())
        if quantity == "density":
            return arb(math.inf if is_constant and excess.is_zero() else 0)
        if quantity != "stop_loss":
            return arb(int(is_past == (quantity == "cdf")))
        if is_past:
            return arb(0)
        return (self.model.scaling.medians() * ar.exp(self.model.covariance.diagonal() / 2)).sum() - excess

    def log_density(self, points: Sequence[Point], digits: int) -> np.ndarray:
        spare = 1
        while True:
            densities = self.at_points("density", points, digits + spare).values
            with Balls((digits + spare) * LN10 / LN2 + 40):
                logs = objects(value.mid().log() if value.mid() > 0 else arb(-math.inf) for value in densities)
            # Where the density is near 1, its log has fewer digits than it has.
            lost = -log_sizes(logs).min(initial=0.0) / LN10
            if lost <= spare:
                return logs
            spare = math.ceil(min(lost, digits + 2 * spare)) + 1

    def quantiles(self, probabilities: Sequence[Fraction], digits: int | None, shortfall: bool = False) -> Result:
        """At lower probabilities in [0, 1]."""
        scaling, target = self.model.scaling, digits or FLOAT_DIGITS
        inside = np.array([0 < probability < 1 and self.model.size > 0 for probability in probabilities], dtype=bool)
        values, correct, name = np.empty(len(inside), dtype=object), np.full(len(inside), math.inf), CLOSED_FORM
        for row in np.flatnonzero(~inside).tolist():
            if probabilities[row] == 1 and self.model.size:
                values[row] = arb(math.inf)
            else:
                values[row] = self.moments(1, target)[1] if shortfall else lowest_sum(self.model, digits or 14)
        if inside.any():
            task = Quantiles(
                self.model.geometry,
                [p for p, wanted in zip(probabilities, inside) if wanted],
                shortfall,
                lowest_log(self.model),
            )
            inner, correct[inside], name = self.solve(task, digits)
            with Balls(target * LN10 / LN2 + 60) as ar:
                values[inside] = inner * scaling.scale(ar) + scaling.offset(ar)
        return Result(values, correct, name)
