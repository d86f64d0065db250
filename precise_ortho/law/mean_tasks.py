"""Tasks that average smooth functions of S over one measure: Hermite means, tilted moments and Laguerre means."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np
from flint import arb

from ..bases.gamma import Gamma
from ..bases.normal import Normal, next_hermite_mean
from ..bases.recurrence import log_envelope, monic_values
from ..integrators.protocol import Band, Law, Request, Rule
from ..numerics.powers import geometric_sums
from ..parameters.model import Model
from ..precision.arithmetic import LN2, LN10, Balls, ball, floats, log_sizes, objects, operation_seconds
from ..precision.errors import InputError
from ..precision.exact import bounded_float
from ..precision.refine import enclosed
from ..runtime.parallel import run_jobs
from .task import Task

_PROFILE_POINTS = 400
_LARGEST_LOG = 600.0


class MeanTask(Task):
    """A subclass bounds its functions; from that follow the range, the depth and the digits that cancel."""

    def __init__(self, model: Model, order: int) -> None:
        super().__init__(model.geometry)
        self._scaling, self._order = model.scaling, order
        self._profiles: dict[float, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        with Balls(64) as ar:
            self._log_scale = float(self._scaling.scale(ar).log())
            self._log_offset = float(log_sizes(self._scaling.offset(ar)))

    @abstractmethod
    def _log_sizes(self, log_sums: np.ndarray) -> np.ndarray:
        """ln of the largest of the functions at ln S, each over the size against which its error counts."""

    @abstractmethod
    def _band(self, low: float, high: float, nats: float) -> Band: ...

    @abstractmethod
    def _means(self, rule: Rule, request: Request) -> np.ndarray: ...

    def _log_sums(self, z: np.ndarray) -> np.ndarray:
        return np.logaddexp(self._log_offset, z + self._log_scale)

    def _grid(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        z = np.linspace(low, high, _PROFILE_POINTS)
        return z, -(self.geometry.radius(z) ** 2) / 2

    def _profile(self, nats: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A grid over the z that matter, with ln of the functions' size and of the law's tail there."""
        if nats not in self._profiles:
            radii = np.full(2, math.sqrt(2 * nats) + 4)
            for _ in range(60):
                z, log_tails = self._grid(float(self.geometry.low(radii[0])), float(self.geometry.high(radii[1])))
                sizes = self._log_sizes(self._log_sums(z))
                products = sizes + log_tails
                open_ends = (products[[0, -1]] > -nats - 4) | (products[[0, -1]] > products[[1, -2]])
                if not open_ends.any():
                    break
                radii = np.where(open_ends, 1.6 * radii, radii)
            kept = np.flatnonzero(products >= min(-nats - 4, products.max()))
            window = slice(max(kept[0] - 1, 0), kept[-1] + 2)
            self._profiles[nats] = z[window], sizes[window], log_tails[window]
        return self._profiles[nats]

    def request(self, nats: float) -> Request:
        z, sizes, log_tails = self._profile(nats)
        cancelled = max(0.0, float((sizes + log_tails).max()))
        depth = max(float(sizes.max()) - cancelled, 0) + 4
        guard_bits = self._guard_bits(depth) + 2 * self._order.bit_length()
        importance = np.clip(1 + (sizes + log_tails) / nats, 0, 1)
        left_depth = float((-log_tails * importance**2 * (z < 0)).max()) + 5
        band = replace(self._band(z[0], z[-1], nats + cancelled), left_depth=left_depth)
        return Request(nats + cancelled, depth, guard_bits=guard_bits, band=band, probe=self._probe)

    def _level_band(self, request: Request) -> Band:
        """The range and the frequency both grow from level to level, so that agreement checks both."""
        assert request.band is not None
        band, growth = request.band, request.nats / (request.first_nats or request.nats)
        margin = (band.high - band.low) * (growth - 1) / 8
        band = self._band(band.low - margin, band.high + self._right_margin(margin, growth), request.nats)
        return replace(band, base=band.base * growth**0.5, growth=band.growth * growth**0.5)

    def _right_margin(self, margin: float, growth: float) -> float:
        return margin

    def run(self, law: Law, request: Request) -> np.ndarray:
        with request.balls:
            return self._means(law.rule(self._level_band(request)), request)

    def _probe(self, law: Law, request: Request) -> np.ndarray:
        values = self.run(law, replace(request, first_nats=0.0, workers=1))
        return np.where(np.broadcast_to(self.floor, len(values)) > 0, floats(values), log_sizes(values))

    def _node_count(self, request: Request) -> float:
        band = request.band
        assert band is not None
        law_frequency = math.sqrt(2 * request.absolute_nats) / self.geometry.width
        return (
            (band.base + law_frequency) * (band.high - band.low) + 2 * float(band.frequency(band.high) - band.base)
        ) / 6


class HermiteMeans(MeanTask):
    """The means of Q_k(ln S) for a normal reference."""

    floor = 1.0

    def __init__(self, model: Model, reference: Normal, order: int) -> None:
        super().__init__(model, order)
        self._reference = reference
        self._mu, self._sigma = bounded_float(reference.mu), bounded_float(reference.sigma)
        if abs(self._log_scale - self._mu) > 1e6 * self._sigma or self._sigma < 1e-6 * self.geometry.width:
            raise InputError(
                f"reference {reference} lies far from ln S, which is near {self._log_scale:.4g}; use 'normal'"
            )

    def _log_sizes(self, log_sums: np.ndarray) -> np.ndarray:
        return log_envelope(
            (log_sums - self._mu) / self._sigma, np.zeros(self._order + 1), np.sqrt(np.arange(self._order + 1))
        )

    def _band(self, low: float, high: float, nats: float) -> Band:
        frequency = 1.1 * math.sqrt(self._order + 1) / self._sigma
        if self._scaling.has_offset:
            return Band(low, high, frequency + nats / 2.5)
        return Band(low, high, frequency + 1, takes_normals=True)

    def seconds(self, request: Request) -> float:
        return self._node_count(request) * self._order * 4 * operation_seconds(request.balls.bits)

    def _means(self, rule: Rule, request: Request) -> np.ndarray:
        ar, sigma = request.balls, ball(self._reference.sigma)
        with Balls(ar.bits + 20) as fine:
            if self._scaling.has_offset:
                log_sums = fine.log(self._scaling.sums(rule.centres, fine))
            else:
                log_sums = rule.centres + self._scaling.scale(fine).log()
            scores = fine.mid((log_sums - ball(self._reference.mu)) / sigma)
        rho = (1 - (rule.sd / sigma) ** 2).mid()
        sums = _summed(_hermite_sums, rule.weights, scores, (rho, self._order, ar), self.seconds(request), request)
        return sums * Normal()._inverse_norms(self._order, ar) / sums[0]


def _hermite_sums(weights: np.ndarray, scores: np.ndarray, rho: arb, order: int, ar: Balls) -> np.ndarray:
    with ar:
        before, current, sums = weights * 0, weights, [weights.sum()]
        for k in range(order):
            before, current = current, next_hermite_mean(k, scores, rho, current, before)
            sums.append(current.sum().mid())
        return objects(sums)


def _power_sums(weights: np.ndarray, nodes: np.ndarray, order: int, ar: Balls) -> np.ndarray:
    # Low powers of a short node stay short, which makes their products with the long giant steps cheap.
    return geometric_sums(weights, nodes, order + 1, min(order + 1, 10), ar)


def _monic_sums(weights: np.ndarray, nodes: np.ndarray, reference: Gamma, order: int, ar: Balls) -> np.ndarray:
    with ar:
        return objects(weights.dot(values).mid() for values in monic_values(nodes, reference._recurrence(order, ar)))


def _summed(
    function: Callable[..., np.ndarray],
    weights: np.ndarray,
    nodes: np.ndarray,
    rest: tuple[object, ...],
    seconds: float,
    request: Request,
) -> np.ndarray:
    parts = min(math.ceil(seconds * 3 + 1e-9), 64, len(nodes) // 100 + 1)
    jobs = [(weights[part::parts], nodes[part::parts], *rest) for part in range(parts)]
    return reduce(add, run_jobs(function, jobs, request.workers, seconds, "sums over the nodes"))


class TiltedTask(MeanTask):
    """Means under the weight exp(-theta S). Their sizes are guessed at first, and revised when they prove smaller."""

    def __init__(self, model: Model, theta: Fraction, order: int, powers: int) -> None:
        super().__init__(model, order)
        self._theta = theta
        with Balls(64):
            self._log_theta = float(ball(theta).log())
        self._powers = np.arange(powers + 1)
        self._log_moments = self._guessed_log_moments()

    def _log_tilts(self, log_sums: np.ndarray) -> np.ndarray:
        return -np.exp(np.minimum(log_sums + self._log_theta, _LARGEST_LOG))

    def _guessed_log_moments(self) -> np.ndarray:
        radius = 8.0
        for _ in range(40):
            z, log_tails = self._grid(float(self.geometry.low(radius)), float(self.geometry.high(radius)))
            log_sums = self._log_sums(z)
            products = np.outer(self._powers, log_sums) + log_tails + self._log_tilts(log_sums)
            peaks = products.argmax(axis=1)
            if peaks.min() > 0 and peaks.max() < len(z) - 1:
                break
            radius *= 2
        return products.max(axis=1) - 4 - np.log1p(self._powers)

    def _revised(self, moments: np.ndarray, request: Request) -> bool:
        found = np.where([moment.mid() > 0 for moment in moments], log_sizes(moments), -math.inf)
        if (found >= self._log_moments - 0.5).all():
            return False
        self._log_moments = np.minimum(self._log_moments, np.maximum(found - 1, self._log_moments - request.nats))
        self._profiles.clear()
        return True

    def _tilt_band(self, low: float, high: float, nats: float, more_growth: float = 0.0) -> Band:
        """x^j exp(-theta x) is analytic for |Im ln x| < pi / 2, and its peak narrows like 1 / sqrt(theta x)."""
        growth = math.sqrt(2 * nats) * math.exp(min(self._log_theta + self._log_scale, _LARGEST_LOG) / 2)
        return Band(low, high, 0.64 * nats, math.hypot(growth, more_growth))

    def _right_margin(self, margin: float, growth: float) -> float:
        # The tilt cuts off so sharply that a little more of x is a strong check, and nodes are dear there.
        return min(margin, math.log(growth) / 2)

    def _tilted(self, rule: Rule, ar: Balls) -> tuple[np.ndarray, np.ndarray]:
        """One positive measure with exact nodes, from which every moment is taken."""
        sums = ar.mid(self._scaling.sums(rule.centres, ar))
        return ar.mid(rule.weights * ar.exp(sums * -ball(self._theta))), sums


class TiltedMoments(TiltedTask):
    """L_j = E[S^j exp(-theta S)] for j up to the order."""

    def __init__(self, model: Model, theta: Fraction, order: int) -> None:
        super().__init__(model, theta, order, order)

    def _log_sizes(self, log_sums: np.ndarray) -> np.ndarray:
        return (np.outer(log_sums, self._powers) - self._log_moments).max(axis=1) + self._log_tilts(log_sums)

    def _band(self, low: float, high: float, nats: float) -> Band:
        return self._tilt_band(low, high, nats)

    def seconds(self, request: Request) -> float:
        return self._node_count(request) * (2 * self._order + 300) * operation_seconds(request.balls.bits)

    def _means(self, rule: Rule, request: Request) -> np.ndarray:
        ar = request.balls
        return _summed(_power_sums, *self._tilted(rule, ar), (self._order, ar), self.seconds(request), request)

    def revise(self, values: np.ndarray, request: Request) -> bool:
        return self._revised(values, request)


class LaguerreMeans(TiltedTask):
    """The means of Q_k under the tilted law, and last L_0. This is method (iii), with all L_j from one measure."""

    def __init__(self, model: Model, reference: Gamma, theta: Fraction, order: int) -> None:
        super().__init__(model, theta, order, 0)
        self._reference = reference
        self.floor = np.append(np.ones(order + 1), 0.0)
        with Balls(64):
            self._log_unit = float(ball(reference.scale).log())
        if abs(self._log_unit - self._log_scale) > 200 or not 1e-100 < reference.shape < 1e100:
            raise InputError(
                f"reference {reference} lies far from S, whose log is near {self._log_scale:.4g}; use 'gamma'"
            )
        self._recurrence = Gamma(reference.shape)._float_recurrence(order)

    def _envelope(self, log_sums: np.ndarray, sign: int) -> np.ndarray:
        scaled = sign * np.exp(np.minimum(log_sums - self._log_unit, 300))
        return log_envelope(scaled, *self._recurrence) + self._log_tilts(log_sums) - self._log_moments[0]

    def _log_sizes(self, log_sums: np.ndarray) -> np.ndarray:
        return self._envelope(log_sums, 1)

    def _band(self, low: float, high: float, nats: float) -> Band:
        return self._tilt_band(
            low, high, nats, math.sqrt(self._order) * math.exp((self._log_scale - self._log_unit) / 2)
        )

    def _costs(self, request: Request) -> tuple[float, float]:
        """The seconds by sums of powers, which need about 2 more bits an order, and by the recurrence at each node."""
        terms, bits = self._node_count(request) * self._order, request.balls.bits
        return terms * (0.5 * operation_seconds(bits) + self._order * 3e-10), terms * 6 * operation_seconds(bits)

    def seconds(self, request: Request) -> float:
        return min(self._costs(request))

    def _means(self, rule: Rule, request: Request) -> np.ndarray:
        ar, order = request.balls, self._order
        weights, sums = self._tilted(rule, ar)
        by_powers, by_recurrence = self._costs(request)
        if by_recurrence < by_powers:
            monic = _summed(_monic_sums, weights, sums, (self._reference, order, ar), by_recurrence, request)
            return np.append(monic * self._reference._inverse_norms(order, ar) / monic[0], monic[0])

        def from_moments(fine: Balls) -> np.ndarray:
            moments = _summed(_power_sums, weights, sums, (order, fine), by_powers, request)
            return self._reference._means(moments / moments[0], fine)

        # The sum of |q_kj| x^j is |Q_k(-x)|, which tells how many bits cancel.
        z = floats(rule.centres)[:: len(sums) // 100 + 1]
        cancelled = (self._envelope(self._log_sums(z), -1) - self.geometry.radius(z) ** 2 / 2).max() / LN2
        return np.append(
            enclosed(from_moments, math.ceil(request.nats / LN10), max(cancelled, 0) + 40, floor=1.0), weights.sum()
        )

    def revise(self, values: np.ndarray, request: Request) -> bool:
        return self._revised(values[-1:], request)
