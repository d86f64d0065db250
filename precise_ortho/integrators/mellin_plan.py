"""Steps, ranges and precision of the Mellin integrator, chosen in doubles from bounds on each error."""

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.quadrature import exact_step, trapezoid_frequency
from ..parameters.geometry import Geometry
from ..precision.arithmetic import LN2, Array, operation_seconds

_DAMPINGS = np.array([1, 2, 3, 4, 6, 9, 13, 20, 30, 45, 70, 100, 150, 230, 350, 500])
_MAX_TABLE_BITS = 8e8


@dataclass(frozen=True)
class Columns:
    """X_i = m_i + sd_i N_i + loading_i F + a normal of variance `common`, for the distinct terms, in doubles."""

    shares: np.ndarray
    sds: np.ndarray
    loadings: np.ndarray
    counts: np.ndarray
    common: float


@dataclass(frozen=True)
class Plan:
    damping: int
    """c, the real part of s."""
    top_frequency: float
    transform_nats: float
    """M(s) is needed to this absolute accuracy."""
    support: tuple[float, float]
    step: float
    """Of u = log theta; the period in z is `fft_length` such steps."""
    fft_length: int
    first: int
    count: int
    """u runs over `count` steps from step number `first`."""
    table_bits: int
    weight_bits: int
    term_frequencies: np.ndarray
    term_reaches: np.ndarray
    factor_step: float
    factor_reach: float
    seconds: float


def _log_gamma_size(c: Array, t: Array) -> Array:
    """Stirling's ln |Gamma(c + it)|."""
    return (c - 0.5) * np.log(np.hypot(c, t)) - t * np.arctan2(t, c) - c + 0.95


def _smooth_length(least: float) -> int:
    return min(odd * 2 ** max(0, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5))


def plan(columns: Columns, geometry: Geometry, absolute_nats: float, smoothness: float) -> Plan | None:
    """The cheapest plan for a transform that decays like that of a normal with standard deviation `smoothness`."""
    reach = geometry.reach(absolute_nats)
    low, high = float(geometry.low(reach)), float(geometry.high(reach))
    c, common = _DAMPINGS.astype(float), columns.common
    # By Jensen, M(c) is at most that of a normal with this variance, apart from the common part.
    variance = (columns.counts * (columns.shares * columns.sds) ** 2).sum()
    variance += (columns.counts * columns.shares * columns.loadings).sum() ** 2
    transform_nats = absolute_nats + c * high + 3
    top = np.sqrt(2 * transform_nats + 8 + c**2 * max(variance + common, 0)) / smoothness

    # Gamma(s) M(s) is what is summed, so its small size at large t sets the absolute accuracy.
    t = top * np.linspace(0, 1, 17)[:, None]
    sum_nats = transform_nats + 8 - (_log_gamma_size(c, t) - common * (c**2 - t**2) / 2).min(axis=0)
    log_size = c**2 * variance / 2
    alias = np.maximum(top, 10.0)
    for _ in range(12):
        alias = np.maximum(top, alias + (_log_gamma_size(c, alias) + log_size + sum_nats) / np.arctan2(alias, c))
    steps = 2 * np.pi / (top + alias)

    lefts, rights = -sum_nats / c, np.log(np.abs(sum_nats) + c + 10)
    for _ in range(12):
        room = np.maximum(sum_nats + c * rights, 10.0)
        spent = np.linspace(0, 0.999, 24)[:, None]
        rights = (np.log(room * (1 - spent)) + np.sqrt(2 * room * spent * variance)).max(axis=0)
    table_bits = (sum_nats + c * rights + math.log(columns.counts.sum())) / LN2 + 16

    periods = np.full(len(c), high - low)
    for _ in range(8):
        periods = high - geometry.low(np.sqrt(2 * (absolute_nats + c * periods)) + 0.5)

    # The nodes of a term are a measure of their own, so they need only the accuracy of M, not that of the sums.
    node_nats = transform_nats + log_size + common * c**2 / 2 + max(-common, 0) * top**2 / 2 + 8
    node_nats += math.log(columns.counts.sum())
    tilts = c * columns.shares[:, None] * columns.sds[:, None]
    reaches = (np.sqrt(2 * node_nats) + tilts) * columns.sds[:, None]
    frequencies = top + trapezoid_frequency(node_nats, 1 / columns.sds[:, None] ** 2, 2.0)
    factor_reaches = np.sqrt(2 * node_nats) + c * math.sqrt(variance)
    factor_steps, rows = np.ones(len(c)), np.ones(len(c))
    if columns.loadings.any():
        strip = 2.0 / max(np.ptp(columns.loadings), 1e-9)
        factor_steps = 2 * np.pi / (top * columns.loadings.max() + trapezoid_frequency(node_nats, 1.0, strip))
        rows = 2 * factor_reaches / factor_steps

    counts, subdivisions = (rights - lefts) / steps, np.maximum(1, 1.4 * frequencies * steps / (2 * np.pi))
    lengths = (counts + 4 * reaches / steps) * subdivisions
    weight_bits = (node_nats + (tilts * reaches / columns.sds[:, None]).max(axis=0)) / LN2 + 8
    each = operation_seconds(table_bits)
    products = lengths * (table_bits + weight_bits) * 2.5e-9 + counts * (4e-7 + each * (1 + 2 * np.log2(columns.counts))[:, None])
    weights = reaches * frequencies / np.pi * 14 * operation_seconds(weight_bits)
    table = (lengths.max(axis=0) + 2 * factor_reaches * columns.loadings.max() / steps) * (20 + table_bits / 60) * each
    fft = periods / steps * np.log2(periods / steps + 2) * 6 * each + top * periods / (2 * np.pi) * 500 * operation_seconds(node_nats / LN2)
    seconds = rows * (products + weights + 6e-5).sum(axis=0) + table + fft + 0.001
    seconds[~(lengths.max(axis=0) * (table_bits + 600) + 2 * periods / steps * (table_bits + 600) < _MAX_TABLE_BITS)] = np.inf
    best = int(np.argmin(seconds))
    if not np.isfinite(seconds[best]):
        return None
    step = exact_step(2 * np.pi / steps[best])
    return Plan(
        damping=int(c[best]),
        top_frequency=float(top[best]),
        transform_nats=float(transform_nats[best]),
        support=(low, high),
        step=step,
        fft_length=_smooth_length(periods[best] / step),
        first=math.floor(lefts[best] / step),
        count=math.ceil((rights[best] - lefts[best]) / step) + 2,
        table_bits=math.ceil(table_bits[best]),
        weight_bits=math.ceil(weight_bits[best]),
        term_frequencies=frequencies[:, best],
        term_reaches=reaches[:, best],
        factor_step=exact_step(2 * np.pi / factor_steps[best]),
        factor_reach=float(factor_reaches[best]) if columns.loadings.any() else 0.0,
        seconds=float(seconds[best]),
    )
