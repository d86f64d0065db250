"""The Laplace transform of a tree. Each node's table, times a normal kernel, is its message to the parent."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...precision.arithmetic import DOUBLES, LN2, Arithmetic, Array, Balls, floats
from ...runtime.progress import tracked
from .shape import Grids, Sampling, Shape
from .tables import Table, Tables, power, product

_BLOCK_ROWS, _BLOCK_ENTRIES = 32, 40_000  # The least and the most of a kernel that one matrix product takes.
_KEPT = 4  # Grids, tables and kernels. Like nodes mostly follow each other.
_START_POINTS = 200


class Grid(NamedTuple):
    scores: Array
    """Ascending values of the node's standard normal; for a pair of factors, their distances from 0."""
    positions: Array
    """A row for each point, and a column for each factor."""
    widths: Array
    terms: Array
    """The sum of the node's terms, less their share of the centre."""


class _Block(NamedTuple):
    rows: slice
    columns: slice
    mantissas: Any
    rough: Array
    exponents: Array


class Messages:
    """One pass. Run it inside the tables' arithmetic."""

    def __init__(self, shape: Shape, sampling: Sampling, tables: Tables) -> None:
        self._shape, self._sampling, self._tables, self._ar = shape, sampling, tables, tables.ar
        self._grids: Grids = shape.grids(sampling)
        self._links, self._spreads, self._medians, self._deviations = _parameters(shape, self._ar.bits)
        self._grid = lru_cache(_KEPT)(self._new_grid)
        self._own_table = lru_cache(_KEPT)(self._new_table)
        self._kernel = lru_cache(_KEPT)(self._new_kernel)

    def transform(self) -> tuple[Array, int]:
        """The values that the sampling asks for, over a power of 2, and its exponent."""
        nodes, tables, grids = self._shape.nodes, self._tables, self._grids
        keys = [
            (node.terms, low, high, tuple(bases[: 1 + (k == 0)]))
            for k, (node, low, high, bases) in enumerate(zip(nodes, *(column.tolist() for column in grids[:3])))
        ]
        received: dict[int, Table] = {}
        for k in tracked(range(len(nodes) - 1, -1, -1), "tree"):
            node = nodes[k]
            table = self._own_table(keys[k], node.link)
            if k in received:
                table = product(table, received.pop(k), tables)
            kernel = self._kernel(keys[k], keys[node.parent] if node.parent >= 0 else None, node.link)
            message = power(self._sent(table, kernel), node.copies, tables)
            earlier = received.get(node.parent)
            received[node.parent] = message if earlier is None else product(earlier, message, tables)
        return tables.numbers(received[-1].values[0]), int(received[-1].exponents[0])

    def _new_grid(self, key: tuple[Any, ...]) -> Grid:
        terms, low, high, bases = key
        if len(bases) == 2:
            return _plane(bases, high, self._ar)
        kinds, signs, counts = np.array(terms, dtype=int).reshape(-1, 3).T
        levels = self._medians[kinds] * self._ar.array(counts)
        slopes = self._deviations[kinds] * self._ar.array(signs)
        return _line(levels, slopes, low, high, bases[0], self._sampling, self._ar)

    def _new_table(self, key: tuple[Any, ...], link: int) -> Table:
        """Quadrature weights, with the kernel's constant, times exp(-s terms). The columns are a geometric sequence."""
        grid, ar, tables, (tilt, step, count, *_) = self._grid(key), self._ar, self._tables, self._sampling
        logs = grid.terms * -tilt
        weights = grid.widths / (self._spreads[link] * ar.sqrt(2 * ar.pi))
        whole = np.where(np.abs(floats(logs)) > 600, np.rint(floats(logs) / LN2), 0)
        weights = weights * ar.exp(logs - ar.array(whole) * ar.log(ar.number(2)))
        exponents = np.frexp(floats(weights))[1]
        values = tables.empty(len(weights), count)
        values[:, 0] = tables.real(weights * ar.array(np.ldexp(1.0, -exponents)))
        filled = 1
        while filled < count:
            more = min(filled, count - filled)
            values[:, filled : filled + more] = values[:, :more] * tables.turns(grid.terms * (step * filled))[:, None]
            filled += more
        return Table(values, whole.astype(np.int64) + exponents)

    def _new_kernel(self, key: tuple[Any, ...], parent_key: tuple[Any, ...] | None, link: int) -> list[_Block]:
        ar, tables, spread = self._ar, self._tables, self._spreads[link]
        scores = self._grid(key).scores / spread
        centres = (
            ar.zeros(1) if parent_key is None else self._grid(parent_key).positions.dot(self._links[link]) / spread
        )
        rough_scores, rough_centres, radius = floats(scores), floats(centres), self._sampling.radius
        starts = np.minimum(np.searchsorted(rough_scores, rough_centres - radius), len(scores) - 1)
        stops = np.maximum(np.searchsorted(rough_scores, rough_centres + radius), starts + 1)
        band = int((stops - starts).max())
        height = max(_BLOCK_ROWS, len(centres) * band // len(scores) // (1 if 2 * band > len(scores) else 2))
        height = max(1, min(height, _BLOCK_ENTRIES // band))
        own, theirs, blocks = tables.scores(scores), tables.scores(centres), []
        for rows in (slice(start, start + height) for start in range(0, len(centres), height)):
            columns = slice(starts[rows].min(), stops[rows].max())
            mantissas, exponents = tables.bells(own[None, columns] - theirs[rows, None])
            blocks.append(_Block(rows, columns, mantissas, np.maximum(tables.rough(mantissas), 0.5), exponents))
        return blocks

    def _sent(self, table: Table, kernel: list[_Block]) -> Table:
        tables, parts = self._tables, []
        firsts = tables.rough(table.values[:, 0])
        for block in kernel:
            # Each row of the kernel is scaled so that its sum over the first column comes out between 1/2 and 1.
            exponents = block.exponents + table.exponents[block.columns]
            tops = exponents.max(axis=1)
            shifts = np.maximum(exponents - tops[:, None], -(2**20)).astype(np.int32)
            gained = np.frexp(np.ldexp(block.rough, shifts) @ firsts[block.columns])[1]
            parts.append(
                Table(
                    tables.mixed(block.mantissas, shifts - gained[:, None], table.values[block.columns]), tops + gained
                )
            )
        if len(parts) == 1:
            return parts[0]
        exponents = np.concatenate([part.exponents for part in parts])
        values = tables.empty(len(exponents), self._sampling.columns)
        for block, part in zip(kernel, parts):
            values[block.rows] = part.values
        return Table(values, exponents)


@lru_cache(maxsize=4)
def _parameters(shape: Shape, bits: int) -> tuple[Array, Array, Array, Array]:
    """Each node's link and its standard deviation given the parent, and each term's median and that of its log."""
    # 1 - link^2 cancels.
    with Balls(bits + 40 - math.log2(shape.gaps.min())) as ar:
        model, links = shape.model, shape.tree.links(ar)
        spreads, deviations = ar.sqrt(1 - (links * links).sum(axis=1)), ar.sqrt(model.covariance.diagonal())
        convert = floats if bits == DOUBLES.bits else ar.mid
        return convert(links), convert(spreads), convert(ar.exp(model.log_medians(ar))), convert(deviations)


def _line(
    levels: Array, slopes: Array, low: float, high: float, base: float, sampling: Sampling, ar: Arithmetic
) -> Grid:
    """Points 2 pi apart in the phase base z + frequency (rising terms - falling terms), so dense where those turn."""
    gains = levels * ar.array(np.sign(floats(slopes)) * sampling.frequency)

    def phase(z: Array, gains: Array, slopes: Array, ar: Arithmetic) -> tuple[Array, Array]:
        moves = np.outer(z, slopes)
        return z * base + ar.expm1(moves).dot(gains), ar.exp(moves).dot(gains * slopes) + base

    trials = np.linspace(low, high, _START_POINTS)
    phases = phase(trials, floats(gains), floats(slopes), DOUBLES)[0]
    turns = np.arange(math.ceil(phases[0] / (2 * math.pi)), math.floor(phases[-1] / (2 * math.pi)) + 2)
    z = np.interp(turns * (2 * math.pi), phases, trials)
    # Newton's method doubles the bits from the 6 or so that the interpolation has.
    for _ in range(6):
        values, density = phase(z, floats(gains), floats(slopes), DOUBLES)
        z = z - (values - turns * (2 * math.pi)) / density
    z, targets = ar.array(z), ar.array(turns) * (2 * ar.pi)
    for _ in range(0 if ar.bits == DOUBLES.bits else math.ceil(math.log2(ar.bits / 36))):
        values, density = phase(z, gains, slopes, ar)
        z = ar.mid(z - (values - targets) / density)
    terms = (ar.expm1 if sampling.centre else ar.exp)(np.outer(z, slopes)).dot(levels)
    return Grid(z, z[:, None], 2 * ar.pi / ar.array(phase(z, gains, slopes, ar)[1]), ar.array(terms))


def _plane(bases: tuple[float, float], radius: float, ar: Arithmetic) -> Grid:
    steps = 2 * math.pi / np.array(bases)
    first, second = (np.arange(-(count := int(radius / step)), count + 1) for step in steps)
    indices = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
    distances = np.hypot(*(indices * steps).T)
    positions = ar.array(indices[np.argsort(distances)[: (distances <= radius).sum()]]) * ar.array(steps)
    width = ar.number(steps[0]) * steps[1] / ar.sqrt(2 * ar.pi)
    zeros = ar.zeros(len(positions))
    return Grid(ar.sqrt((positions * positions).sum(axis=1)), positions, zeros + width, zeros)
