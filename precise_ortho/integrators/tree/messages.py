"""The Laplace transform of a tree. Each node's table, times a normal kernel, is its message to the parent."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...precision.arithmetic import DOUBLES, LN2, Arithmetic, Array, Balls, floats
from ...runtime.progress import tracked
from ..inversion.grid import turning_grid
from .shape import Sampling, Shape
from .tables import Table, Tables, power, product

_BLOCK_ROWS, _BLOCK_ENTRIES = 32, 40_000  # The least and the most of a kernel that one matrix product takes.
_KEPT = 4  # Grids, tables and kernels. Like nodes mostly follow each other.

Site = tuple[int, int, int]
"""A merged node, a kind of term, and the sign of its loading."""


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


class _Sent(NamedTuple):
    message: Table
    siblings: Table | None
    """The product of the messages that its parent had by then."""
    below: Table | None


class Messages:
    """One pass. Run it inside the tables' arithmetic."""

    def __init__(self, shape: Shape, sampling: Sampling, tables: Tables) -> None:
        self._shape, self._sampling, self._tables, self._ar = shape, sampling, tables, tables.ar
        columns = (column.tolist() for column in shape.grids(sampling)[:3])
        self._keys: list[tuple[Any, ...]] = [
            (node.terms, low, high, tuple(bases[: 1 + (k == 0)]))
            for k, (node, low, high, bases) in enumerate(zip(shape.nodes, *columns))
        ]
        self._keys.append(())  # Of a root's parent.
        self._links, self._spreads, self._medians, self._deviations = node_parameters(shape, self._ar.bits)
        self._grid = lru_cache(_KEPT)(self._new_grid)
        self._own_table = lru_cache(_KEPT)(self._new_table)
        self._kernel = lru_cache(_KEPT)(self._new_kernel)

    def transform(self) -> tuple[Array, int]:
        """The values that the sampling asks for, over a power of 2, and its exponent."""
        whole = self._inwards(None)
        return self._tables.numbers(whole.values[0]), int(whole.exponents[0])

    def weighted_transforms(self) -> dict[Site | None, tuple[Array, int]]:
        """The same under None. For each site, two rows: with the weight T, and with T (X - mu), for its term T."""
        nodes, tables, keys, sent = self._shape.nodes, self._tables, self._keys, dict[int, _Sent]()
        whole = self._inwards(sent)
        found: dict[Site | None, tuple[Array, int]] = {None: (tables.numbers(whole.values[0]), int(whole.exponents[0]))}
        one = tables.empty(1, self._sampling.columns)
        one[:] = tables.real(self._ar.array([1]))[:, None]
        # All that a node sees, apart from the children that are still to be visited.
        seen, last_children = {-1: Table(one, np.zeros(1, dtype=int))}, {n.parent: k for k, n in enumerate(nodes)}
        for k, node in tracked(enumerate(nodes), "tree", len(nodes)):
            message, siblings, below = sent.pop(k)
            outside = seen.pop(node.parent)
            if node.copies > 1:
                outside = product(outside, power(message, node.copies - 1, tables), tables)
            if last_children[node.parent] != k:
                seen[node.parent] = product(outside, message, tables)
            outside = outside if siblings is None else product(outside, siblings, tables)
            scores, centres = self._ends(keys[k], keys[node.parent], node.link)
            order = np.argsort(floats(centres))
            table = self._sent(
                Table(outside.values[order], outside.exponents[order]), self._blocks(centres[order], scores)
            )
            table = product(table, self._own_table(keys[k], node.link), tables)
            if below is not None:
                seen[k], table = table, product(table, below, tables)
            for kind, sign, _ in node.terms:
                found[k, kind, sign] = self._weighted(
                    table, self._grid(keys[k]).scores * (self._deviations[kind] * sign), kind
                )
        return found

    def _weighted(self, table: Table, moves: Array, kind: int) -> tuple[Array, int]:
        ar, tables = self._ar, self._tables
        terms = ar.exp(moves) * self._medians[kind]
        rows, weights = [], np.array([terms, terms * moves])
        sizes = np.frexp(floats(weights))[1]
        top = int((sizes + table.exponents).max())
        for row, size in zip(weights * ar.array(np.ldexp(1.0, -sizes)), sizes):
            shifts = np.maximum(size + table.exponents - top, -(2**20)).astype(np.int32)
            rows.append(tables.numbers(tables.mixed(tables.real(row)[None, :], shifts[None], table.values)[0]))
        return np.array(rows), top

    def _inwards(self, sent: dict[int, _Sent] | None) -> Table:
        nodes, tables, keys = self._shape.nodes, self._tables, self._keys
        received: dict[int, Table] = {}
        for k in tracked(range(len(nodes) - 1, -1, -1), "tree"):
            node = nodes[k]
            table, below = self._own_table(keys[k], node.link), received.pop(k, None)
            table = table if below is None else product(table, below, tables)
            message = self._sent(table, self._kernel(keys[k], keys[node.parent], node.link))
            copies, earlier = power(message, node.copies, tables), received.get(node.parent)
            received[node.parent] = copies if earlier is None else product(earlier, copies, tables)
            if sent is not None:
                sent[k] = _Sent(message, earlier, below)
        return received[-1]

    def _new_grid(self, key: tuple[Any, ...]) -> Grid:
        (terms, low, high, bases), ar = key, self._ar
        if len(bases) == 2:
            return _plane(bases, high, self._ar)
        kinds, signs, counts = np.array(terms, dtype=int).reshape(-1, 3).T
        levels = self._medians[kinds] * self._ar.array(counts)
        slopes = self._deviations[kinds] * self._ar.array(signs)
        z, widths = turning_grid(levels, slopes, low, high, bases[0], self._sampling.frequency, ar)
        sums = (ar.expm1 if self._sampling.centre else ar.exp)(np.outer(z, slopes)).dot(levels)
        return Grid(z, z[:, None], widths, ar.array(sums))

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

    def _ends(self, key: tuple[Any, ...], parent_key: tuple[Any, ...], link: int) -> tuple[Array, Array]:
        """A node's points, and its means given its parent's, in standard deviations given the parent."""
        centres = self._grid(parent_key).positions.dot(self._links[link]) if parent_key else self._ar.zeros(1)
        return self._grid(key).scores / self._spreads[link], centres / self._spreads[link]

    def _new_kernel(self, key: tuple[Any, ...], parent_key: tuple[Any, ...], link: int) -> list[_Block]:
        return self._blocks(*self._ends(key, parent_key, link))

    def _blocks(self, scores: Array, centres: Array) -> list[_Block]:
        """Of exp(-(score - centre)^2 / 2), with a row for each centre. The scores ascend."""
        tables = self._tables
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
def node_parameters(shape: Shape, bits: int) -> tuple[Array, Array, Array, Array]:
    """Each node's link and its standard deviation given the parent, and each term's median and that of its log."""
    # 1 - link^2 cancels.
    with Balls(bits + 40 - math.log2(shape.gaps.min())) as ar:
        model, links = shape.model, shape.tree.links(ar)
        spreads, deviations = ar.sqrt(1 - (links * links).sum(axis=1)), ar.sqrt(model.covariance.diagonal())
        convert = floats if bits == DOUBLES.bits else ar.mid
        return convert(links), convert(spreads), convert(ar.exp(model.log_medians(ar))), convert(deviations)


def _plane(bases: tuple[float, float], radius: float, ar: Arithmetic) -> Grid:
    steps = 2 * math.pi / np.array(bases)
    first, second = (np.arange(-(count := int(radius / step)), count + 1) for step in steps)
    indices = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
    distances = np.hypot(*(indices * steps).T)
    positions = ar.array(indices[np.argsort(distances)[: (distances <= radius).sum()]]) * ar.array(steps)
    width = ar.number(steps[0]) * steps[1] / ar.sqrt(2 * ar.pi)
    zeros = ar.zeros(len(positions))
    return Grid(ar.sqrt((positions * positions).sum(axis=1)), positions, zeros + width, zeros)
