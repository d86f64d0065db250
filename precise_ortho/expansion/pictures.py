"""What a picture of an expansion shows."""

import numpy as np

from ..distributions.float_values import FloatValues
from ..distributions.pictures import plot_grids
from ..plots.charts import Curve, Panel
from ..precision.arithmetic import LN10, Balls, floats, log_sizes, objects
from ..precision.results import from_mpf
from .series import Series
from .sources import Source, SumSource
from .truncation import bulk_of_reference


def expansion_panels(series: Series, source: Source, known_digits: int) -> list[Panel]:
    def curve(x: np.ndarray) -> np.ndarray:
        with Balls(4 * series.known_digits + 60) as ar:
            return floats(series.partial_densities(ar.array(x), range(series.order, series.order + 1), ar)[0])

    truths: list[list[Curve]] = [[], []]
    if isinstance(source, SumSource):
        values = FloatValues(source.distribution.solver)
        bulk, wide = (grid[grid > 0] for grid in plot_grids(values))
        truths = [[Curve("true density", x, values.at_points("density", x)[0].value, "truth")] for x in (bulk, wide)]
        shown = truths[1][0].y > 1e-16 * truths[1][0].y.max()
        wide, truths[1] = wide[shown], [Curve("true density", wide[shown], truths[1][0].y[shown], "truth")]
    else:
        bulk = wide = bulk_of_reference(series)[0]
    sizes = log_sizes(objects(map(from_mpf, series.coefficients))) / LN10
    orders = np.flatnonzero(sizes > -known_digits)
    return [
        Panel("Density", "x", [Curve("series", bulk, curve(bulk)), *truths[0]]),
        Panel(
            "Tails", "x", [Curve("|series|", wide, np.abs(curve(wide))), *truths[1]], series.is_on_positives, log_y=True
        ),
        Panel("Decay of the coefficients", "k", [Curve("", orders, sizes[orders], "dots")], y_label="log10 |a_k|"),
    ]
