"""The functions that make expansions."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..bases.family import Family
from ..bases.from_moments import MomentBasis
from ..bases.gamma import Gamma
from ..bases.lognormal import Lognormal
from ..bases.normal import Normal
from ..distribution import LognormalSum
from ..law.engine import DOUBLE_DIGITS
from ..precision.arithmetic import LN10, Balls, ball, log_sizes
from ..precision.errors import InputError, PrecisionError, warn
from ..precision.exact import Number, brief, checked_digits, checked_order, exact_array, positive
from ..precision.intervals import checked_arithmetic
from .expansion import Expansion, computed_record
from .references import family_to_choose, resolve, rounded, warn_of_incompleteness
from .sources import MomentSource, SumSource
from .storage import Record
from .truncation import log_errors

_MAX_AUTOMATIC_ORDER = 3_000
_FIRST_TRIAL_ORDER = 24
# Rounded moments of high order are rarely a moment sequence, yet they define the same first coefficients.
_CHECKED_MOMENTS = 6


def expand(
    distribution: LognormalSum,
    reference: Family | str = "normal",
    order: int | None = None,
    digits: int | None = None,
    theta: Number | None = None,
    *,
    tolerance: Number | None = None,
    rule: str = "scale-free",
    arithmetic: str | None = None,
) -> Expansion:
    """Expand the density of a lognormal sum in the orthonormal polynomials of a reference.

    A Normal reference expands the density of ln S, a Gamma one the density tilted by exp(-theta x), and a Lognormal one
    the density itself. The name of a family, and a missing `theta`, are chosen for you, by the `rule` "scale-free"
    or "paper". Give `order`, or a `tolerance` on `truncation_error`.
    Without `digits`, the coefficients have double precision as far as the budget allows.
    `arithmetic` forces "mpmath" or "flint" where moments are combined into coefficients.

    >>> e = expand(LognormalSum(mu=[0, 0], var=[0.5, 1], corr=-0.2), Normal(0.88, 0.8), order=3, digits=20)
    >>> e
    <Expansion of order 3 in Normal(mu=0.88, sigma=0.8), 20 digits: [1.0, 0.00337545, -0.309078, 0.0477027]>
    """
    if not isinstance(distribution, LognormalSum):
        raise InputError(
            f"distribution must be a LognormalSum, not {type(distribution).__name__}; for moments use expand_moments"
        )
    if (order is None) == (tolerance is None):
        raise InputError("give exactly one of order and tolerance")
    order = None if order is None else checked_order(order)
    digits = None if digits is None else checked_digits(digits)
    target = None if tolerance is None else positive(tolerance, "tolerance")
    if target is not None:
        with Balls(64):
            needed = checked_digits(max(math.ceil(-float(log_sizes(ball(target))) / LN10) + 2, 1))
        digits = max(digits or 15, needed) if digits or needed > DOUBLE_DIGITS else None
    source = SumSource(distribution, checked_arithmetic(arithmetic))
    family, tilt = resolve(distribution._exact, reference, theta, rule, digits or 15)
    if order is None:
        assert target is not None
        order = _order_for(source, family, tilt, digits, target)
    return _announced(computed_record(source, family, tilt, order, digits))


def _announced(record: Record) -> Expansion:
    sizes = np.log10([max(1.0, min(abs(float(value)), 1e300)) for value in record.series.coefficients])
    worst = 10.0 ** min(float((np.array(record.errors) - sizes).max()), 300)
    if record.integrator == "sampled":
        warn(f"these coefficients are sampled, with standard errors of up to {worst:.1e}; see coefficient_errors")
    elif record.digits is None and worst > 10.0**-DOUBLE_DIGITS and sizes.max() < 300:
        warn(
            f"these coefficients are short of double precision, with errors of up to {worst:.1e}; see "
            f"coefficient_errors"
        )
    return Expansion(record)


def _order_for(
    source: SumSource, reference: Family, theta: Fraction | None, digits: int | None, tolerance: Fraction
) -> int:
    """The least order whose measured error is within the tolerance, with a margin for the measuring."""
    with Balls(64):
        goal = float(log_sizes(ball(tolerance))) - 0.1
    checked, order = 0, _FIRST_TRIAL_ORDER
    while True:
        series = computed_record(source, reference, theta, order, digits).series
        orders = range(checked, order + 1, max(1, order // 200))
        errors, norm = log_errors(series, source.distribution._exact, orders, to_mean=False)
        errors = np.minimum.accumulate(errors - norm)
        if errors[-1] <= goal:
            return orders[int(np.argmax(errors <= goal))]
        # No basis here converges faster than geometrically, so this forecast is the most hopeful one.
        middle = len(errors) // 2
        rate = (errors[middle] - errors[-1]) / (orders[-1] - orders[middle])
        hopeful = order + (errors[-1] - goal) / rate if rate > 0 else math.inf
        if order >= _MAX_AUTOMATIC_ORDER or (order > 4 * _FIRST_TRIAL_ORDER and hopeful > _MAX_AUTOMATIC_ORDER):
            reached = max(0, math.floor(-errors[-1] / LN10))
            raise PrecisionError(
                f"tolerance {brief(tolerance)} is out of reach: order {order} gives {math.exp(errors[-1]):.1e}, "
                f"so {reached} digits "
                f"are in reach, and the search ends at order {_MAX_AUTOMATIC_ORDER}. Raise tolerance, give "
                f"order, or try another reference",
                reached,
            )
        checked, order = (
            order // 2,
            math.ceil(min(max(1.5 * order, min(1.1 * hopeful, 3 * order)), _MAX_AUTOMATIC_ORDER)),
        )


def expand_moments(
    moments: Any,
    reference: Family | str,
    order: int | None = None,
    digits: int | None = 15,
    *,
    arithmetic: str | None = None,
) -> Expansion:
    """Expand any density from its moments m_0 = 1, m_1, ..., which are taken as exact.

    The name of a family stands for its member with the same mean and variance. `order` defaults to the last moment.

    >>> expand_moments([1, 2, 6, 24], "gamma")
    <Expansion of order 3 in Gamma(shape=2, scale=1), 15 digits: [1.0, 0.0, 0.0, 0.0]>
    """
    given = exact_array(moments, "moments", 1)
    if not len(given) or given[0] != 1:
        raise InputError("moments must start with m_0 = 1, the mass of a density")
    order = checked_order(len(given) - 1 if order is None else order)
    if order >= len(given):
        raise InputError(f"order {order} needs the moments m_0..m_{order}, but moments ends at m_{len(given) - 1}")
    digits = None if digits is None else checked_digits(digits)
    source = MomentSource(tuple(given), checked_arithmetic(arithmetic))
    MomentBasis(given[: min(order, _CHECKED_MOMENTS) + 1])
    name = family_to_choose(reference)
    family = reference if isinstance(reference, Family) else _matched(name, given, (digits or 15) + 15)
    if isinstance(family, Lognormal):
        warn_of_incompleteness()
    return Expansion(computed_record(source, family, None, order, digits))


def _matched(name: str | None, moments: np.ndarray, digits: int) -> Family:
    if len(moments) < 3:
        raise InputError("moments must reach m_2 for the reference to be chosen for you")
    mean, variance = moments[1], moments[2] - moments[1] ** 2
    if variance <= 0 or (name != "normal" and mean <= 0):
        raise InputError(
            f"moments give the mean {brief(mean)} and the variance {brief(variance)}, which no {name} distribution has"
        )
    if name == "gamma":
        return Gamma(mean**2 / variance, variance / mean)
    with Balls(4 * digits + 60):
        if name == "normal":
            return Normal(mean, rounded(ball(variance).sqrt(), digits))
        log_variance = ball(variance / mean**2).log1p()
        return Lognormal(
            rounded(ball(mean).log() - log_variance / 2, digits, 1.0), rounded(log_variance.sqrt(), digits)
        )
