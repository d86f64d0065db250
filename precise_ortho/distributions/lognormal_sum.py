"""LognormalSum: the distribution of a weighted sum of correlated lognormals."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Self

import numpy as np
from flint import arb
from mpmath import mpf

from ..choices import DEFAULT_BUDGET
from ..engine.engine import DOUBLE_DIGITS, Engine
from ..engine.options import checked_options
from ..integrators.protocol import Quantity
from ..models.draws import checked_shape, draw_sums, generator
from ..models.model import Model
from ..models.statements import STATEMENTS, copied_arguments
from ..models.tails import tail_constants
from ..plots.charts import PathLike, draw
from ..precision.arithmetic import Balls, ball, floats, log_sizes, objects
from ..precision.errors import InputError, warn
from ..precision.exact import Number, checked_digits, checked_order, non_negative, probability
from ..precision.refine import enclosed
from ..precision.results import map_like, short_text, to_mpfs
from ..runtime.notebook import html_table
from ..runtime.parallel import Workers
from ..runtime.progress import working
from .exact_values import CLOSED_FORM, FLOAT_DIGITS, ExactValues
from .float_values import Estimate, FloatValues, beyond_floats, to_point
from .pictures import distribution_panels

_QUANTITIES: dict[str, Quantity] = {
    "pdf": "density",
    "logpdf": "density",
    "cdf": "cdf",
    "sf": "sf",
    "stop_loss": "stop_loss",
}
_ADVICE = "estimate() gives each value's error; a larger budget lowers it"
_BEYOND_FLOATS = "a result lies beyond the range of floats, and is given as inf or 0; ask for digits to get it"
_LEVEL_NAMES = {"ppf": "q", "isf": "q", "expected_shortfall": "level"}


class LognormalSum:
    """S = sum of weights[i] * exp(X[i]), where X is normal with mean `mu` and covariance `cov`.

    Give one of `cov`, `var` and `sigma`; the last two take `corr`, one number or a matrix. A single number serves all
    terms, and `n` sets their count if nothing else does. `budget` is the seconds of foreseen work allowed for a value,
    `workers` a count of processes or an Executor, `seed` that of sampled results, and `method` an integrator's name.

    With `digits`, a method returns an mpf, or a list for a sequence, with relative error at most 10^-digits.
    Without, it returns floats and arrays as a frozen scipy.stats distribution does.

    >>> import mpmath
    >>> s = LognormalSum(mu=[0, 0], var=[0.5, 1], corr=-0.2)
    >>> mpmath.nstr(s.cdf(3, digits=30), 30)
    '0.65783714182960022819267065599'
    """

    def __init__(
        self,
        mu: Any = 0,
        cov: Any = None,
        *,
        var: Any = None,
        sigma: Any = None,
        corr: Any = None,
        weights: Any = None,
        n: int | None = None,
        budget: Number = DEFAULT_BUDGET,
        workers: Workers = None,
        seed: int = 0,
        method: str | None = None,
    ) -> None:
        arguments = {"mu": mu, "cov": cov, "var": var, "sigma": sigma, "corr": corr, "weights": weights, "n": n}
        self._state("lognormal", arguments, {"budget": budget, "workers": workers, "seed": seed, "method": method})

    @working()
    def _state(self, statement: str, arguments: dict[str, Any], options: dict[str, Any]) -> None:
        terms = STATEMENTS[statement](**arguments)
        self._statement, self._arguments, self._count = statement, copied_arguments(arguments), len(terms.mu)
        self._model = Model(terms)
        self._engine = Engine(self._model, checked_options(**options))
        self._exact = ExactValues(self._engine)
        self._floats = FloatValues(self._exact)
        self._has_warned = False

    @classmethod
    def _stated(cls, statement: str, arguments: dict[str, Any], options: dict[str, Any]) -> Self:
        stated = cls.__new__(cls)
        stated._state(statement, arguments, options)
        return stated

    @classmethod
    def from_mean_std(
        cls, mean: Any, std: Any, corr: Any = None, weights: Any = None, n: int | None = None, **options: Any
    ) -> Self:
        """From the means, standard deviations and correlations of the terms themselves, not of their logs."""
        return cls._stated("mean_std", {"mean": mean, "std": std, "corr": corr, "weights": weights, "n": n}, options)

    @classmethod
    def from_decibels(
        cls, mu_db: Any, sigma_db: Any, corr: Any = None, weights: Any = None, n: int | None = None, **options: Any
    ) -> Self:
        """The sum of the powers 10^(Y[i] / 10), where Y is normal in dB. S itself is a power, not in dB."""
        return cls._stated(
            "decibels", {"mu_db": mu_db, "sigma_db": sigma_db, "corr": corr, "weights": weights, "n": n}, options
        )

    @classmethod
    def from_basket(
        cls,
        spots: Any,
        volatilities: Any,
        maturity: Number,
        rate: Any = 0,
        dividends: Any = 0,
        corr: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> Self:
        """The value at `maturity` of Black-Scholes assets that grow at `rate` - `dividends`. Nothing is discounted."""
        assets = {"spots": spots, "volatilities": volatilities, "corr": corr, "weights": weights}
        return cls._stated("basket", {**assets, "maturity": maturity, "rate": rate, "dividends": dividends}, options)

    @classmethod
    def from_path(
        cls,
        spot: Number,
        volatility: Any,
        times: Any,
        rate: Any = 0,
        dividend: Any = 0,
        weights: Any = None,
        **options: Any,
    ) -> Self:
        """The average of one Black-Scholes asset at `times`, or its sum with `weights`.

        `volatility`, `rate` and `dividend` may be lists, with one value for the period that ends at each time.
        """
        asset = {"spot": spot, "volatility": volatility, "rate": rate, "dividend": dividend}
        return cls._stated("path", {**asset, "times": times, "weights": weights}, options)

    def __reduce__(self) -> tuple[Any, ...]:
        options = dict(vars(self._engine.options))
        if not isinstance(options["workers"], int):
            options["workers"] = None
        return type(self)._stated, (self._statement, self._arguments, options)

    @property
    def n(self) -> int:
        """The number of terms."""
        return self._count

    @property
    def structure(self) -> str:
        """Of the covariance: "independent", "exchangeable", "one factor", "path", "general", or "constant"."""
        return self._model.structure.kind if self._model.size else "constant"

    @property
    def integrator(self) -> str:
        """The integrator for a central value in floats. `estimate` names the one behind any particular value."""
        return self._engine.planned() if self._model.size else CLOSED_FORM

    def pdf(self, x: Any, digits: int | None = None) -> Any:
        """The density at x."""
        return self._evaluate("pdf", x, digits)

    def logpdf(self, x: Any, digits: int | None = None) -> Any:
        """ln of the density, also where the density is below the range of floats."""
        return self._evaluate("logpdf", x, digits)

    def cdf(self, x: Any, digits: int | None = None) -> Any:
        """P(S <= x)."""
        return self._evaluate("cdf", x, digits)

    def sf(self, x: Any, digits: int | None = None) -> Any:
        """P(S > x)."""
        return self._evaluate("sf", x, digits)

    def stop_loss(self, x: Any, digits: int | None = None) -> Any:
        """E[max(S - x, 0)]."""
        return self._evaluate("stop_loss", x, digits)

    def ppf(self, q: Any, digits: int | None = None) -> Any:
        """The x with P(S <= x) = q."""
        return self._evaluate("ppf", q, digits)

    def isf(self, q: Any, digits: int | None = None) -> Any:
        """The x with P(S > x) = q."""
        return self._evaluate("isf", q, digits)

    def expected_shortfall(self, level: Any, digits: int | None = None) -> Any:
        """The mean of S beyond ppf(level)."""
        return self._evaluate("expected_shortfall", level, digits)

    def median(self, digits: int | None = None) -> Any:
        return self.ppf("0.5", digits)

    def support(self, digits: int | None = None) -> tuple[Any, Any]:
        return self.ppf(0, digits), self.ppf(1, digits)

    def interval(self, confidence: Any, digits: int | None = None) -> tuple[Any, Any]:
        """The ends of the range with this probability and equal tails."""

        def tail(cell: Any) -> Any:
            return math.nan if digits is None and cell != cell else (1 - probability(cell, "confidence")) / 2

        tails = map_like(confidence, "confidence", lambda cells: list(map(tail, cells)))
        return self.ppf(tails, digits), self.isf(tails, digits)

    def estimate(self, name: str, x: Any) -> Estimate:
        """The float result of the method `name`, such as "cdf", with its error and its integrator. It never warns."""
        return self._estimate(name, x)[0]

    @working()
    def _estimate(self, name: str, x: Any) -> tuple[Estimate, float]:
        if name in _QUANTITIES:
            return self._floats.at_points(_QUANTITIES[name], x, log=name == "logpdf")
        if name in _LEVEL_NAMES:
            return self._floats.at_levels(x, _LEVEL_NAMES[name], name == "isf", name == "expected_shortfall")
        if name == "laplace":
            return self._floats.laplace(x)
        raise InputError(f"name must be one of {', '.join([*_QUANTITIES, *_LEVEL_NAMES, 'laplace'])}, not {name!r}")

    def _evaluate(self, name: str, x: Any, digits: int | None) -> Any:
        if digits is None:
            estimate, worst = self._estimate(name, x)
            self._warn_if_short(worst, estimate.integrator)
            return estimate.value
        count = checked_digits(digits)
        return map_like(x, _LEVEL_NAMES.get(name, "x"), lambda cells: to_mpfs(self._balls(name, cells, count), count))

    @working()
    def _balls(self, name: str, cells: list[Any], digits: int) -> Any:
        if name == "laplace":
            return [self._exact.tilted_moments(non_negative(cell, "theta"), 0, digits).values[0] for cell in cells]
        if name in _LEVEL_NAMES:
            levels = [probability(cell, _LEVEL_NAMES[name]) for cell in cells]
            lower = [1 - level for level in levels] if name == "isf" else levels
            return self._exact.quantiles(lower, digits, name == "expected_shortfall").values
        points = [to_point(cell, "x") for cell in cells]
        if name == "logpdf":
            return self._exact.log_density(points, digits)
        return self._exact.at_points(_QUANTITIES[name], points, digits).values

    def _warn_if_short(self, worst: float, integrator: str, advice: str = _ADVICE) -> None:
        if worst == math.inf:
            warn(_BEYOND_FLOATS)
            return
        if self._has_warned or (worst <= 10.0**-DOUBLE_DIGITS and integrator != "sampled"):
            return
        self._has_warned = True
        kind = (
            "sampled, with a relative standard error"
            if integrator == "sampled"
            else "short of double precision, with a relative error"
        )
        warn(f"this result is {kind} of up to {worst:.1e}. {advice}")

    def laplace(self, theta: Any, digits: int | None = None) -> Any:
        """E[exp(-theta S)] for theta >= 0."""
        return self._evaluate("laplace", theta, digits)

    @working()
    def tilted_moments(self, theta: Number, order: int, digits: int | None = None) -> Any:
        """L_j = E[S^j exp(-theta S)] for j = 0..order."""
        count = None if digits is None else checked_digits(digits)
        result = self._exact.tilted_moments(non_negative(theta, "theta"), checked_order(order), count)
        if count is not None:
            return to_mpfs(result.values, count)
        self._warn_if_short(10.0 ** -max(result.correct_digits.min(), -300), result.integrator)
        return _to_floats(result.values)

    @working()
    def tilted_pdf(self, x: Any, theta: Number, digits: int | None = None) -> Any:
        """The density of the tilted law: exp(-theta x) pdf(x) / laplace(theta)."""
        tilt, count = non_negative(theta, "theta"), None if digits is None else checked_digits(digits)
        laplace = self._exact.tilted_moments(tilt, 0, count and count + 1)
        if count is None:
            estimate, worst = self._floats.tilted_densities(x, tilt, laplace)
            self._warn_if_short(worst, estimate.integrator, "Ask for digits")
            return estimate.value

        def tilted(cells: list[Any]) -> list[mpf]:
            points = [to_point(cell, "x") for cell in cells]
            densities = self._exact.at_points("density", points, count + 1).values
            tilts = enclosed(
                lambda ar: (ball(-tilt * x if isinstance(x, Fraction) else 0).exp() for x in points), count + 1
            )
            with Balls(4 * count + 40):
                return to_mpfs(densities * tilts / laplace.values[0], count)

        return map_like(x, "x", tilted)

    def moments(self, order: int, digits: int | None = None) -> Any:
        """E[S^0], ..., E[S^order]."""
        return _closed_form(lambda count: self._exact.moments(checked_order(order), count), digits)

    def moment(self, order: int, digits: int | None = None) -> Any:
        """E[S^order]."""
        return _closed_form(lambda count: self._exact.moments(checked_order(order), count)[-1:], digits)[0]

    def mean(self, digits: int | None = None) -> Any:
        return self.moment(1, digits)

    def var(self, digits: int | None = None) -> Any:
        return _closed_form(lambda count: [self._exact.variance(count)], digits)[0]

    def std(self, digits: int | None = None) -> Any:
        def root(count: int) -> list[arb]:
            variance = self._exact.variance(count)
            with Balls(4 * count + 40):
                return [variance.sqrt()]

        return _closed_form(root, digits)[0]

    def tail_constants(self, digits: int | None = None) -> tuple[Any, Any]:
        """c_1 and c_2, with ln pdf(x) ~ -c (ln x)^2 as x goes to 0 and to infinity."""
        left, right = _closed_form(lambda count: tail_constants(self._model, count), digits)
        return left, right

    @working()
    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random draws of S, as floats."""
        shape = checked_shape(size)
        return draw_sums(self._model, int(np.prod(shape)), generator(random_state)).reshape(shape)[()]

    @working()
    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib Figure of the density and the tails, also saved to `path` if one is given."""
        return draw(repr(self), distribution_panels(self._floats), path)

    def __repr__(self) -> str:
        mean, std = self.mean(6), self.std(6)
        terms = f"{self.n} term{'s' * (self.n != 1)}"
        return f"<LognormalSum of {terms}, {self.structure}: mean {short_text(mean)}, std {short_text(std)}>"

    def _repr_html_(self) -> str:
        moments = [("mean", short_text(self.mean(6))), ("standard deviation", short_text(self.std(6)))]
        return html_table("LognormalSum", [("terms", self.n), ("covariance", self.structure), *moments])


@working()
def _closed_form(compute: Callable[[int], Any], digits: int | None) -> list[mpf] | np.ndarray:
    if digits is None:
        return _to_floats(objects(compute(FLOAT_DIGITS)))
    count = checked_digits(digits)
    return to_mpfs(compute(count), count)


def _to_floats(values: np.ndarray) -> np.ndarray:
    if beyond_floats(log_sizes(values), or_below=True).any():
        warn(_BEYOND_FLOATS)
    return floats(values)
