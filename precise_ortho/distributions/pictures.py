"""What a picture of the distribution shows."""

import numpy as np

from ..plots.charts import Curve, Panel
from ..precision.errors import InputError
from .float_values import FloatValues

_POINTS = 300


def plot_grids(values: FloatValues) -> tuple[np.ndarray, np.ndarray]:
    """Points over the bulk, equally spaced, and out into both tails, equally spaced in the log."""
    if values.solver.axis is None:
        raise InputError("S has no variance, so it has no density to plot")
    offset, scale, width = values.solver.axis
    if not 1e-150 < scale < 1e150 or offset > 1e9 * scale * width:
        raise InputError("S is too large, too small or too narrow to plot in floats")
    low, high = values.at_levels([1e-4, 0.99 if width > 0.3 else 0.9999], "q")[0].value
    bulk = np.linspace(0 if low < high / 5 else low, high, _POINTS)
    return bulk, offset + scale * np.exp(np.linspace(values.solver.reach(6.0)[0], values.solver.reach(5.5)[1], _POINTS))


def distribution_panels(values: FloatValues) -> list[Panel]:
    bulk, wide = plot_grids(values)
    density = Curve("density", bulk, values.at_points("density", bulk)[0].value)
    lower, upper = (values.at_points(quantity, wide)[0].value for quantity in ("cdf", "sf"))
    shown = np.minimum(lower, upper) > 1e-12
    tails = [Curve("P(S ≤ x)", wide[shown], lower[shown]), Curve("P(S > x)", wide[shown], upper[shown])]
    return [Panel("Density", "x", [density]), Panel("Tails", "x", tails, log_x=True, log_y=True)]
