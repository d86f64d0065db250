"""Gauss-Legendre panels, and the step that the trapezoid rule needs."""

import math
from functools import lru_cache

import numpy as np
from flint import arb

from ..precision.arithmetic import DOUBLE_BITS, DOUBLES, Arithmetic, Array, Balls, Floats, floats
from .chebyshev import on_panels

PANEL_NODES = 10


@lru_cache(maxsize=32)
def _legendre(count: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    with Balls(max(bits, 64)) as ar:
        rule = ar.mid(np.array([arb.legendre_p_root(count, k, weight=True) for k in range(count)][::-1], dtype=object))
    rule = floats(rule) if bits == DOUBLE_BITS else rule
    return rule[:, 0], rule[:, 1]


def legendre_panels(lows: Array, highs: Array, count: int, ar: Arithmetic) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, one row a panel."""
    nodes, weights = _legendre(count, ar.bits)
    return on_panels(nodes, lows, highs), ((highs - lows) / 2)[:, None] * weights


def log_quadrature(edges: np.ndarray, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in ln x up to `high`, and their weights for an integral over ln x."""
    edges = np.unique(np.minimum(edges, high))
    nodes, weights = legendre_panels(edges[:-1], edges[1:], PANEL_NODES, DOUBLES)
    return nodes.ravel(), weights.ravel()


def trapezoid_frequency(nats: float, curvature: float | Floats, strip: float | Floats = math.inf) -> Floats:
    """2 pi / step for an error exp(-nats), if the integrand grows like exp(curvature y^2 / 2) for |Im| = y < strip."""
    shift = np.minimum(np.sqrt(2 * nats / curvature), strip)
    return nats / shift + curvature * shift / 2


def exact_step(frequency: float) -> float:
    """2 pi / frequency, rounded down to 10 bits so that all its multiples are exact doubles."""
    mantissa, exponent = math.frexp(2 * math.pi / frequency)
    return math.ldexp(math.floor(mantissa * 1024), exponent - 10)
