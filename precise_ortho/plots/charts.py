"""Draw curves into panels. Matplotlib loads on first use, and no window or global state is involved."""

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..precision.errors import InputError
from ..runtime.atomic import write_atomically

FORMATS = ("png", "svg", "pdf")
PathLike = str | os.PathLike[str]
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.3},
    "truth": {"color": "black", "linestyle": "--", "linewidth": 1},
    "dots": {"linestyle": "", "marker": ".", "markersize": 4},
}


@dataclass(frozen=True)
class Curve:
    label: str
    x: np.ndarray
    y: np.ndarray
    style: str = "line"
    """"line", "truth" (dashed and black), "dots", or "bars" (x holds the edges)."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False
    y_label: str = ""


def chart_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"the plot file {os.fspath(path)} must end in .{', .'.join(FORMATS[:-1])} or .{FORMATS[-1]}")
    return suffix


def draw(title: str, panels: Sequence[Panel], path: PathLike | None = None, columns: int = 3) -> Any:
    """A Matplotlib Figure, also saved to `path` if one is given."""
    file_format = None if path is None else chart_format(path)
    from matplotlib.figure import Figure

    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure: Any = Figure(
        figsize=(4.8 * columns, (4.6 if len(panels[0].curves) > 4 else 3.7) * rows + 0.3), layout="constrained"
    )
    # Labels may come from a user's file, so a dollar sign must never start a formula.
    figure.suptitle(title, parse_math=False)
    for position, panel in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, position), panel)
    figure._repr_png_ = partial(_rendered, figure, "png")
    if path is not None and file_format is not None:
        write_atomically(path, _rendered(figure, file_format))
    return figure


def _rendered(figure: Any, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=100)
    return buffer.getvalue()


def _draw_panel(axes: Any, panel: Panel) -> None:
    from matplotlib.ticker import NullFormatter

    handles = []
    for curve in panel.curves:
        y = np.where(curve.y > 0, curve.y, np.nan) if panel.log_y else curve.y
        if curve.style == "bars":
            handles.append(axes.stairs(y, curve.x, fill=True, color="0.82"))
        else:
            handles += axes.plot(curve.x, y, **_STYLES[curve.style])
    if panel.log_x:
        axes.set_xscale("log")
        if np.divide(*axes.get_xlim()) < 0.2:
            axes.xaxis.set_minor_formatter(NullFormatter())
    if panel.log_y and any((curve.y > 0).any() for curve in panel.curves):
        axes.set_yscale("log")
    axes.set_title(panel.title, parse_math=False, fontsize="medium")
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label, parse_math=False)
    axes.grid(alpha=0.25)
    if len(handles) > 1 and all(curve.label for curve in panel.curves):
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2} if len(handles) > 4 else {}
        for text in axes.legend(handles, [curve.label for curve in panel.curves], fontsize=8, **place).get_texts():
            text.set_parse_math(False)
