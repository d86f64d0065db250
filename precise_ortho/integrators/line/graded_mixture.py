"""Means of smooth functions for a covariance of moderate rank: the common normal is exact, the rest a graded rule."""

import math
from dataclasses import replace

import numpy as np
from flint import arb

from ...models.geometry import log_sum_exp
from ...models.model import Model
from ...precision.arithmetic import DOUBLES, operation_seconds
from ..laws.gridding import Cells, condensed, power_sums
from ..laws.mixture import Mixture
from ..protocol import UNDERFLOW_NATS, Integrator, Law, Request, Rule
from .frame import rotated
from .tensor import Tensor, Trials, trial_anchors


def rough_mixture(weights: np.ndarray, logs: np.ndarray, tau: float, request: Request) -> Mixture:
    return Mixture(Rule(weights, log_sum_exp(logs), arb(tau)), request)


class GradedMixture(Integrator):
    name = "line"
    uses_factor = True
    parallel = False
    fits_band = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._tau, loadings = model.factor.split(DOUBLES)
        self._axes = np.linalg.svd(np.exp(self.geometry.log_medians / 2)[:, None] * loadings, full_matrices=False)[2].T
        self._loadings = loadings @ self._axes
        self._tried: tuple[object, list[Trials]] = (None, [])

    def _tensor(self, request: Request) -> Tensor:
        probe = request.probe
        assert probe is not None
        if self._tried[0] != probe:
            rough = replace(request, nats=32.0, doubles=True)

            def trial(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
                return probe(
                    rough_mixture(weights, self.geometry.log_medians + points @ self._loadings.T, self._tau, rough),
                    rough,
                )

            anchors = trial_anchors(len(self._axes))[[0, 1, 3]]
            # The functions grow in the tails, which moves their mass outwards.
            extent = min(math.sqrt(2 * (request.depth + 32)) - 8, 1.4)
            self._tried = probe, [Trials.along(axis, trial, anchors, extent) for axis in range(len(self._axes))]
        return replace(Tensor.of(self._tried[1], request), cut=request.absolute_nats + 1.7 * len(self._axes))

    def _cells(self, request: Request, nodes: float) -> Cells:
        assert request.band is not None
        band = request.band
        return Cells.resolving(float(band.frequency(band.high)), request.nats, band.high - band.low, nodes / 10, 300)

    def seconds(self, request: Request) -> float:
        if request.band is None or request.absolute_nats > UNDERFLOW_NATS:
            return math.inf
        each = self.model.size * (len(self._axes) * 3e-9 + 3e-8) + 3e-7
        if not request.doubles:
            each = (self.model.size * (len(self._axes) + 6) + request.nats / 2) * operation_seconds(request.balls.bits)
        return self._tensor(request).node_count() * each + 0.1

    def build(self, request: Request) -> Law:
        tensor, ar = self._tensor(request), request.arithmetic
        cells = self._cells(request, tensor.node_count())
        with request.balls as balls:
            tau, loadings = self.model.factor.split(ar)
            slabs = tensor.nodes(
                ar.array(self.model.log_medians(balls)),
                rotated(loadings, self._axes, ar),
                np.zeros(len(self._axes)),
                ar,
            )
            sums = (power_sums(weights, ar.log(ar.exp(logs).sum(axis=1)), cells, ar) for weights, logs in slabs)
            weights, centres = condensed(sum(sums, next(sums)), cells, balls)
            return Mixture(Rule(weights / weights.sum(), centres, arb(tau)), request)
