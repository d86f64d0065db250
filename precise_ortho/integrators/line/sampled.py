"""Any covariance: exact along one direction, and scrambled Sobol points across it.

Each replicate is an unbiased law of its own, so their spread gives the standard error.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from flint import arb

from ...models.geometry import Geometry, log_shares, log_sum_exp
from ...models.model import Model
from ...precision.arithmetic import DOUBLES, floats, objects
from ...runtime.caching import cached_property
from ..laws.gridding import Cells, condensed, power_sums
from ..laws.mixture import Mixture
from ..protocol import Band, Law, Quantity, Request, Rule, is_tail_value
from .frame import Surface
from .roots import line_values

REPLICATES = 16
_SECONDS_PER_ENTRY = 7e-8
_SHARE_OF_BUDGET = 1 / 20
_SLAB_ENTRIES = 1 << 18
_KEPT_ENTRIES = 1 << 21  # A replicate keeps its lines for later values if they take no more than 16 MB.
_CENTRAL_RADIUS = 3.0
_MODE_NATS = 20.0
_MAX_SHOULDERS = 24


class Lines:
    """How to lay the lines for one part of the distribution: their direction, and where to centre the points."""

    def __init__(self, surface: Surface, shares: np.ndarray, modes: np.ndarray) -> None:
        gradient = surface.loadings @ (shares @ surface.loadings)
        # Terms that fall along the line make it graze the surface, which gives the density a heavy tail.
        grazes = shares @ np.minimum(gradient, 0) < -0.02 * shares @ np.maximum(gradient, 0)
        least_cosine = surface.common_direction[1] / 3 if grazes and surface.common_direction[1] > 1e-3 else -2.0
        axes = surface.axes(shares, least_cosine)
        self.loadings, self.centres = surface.loadings @ axes, modes @ axes[:, 1:]
        # A mode's share of the points is mostly its likelihood, but none is left unvisited.
        likelihoods = np.exp(log_shares(-(modes**2).sum(axis=1) / 2))
        self.shares = 0.8 * likelihoods + 0.2 / len(modes)


class Sampler:
    """What the replicates share."""

    def __init__(self, model: Model, budget: float) -> None:
        self.geometry: Geometry = model.geometry
        self.surface = Surface(self.geometry.log_medians, model.factor.doubles)
        self.tau, self.rest = model.factor.split(DOUBLES)
        affordable = budget * _SHARE_OF_BUDGET / (REPLICATES * (model.size + 8) * _SECONDS_PER_ENTRY)
        self.points = 2 ** min(max(math.floor(math.log2(affordable)), 8), 26)
        self.seconds = self.points * REPLICATES * (model.size + 8) * _SECONDS_PER_ENTRY
        self._tail_lines: dict[float, Lines] = {}

    @cached_property
    def central(self) -> Lines:
        shares = np.exp(log_shares(self.geometry.log_medians + self.geometry.variances / 2))
        return Lines(self.surface, shares, np.zeros((1, self.surface.loadings.shape[1])))

    def lines(self, quantity: Quantity, z: float) -> Lines:
        is_tail = is_tail_value(quantity, z)
        radius = float(self.geometry.radius(z))
        if not is_tail or radius < (_CENTRAL_RADIUS if z < 0 else _CENTRAL_RADIUS / 2):
            return self.central
        # Nearby points share their lines, so that the search for a quantile sees one smooth function.
        cell = self.geometry.width / 2
        anchor = round(z / cell) * cell
        if anchor not in self._tail_lines:
            modes = self.surface.modes(anchor, _MODE_NATS)
            likelihoods = np.exp(log_shares(-(modes**2).sum(axis=1) / 2))
            if len(self._tail_lines) > 32:
                self._tail_lines.clear()
            shares = likelihoods @ self.surface.shares(modes)
            if anchor > 0:
                # On the way to a mode, the search passes the shoulders where one term alone is large.
                modes = np.vstack([modes, self.surface.modes(anchor, _MODE_NATS, turns=2)[:_MAX_SHOULDERS]])
            self._tail_lines[anchor] = Lines(self.surface, shares, modes)
        return self._tail_lines[anchor]


class Replicate(Law):
    def __init__(self, sampler: Sampler, seed: np.random.SeedSequence) -> None:
        self._sampler, self._seed = sampler, seed
        self._central_slabs: list[tuple[np.ndarray, np.ndarray]] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_central_slabs": []}

    def _normals(self, dimensions: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Slabs of standard normal points, each with one more uniform number."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        sobol = qmc.Sobol(dimensions + 1, rng=np.random.default_rng(self._seed.generate_state(4)))
        slab = min(self._sampler.points, 2 ** int(math.log2(_SLAB_ENTRIES / (dimensions + 1))))
        for _ in range(self._sampler.points // slab):
            # Sobol points are multiples of 2^-30, so half a step keeps them off 0.
            uniforms = sobol.random(slab) + 2.0**-31
            yield ndtri(uniforms[:, :-1]), uniforms[:, -1]

    def _slabs(self, lines: Lines) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for points, choices in self._normals(lines.centres.shape[1]):
            ratios = np.ones(len(points))
            if lines.centres.any():
                points += lines.centres[np.searchsorted(np.cumsum(lines.shares)[:-1], choices)]
                exponents = points @ lines.centres.T - (lines.centres**2).sum(axis=1) / 2 + np.log(lines.shares)
                ratios = np.exp(-log_sum_exp(exponents))
            yield ratios / self._sampler.points, self._sampler.geometry.log_medians + points @ lines.loadings[:, 1:].T

    def _value(self, quantity: Quantity, z: float) -> float:
        sampler = self._sampler
        lines = sampler.lines(quantity, z)
        slabs: Iterable[tuple[np.ndarray, np.ndarray]] = self._slabs(lines)
        if lines is sampler.central and sampler.points * len(lines.loadings) <= _KEPT_ENTRIES:
            slabs = self._central_slabs = self._central_slabs or list(slabs)
        return math.fsum(
            weights @ line_values(quantity, offsets, lines.loadings[:, 0], z, DOUBLES) for weights, offsets in slabs
        )

    def values(self, quantity: Quantity, z: np.ndarray) -> np.ndarray:
        return objects(arb(self._value(quantity, point)) for point in floats(z))

    def rule(self, band: Band) -> Rule:
        sampler, request = self._sampler, Request(25.0, 10.0, doubles=True)
        weights = np.exp(sampler.geometry.log_medians / 2)[:, None]
        loadings = sampler.rest @ np.linalg.svd(weights * sampler.rest, full_matrices=False)[2].T
        cells = Cells.resolving(
            float(band.frequency(band.high)), request.nats, band.high - band.low, sampler.points / 40, 300
        )
        centres = (
            log_sum_exp(sampler.geometry.log_medians + points @ loadings.T)
            for points, _ in self._normals(loadings.shape[1])
        )
        sums = (power_sums(np.full(len(slab), 1 / sampler.points), slab, cells, DOUBLES) for slab in centres)
        return Mixture(Rule(*condensed(sum(sums, next(sums)), cells, request.balls), arb(sampler.tau)), request).rule(
            band
        )
