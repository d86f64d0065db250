"""Any covariance of moderate rank: exact along one direction, and a graded product rule across it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import arb

from ...models.model import Model
from ...precision.arithmetic import DOUBLES, Arithmetic, objects, operation_seconds
from ...runtime.parallel import run_jobs, speed_up
from ..protocol import UNDERFLOW_NATS, Band, Integrator, Law, Quantity, Request, Rule, Unresolved, is_tail_value
from .frame import Surface, rotated
from .roots import line_values
from .tensor import Tensor, Trials, trial_anchors

MAX_RANK = 16
_MAX_JOBS = 16


@dataclass(frozen=True)
class Layout:
    axes: np.ndarray
    centre: np.ndarray
    radius: float
    trials: list[Trials]


class Graded(Integrator):
    name = "line"
    uses_factor = True
    pointwise = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._surface = Surface(self.geometry.log_medians, model.factor.doubles)
        self.layout = lru_cache(maxsize=256)(self._layout)

    def _layout(self, quantity: Quantity, z: float, mode_nats: int) -> Layout:
        surface = self._surface
        is_tail = is_tail_value(quantity, z)
        modes = surface.modes(z, mode_nats) if is_tail else np.zeros((1, self.model.factor.rank))
        squares = (modes**2).sum(axis=1)
        likelihoods = np.exp((squares[0] - squares) / 2)
        likelihoods /= likelihoods.sum()
        axes = surface.axes(likelihoods @ surface.shares(modes), surface.common_direction[1] / 3)
        across = modes @ axes[:, 1:]
        centre = likelihoods @ across
        loadings = surface.loadings @ axes
        if squares[0] > 2 * UNDERFLOW_NATS - 200:
            raise Unresolved

        def value(points: np.ndarray, weights: np.ndarray) -> float:
            offsets = surface.log_medians + (points + centre) @ loadings[:, 1:].T
            values = line_values(quantity, offsets, loadings[:, 0], z, DOUBLES)
            return float(weights @ (values * np.exp(-(points + centre / 2) @ centre)))

        anchors = np.vstack([trial_anchors(len(centre)), (across - centre)[: 8 * (len(modes) > 1)]])
        trials = []
        for axis, extent in enumerate(np.abs(across - centre).max(axis=0)):
            # Off the axis, each anchor counts by its likelihood relative to the centre.
            def trial(points: np.ndarray, weights: np.ndarray, axis: int = axis) -> np.ndarray:
                damping = np.exp(-((np.delete(points, axis, axis=1) ** 2).sum(axis=1)) / 2 * (len(modes) > 1))
                return np.array([math.log(max(value(points, weights * damping), 1e-320))])

            scale = trial(anchors, np.ones(len(anchors)))
            trials.append(Trials.along(axis, lambda *rule, f=trial, s=scale: f(*rule) - s, anchors, float(extent)))
        return Layout(axes, centre, math.sqrt(squares[0]), trials)

    def plan(self, quantity: Quantity, z: float, request: Request) -> tuple[Layout, Tensor, float]:
        layout = self.layout(quantity, z, 20 * math.ceil(request.first_nats / 20))
        tensor = Tensor.of(layout.trials, request)
        return layout, tensor, tensor.node_count() * _node_seconds(self.model, quantity == "stop_loss", request)

    def is_negligible(self, z: float, request: Request) -> bool:
        """Whether a search has strayed far down the left tail."""
        return request.searching and z < 0 and (self._surface.modes(z, 1.0)[0] ** 2).sum() / 2 > request.depth + 30

    def _within_depth(self, z: float, request: Request) -> float:
        """The point nearest to z at which a search would spend any work."""
        if not self.is_negligible(z, request):
            return z
        inner = 0.0
        for _ in range(16):
            middle = (z + inner) / 2
            z, inner = (middle, inner) if self.is_negligible(middle, request) else (z, middle)
        return inner

    def seconds(self, request: Request) -> float:
        if request.band is not None or self._surface.common_direction[1] < 1e-3:
            return math.inf
        ends = {self._within_depth(float(z), request) for z in (request.points.min(), request.points.max())}
        try:
            return len(request.points) * (max(self.plan(request.quantity, z, request)[2] for z in ends) + 0.03)
        except Unresolved:
            return math.inf

    def build(self, request: Request) -> Law:
        return _GradedLaw(self, request)


def _node_seconds(model: Model, needs_means: bool, request: Request) -> float:
    if request.doubles:
        return (model.size * (0.7e-7 + 0.3e-7 * needs_means) + 4e-7) + model.factor.rank * model.size * 3e-9
    operations = model.size * (35 + 50 * needs_means + model.factor.rank) + 90
    return operations * operation_seconds(request.balls.bits) * (1 + request.balls.bits / 500)


class _GradedLaw(Law):
    def __init__(self, integrator: Graded, request: Request) -> None:
        self._integrator, self._request = integrator, request

    def rule(self, band: Band) -> Rule:
        raise Unresolved

    def values(self, quantity: Quantity, z: np.ndarray) -> np.ndarray:
        with self._request.balls:
            return objects(self._value(quantity, point.mid()) for point in z)

    def _value(self, quantity: Quantity, z: arb) -> arb:
        request, model, ar = self._request, self._integrator.model, self._request.arithmetic
        if quantity in ("cdf", "density") and self._integrator.is_negligible(float(z), request):
            return arb(0)
        layout, tensor, seconds = self._integrator.plan(quantity, float(z), request)
        if seconds > 2 * request.budget * speed_up(request.workers):
            raise Unresolved
        loadings = rotated(model.factor.loadings(ar), layout.axes, ar)
        log_medians = ar.array(model.log_medians(request.balls))
        parts = min(_MAX_JOBS, math.ceil(seconds * 2))
        jobs = [
            (quantity, ar.number(z), log_medians, loadings, layout.centre, tensor, ar, part, parts)
            for part in range(parts)
        ]
        return sum(map(arb, run_jobs(_partial_sum, jobs, request.workers, seconds, "lines")))


def _partial_sum(
    quantity: Quantity,
    z: arb,
    log_medians: np.ndarray,
    loadings: np.ndarray,
    centre: np.ndarray,
    tensor: Tensor,
    ar: Arithmetic,
    part: int,
    parts: int,
) -> arb:
    with ar:
        slabs = tensor.nodes(log_medians, loadings[:, 1:], centre, ar, part, parts)
        sums = [(weights * line_values(quantity, offsets, loadings[:, 0], z, ar)).sum() for weights, offsets in slabs]
        return math.fsum(sums) if ar.bits == 53 else sum(sums, arb(0))
