"""Draw curves into panels. Matplotlib loads on first use, and no window or global state is involved."""

import io
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..precision.errors import InputError
from ..runtime.atomic import write_atomically
from .grids import LARGEST

FORMATS = ("png", "svg", "pdf")
PathLike = str | os.PathLike[str]
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.5},
    "truth": {"color": "black", "linestyle": "--", "linewidth": 1},
    "faint": {"color": "0.8", "linestyle": "-", "linewidth": 0.8, "zorder": 1.8},
    "dots": {"linestyle": "", "marker": "o", "markersize": 3, "zorder": 1.9},
    "dashes": {"linestyle": "", "marker": "_", "color": "black"},
}
# Okabe and Ito's colours, which the colour-blind can tell apart, with violet, grey and brown for yellow and black.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5d3a9b", "#666666", "#8c510a")
_DASHES = ("-", "-", "-.", "-.", (0, (5, 1)), (0, (5, 1)), (0, (1, 1)))
_MOST_NAMED_MARKS = 5
_HIGHEST = 1e250  # A diverged series must not overflow on its way to the page.


class Curve(NamedTuple):
    label: str
    """Curves with one label have one look in all panels, and one entry in the legend."""
    x: np.ndarray
    y: np.ndarray
    style: str = "line"
    """A key of _STYLES, or "bars", for which x holds the edges."""


class Panel(NamedTuple):
    title: str
    x_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    marks: Sequence[float] | np.ndarray = ()
    log_y: bool = False
    y_label: str = ""
    y_bounds: tuple[float, float] = (-np.inf, np.inf)
    """The axis goes no farther, so that a curve that runs away does not flatten the others."""


def chart_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"the plot file {os.fspath(path)} must end in .{', .'.join(FORMATS[:-1])} or .{FORMATS[-1]}")
    return suffix


def draw(title: str, panels: Sequence[Panel], path: PathLike | None = None, columns: int = 3) -> Any:
    """A Matplotlib Figure of the panels that show something, also saved to `path` if one is given."""
    file_format = None if path is None else chart_format(path)
    from matplotlib.figure import Figure

    panels = [panel for panel in panels if any(np.isfinite(_shown(curve, panel)).any() for curve in panel.curves)]
    columns = 2 if len(panels) == 4 else min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure: Any = Figure(figsize=(4.8 * max(columns, 2), 3.2 * rows + 1.2), layout="constrained")
    # Labels may come from a user's file, so a dollar sign must never start a formula.
    figure.suptitle(title, parse_math=False)
    coloured = [curve.label for panel in panels for curve in panel.curves if curve.style in ("line", "dots")]
    looks = {label: i for i, label in enumerate(dict.fromkeys(coloured))}
    legend: dict[str, Any] = {}
    for position, panel in enumerate(panels, 1):
        legend |= _draw_panel(figure.add_subplot(rows, columns, position), panel, looks)
    labels = sorted(filter(None, legend), key=lambda label: label.startswith("marked"))
    place = {"loc": "outside lower center", "ncols": 3 if len(labels) > 4 else 4, "handlelength": 3, "frameon": False}
    if labels:
        for text in figure.legend([legend[label] for label in labels], labels, fontsize=9, **place).get_texts():
            text.set_parse_math(False)
    figure._repr_png_ = partial(_rendered, figure, "png")
    if path is not None and file_format is not None:
        write_atomically(path, _rendered(figure, file_format))
    return figure


def _rendered(figure: Any, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=100)
    return buffer.getvalue()


def _shown(curve: Curve, panel: Panel) -> np.ndarray:
    y = np.clip(curve.y, -_HIGHEST, _HIGHEST)
    return np.where(y > 0, y, np.nan) if panel.log_y else y


def _draw_panel(axes: Any, panel: Panel, looks: dict[str, int]) -> dict[str, Any]:
    """Returns the entries for the legend."""
    axes.set_yscale("log" if panel.log_y else "linear")
    if not panel.log_x:
        axes.ticklabel_format(axis="x", useOffset=False)
        is_narrow = np.ptp(panel.curves[0].x) < 1e-3 * np.abs(panel.curves[0].x).max()  # Its ticks have many digits.
        axes.locator_params(axis="x", nbins=4 if is_narrow else 7, steps=[1, 2, 4, 5, 10])
        if panel.curves[0].x.dtype.kind == "i":
            axes.locator_params(axis="x", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    elif min(panel.marks, default=1) > 1 / LARGEST:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(panel.curves[0].x[0])))
        axes.xaxis.get_major_locator().set_params(numticks=7)
    entries = {}
    for curve in panel.curves:
        if curve.style == "bars":
            entries[curve.label] = axes.stairs(curve.y, curve.x, fill=True, color="0.82")
        else:
            i = looks.get(curve.label, 0)
            look = {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}
            entries[curve.label] = axes.plot(curve.x, _shown(curve, panel), **look | _STYLES[curve.style])[0]
    axes.dataLim.intervaly = np.clip(axes.dataLim.intervaly, *panel.y_bounds)
    axes.set_ylim(axes.get_ylim())
    named = ", ".join(f"{mark:.10g}" for mark in panel.marks)
    for mark in panel.marks:
        label = f"marked: {named}" if len(panel.marks) <= _MOST_NAMED_MARKS else "marked points"
        entries[label] = axes.axvline(mark, color="crimson", linestyle=":", linewidth=1.3)
    axes.set_title(panel.title, parse_math=False, fontsize="medium")
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label, parse_math=False)
    axes.grid(alpha=0.25)
    return entries
