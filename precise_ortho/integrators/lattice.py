"""Any covariance of small rank: the trapezoid rule on a lattice in a ball, after the common normal is split off."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..numerics.quadrature import trapezoid_frequency
from ..parameters.geometry import log_sum_exp
from ..precision.arithmetic import DOUBLES, Arithmetic, Array, Balls, operation_seconds
from ..runtime.parallel import run_jobs
from .gridding import Cells, PowerSums, condensed, power_sums
from .mixture import Mixture, regrid_step, regridded
from .protocol import UNDERFLOW_NATS, Integrator, Law, Request, Rule

MAX_DIMENSIONS = 4
_SLAB_NODES = 40_000
_MAX_JOBS = 16
# Nodes lighter than the error allowed by less than this factor lose nothing in doubles.
_DOUBLE_NATS = 27.0
_MAX_HELD_NODES = 1_000_000


@dataclass(frozen=True)
class Plan:
    basis: np.ndarray
    """Columns generate the lattice. The entries are short, so that |y|^2 of every node is an exact double."""
    radius: float
    fine_radius: float
    """Nodes beyond it are summed in doubles."""
    nodes: float
    cells: Cells | None
    regrids: bool
    seconds: float


class Lattice(Integrator):
    name = "lattice"
    fits_band = True

    @property
    def mismatch(self) -> float:
        return self.model.factor.mismatch

    def seconds(self, request: Request) -> float:
        plan = self._plan(request)
        return plan.seconds if plan else math.inf

    def _plan(self, request: Request) -> Plan | None:
        if self.model.factor.rank > MAX_DIMENSIONS + 1 or (request.doubles and request.absolute_nats > UNDERFLOW_NATS):
            return None
        tau, loadings = self.model.factor.split(DOUBLES)
        dimensions = loadings.shape[1]
        if dimensions > MAX_DIMENSIONS or (tau == 0 and request.band is None):
            return None
        if dimensions == 0:
            return Plan(np.zeros((0, 0)), 0, 0, 1, None, False, 0.0)
        frequency = float(request.band.frequency(request.band.high)) if request.band else math.inf
        radius = self.geometry.reach(request.absolute_nats) + dimensions / 8
        quantum = 2.0 ** (math.ceil(math.log2(radius)) - 25)
        basis = np.round(_basis(loadings, tau, frequency, request) / quantum) * quantum
        cell_volume = abs(np.linalg.det(basis))
        if np.abs(basis).max(axis=0).min() < 64 * quantum or cell_volume == 0:
            return None
        nodes = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1) * radius**dimensions / cell_volume
        span = float(self.geometry.high(radius) - self.geometry.low(radius))
        grid_nodes = span / regrid_step(tau, request.nats) if tau else math.inf
        regrids = grid_nodes < 3 * nodes + 500 and grid_nodes < 200_000
        node_cost = 60 + 0.6 * math.sqrt(request.absolute_nats * request.nats)
        if tau:
            frequency = min(frequency, math.sqrt(2 * request.depth + request.nats) / tau)
        mixes = request.absolute_nats < UNDERFLOW_NATS
        fine_radius = math.sqrt(radius**2 - 2 * _DOUBLE_NATS) if mixes and radius > 8 else radius
        fine_radius = -1.0 if request.doubles else fine_radius
        fine_nodes = nodes * (max(fine_radius, 0) / radius) ** dimensions
        # Every job also hands back its own copy of the power sums.
        output_cost = (20 if request.doubles else node_cost) + 15 * min(nodes / _SLAB_NODES, _MAX_JOBS)
        cells: Cells | None = Cells.resolving(frequency, request.nats, span, fine_nodes + nodes / 40, output_cost)
        assert cells is not None
        if not mixes:
            cells = cells._replace(fine_powers=cells.powers)
        held = span / cells.width * cells.powers
        if held > nodes:
            cells, held, fine_radius = None, nodes, -1.0 if request.doubles else radius
        operations = fine_nodes * (
            2 * self.model.size + 16 + (2 * cells.fine_powers if cells else request.balls.bits / 50)
        )
        each = operation_seconds(request.balls.bits)
        if cells is None and request.band is None and held * output_cost * each > 2:
            # At hundreds of digits, gridding costs more than many values from the nodes themselves.
            regrids = False
        if held > _MAX_HELD_NODES * 200 / (request.balls.bits + 200):
            return None
        operations += held * (output_cost if regrids else 100 + request.balls.bits / 20)
        seconds = operations * each + nodes * 2e-7 + 0.002
        return Plan(basis, radius, fine_radius, nodes, cells, regrids, seconds)

    def build(self, request: Request) -> Law:
        plan = self._plan(request)
        assert plan is not None
        with request.balls as ar:
            tau, loadings = self.model.factor.split(ar)
            log_medians = self.model.log_medians(ar)
            if not plan.basis.size:
                return Mixture(Rule(ar.array([1]), log_medians, tau), request)
            steps = ar.mid(ar.matmul(loadings, ar.array(plan.basis)))
            rows = _rows(plan.basis, plan.radius)
            if plan.cells is None:
                parts = list(_nodes(rows, plan, log_medians, steps, ar))
                weights, centres = (ar.array(np.concatenate(columns)) for columns in list(zip(*parts))[:2])
            else:
                groups = _split_evenly(rows, max(plan.nodes / _MAX_JOBS, _SLAB_NODES))
                jobs = [(group, plan, log_medians, steps, ar) for group in groups]
                sums = run_jobs(_power_sums, jobs, request.workers, plan.seconds, "lattice")
                weights, centres = condensed(sum(sums, next(sums)), plan.cells, ar)
            rule = Rule(weights / weights.sum(), centres, tau)
            return regridded(rule, request, request.arithmetic) if plan.regrids else Mixture(rule, request)


def _needed_frequency(moves: np.ndarray, spreads: np.ndarray, tau: float, frequency: float, request: Request) -> Array:
    """Along unit vectors that move the logs by `moves`. The log of a sum is singular where they spread by i pi."""
    largest, nats = np.abs(moves).max(axis=0), request.nats + 2
    strips = 0.93 * math.pi / np.maximum(spreads, 1e-30)
    needed = trapezoid_frequency(nats, 1.0, strips) + frequency * largest if frequency < math.inf else np.inf
    if tau:
        # Far in the left tail the integrand narrows.
        left_tail = math.sqrt(2 * (request.band.left_depth if request.band else request.depth)) * spreads**2 / (4 * tau)
        needed = np.minimum(needed, trapezoid_frequency(nats, 1 + np.maximum((largest / tau) ** 2, left_tail), strips))
    return needed


def _basis(loadings: np.ndarray, tau: float, frequency: float, request: Request) -> np.ndarray:
    """The dual of the root lattice A_d, stretched along the principal axes until every alias is small enough."""
    terms, dimensions = loadings.shape
    left, singular, right = np.linalg.svd(loadings - loadings.mean(axis=0), full_matrices=False)
    if terms == dimensions + 1 and tau:
        # Roots along the differences of the logs keep the singularities of their sum farthest from the aliases.
        roots = left[:-1] - left[1:]
    else:
        roots = np.linalg.cholesky(2 * np.eye(dimensions) - np.eye(dimensions, k=1) - np.eye(dimensions, k=-1))
    dual = roots * _needed_frequency(loadings @ right.T, singular * math.sqrt(2), tau, frequency, request) @ right
    aliases = np.array([k for k in product(range(-2, 3), repeat=dimensions) if any(k)]) @ dual
    lengths = np.linalg.norm(aliases, axis=1)
    moves = loadings @ (aliases / lengths[:, None]).T
    dual *= (_needed_frequency(moves, np.ptp(moves, axis=0), tau, frequency, request) / lengths).max()
    return 2 * math.pi * np.linalg.inv(dual)


def _ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the ranges [start, start + count) end to end, and the range that each number came from."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners], owners


def _rows(basis: np.ndarray, radius: float) -> np.ndarray:
    """The lattice points in the ball as rows: (count, first value of index 0, the other indices)."""
    triangle = np.linalg.qr(basis)[1]
    fixed, room = np.zeros((1, 0), dtype=np.int64), np.array([radius**2])
    for axis in reversed(range(len(basis))):
        pivot = triangle[axis, axis]
        middles, halves = -(fixed @ triangle[axis, axis + 1 :]) / pivot, np.sqrt(np.maximum(room, 0)) / abs(pivot)
        starts = np.ceil(middles - halves).astype(np.int64)
        counts = np.floor(middles + halves).astype(np.int64) + 1 - starts
        if axis:
            indices, owners = _ranges(starts, counts)
            fixed, room = (
                np.column_stack([indices, fixed[owners]]),
                room[owners] - (pivot * (indices - middles[owners])) ** 2,
            )
    pieces, owners = _ranges(0 * counts, -(-counts // _SLAB_NODES))
    skipped = pieces * _SLAB_NODES
    return np.column_stack([np.minimum(counts[owners] - skipped, _SLAB_NODES), starts[owners] + skipped, fixed[owners]])


def _split_evenly(rows: np.ndarray, nodes: float) -> list[np.ndarray]:
    return np.split(rows, np.flatnonzero(np.diff(np.cumsum(rows[:, 0]) // nodes)) + 1)


def _nodes(
    rows: np.ndarray, plan: Plan, log_medians: np.ndarray, steps: np.ndarray, ar: Balls
) -> Iterator[tuple[np.ndarray, np.ndarray, Arithmetic]]:
    """Weights and centres, a slab at a time."""
    float_medians, float_steps = DOUBLES.array(log_medians), DOUBLES.array(steps)
    for slab in _split_evenly(rows, _SLAB_NODES):
        along, owners = _ranges(slab[:, 1], slab[:, 0])
        indices = np.column_stack([along, slab[owners, 2:]]).astype(float)
        half_squares = ((indices @ plan.basis.T) ** 2).sum(axis=1) / 2
        fine = np.sqrt(2 * half_squares) <= plan.fine_radius * (1 + 1e-9)
        if not fine.all():
            yield np.exp(-half_squares[~fine]), log_sum_exp(float_medians + indices[~fine] @ float_steps.T), DOUBLES
        if fine.any():
            used_rows, row_of = np.unique(owners[fine], return_inverse=True)
            used_along, along_of = np.unique(along[fine], return_inverse=True)
            row_terms = ar.exp(log_medians + ar.array(slab[used_rows, 2:]).dot(steps[:, 1:].T))
            along_terms = ar.exp(np.outer(ar.array(used_along), steps[:, 0]))
            sums = (row_terms[row_of] * along_terms[along_of]).sum(axis=1)
            yield ar.exp(ar.array(-half_squares[fine])), ar.log(sums), ar


def _power_sums(rows: np.ndarray, plan: Plan, log_medians: np.ndarray, steps: np.ndarray, ar: Balls) -> PowerSums:
    assert plan.cells is not None
    with ar:
        totals: dict[int, PowerSums] = {}
        for weights, centres, arithmetic in _nodes(rows, plan, log_medians, steps, ar):
            part = power_sums(weights, centres, plan.cells, arithmetic)
            totals[arithmetic.bits] = totals[arithmetic.bits] + part if arithmetic.bits in totals else part
        # As balls, the sums that were taken in doubles add up without more rounding.
        parts = (PowerSums(part.cells, ar.array(part.sums)) for part in totals.values())
        return sum(parts, next(parts))
