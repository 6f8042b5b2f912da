"""Draws the panels of the paper's figures."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pl_consensus.report.panels import REGIONS, Panel, Point

# Okabe and Ito's palette, which stays distinct under colour blindness.
_PALETTE = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#000000")
_MARKERS = "sv^Dox"
_REGION_COLOURS = ("#7fcdb4", "#eb9b66", "#ffffff")
# Drawn whole, linear-uniform would flatten the other lines. The CSV files have all of it.
_TOPS = {"fig2b": 1.5, "fig2c": 3.2}
_PANEL_INCHES = (4.6, 3.9)


def _draw_map(axes: Any, points: Sequence[Point]) -> None:
    xs, ys = np.unique([p.x for p in points]), np.unique([p.y for p in points])
    cells = np.zeros((len(ys), len(xs)))
    for point in points:
        cells[np.searchsorted(ys, point.y), np.searchsorted(xs, point.x)] = REGIONS.index(
            point.series
        )
    axes.pcolormesh(
        xs, ys, cells, cmap=ListedColormap(_REGION_COLOURS), vmin=0, vmax=2, shading="nearest"
    )
    keys = [Patch(fc=c, ec="grey", label=r) for c, r in zip(_REGION_COLOURS, REGIONS, strict=True)]
    axes.legend(
        handles=keys, fontsize=8, loc="upper left" if xs[0] > 0 else "lower center", framealpha=0.9
    )


def _draw_lines(axes: Any, points: Sequence[Point]) -> None:
    kinds = list(dict.fromkeys(point.kind for point in points))
    both = len(kinds) > 1
    keys = []
    for index, series in enumerate(dict.fromkeys(point.series for point in points)):
        look: dict[str, Any] = {"color": _PALETTE[index], "ms": 4, "lw": 1.3}
        keys.append(Line2D([], [], label=series, marker=_MARKERS[index], **look))
        for kind in kinds:
            line = sorted((p.x, p.y) for p in points if (p.series, p.kind) == (series, kind))
            axes.plot(
                *zip(*line, strict=True),
                ls="--" if both and kind == "empirical" else "-",
                marker="" if both and kind == "exact" else _MARKERS[index],
                **look,
            )
    if both:
        keys.append(Line2D([], [], color="grey", ls="-", label="exact"))
        keys.append(Line2D([], [], color="grey", ls="--", label="empirical"))
    axes.legend(handles=keys, fontsize=8)
    axes.grid(alpha=0.25)


def draw(results: Sequence[tuple[Panel, Sequence[Point]]], path: Path) -> None:
    """Save panels side by side as one PNG file."""
    columns = 2 if len(results) == 4 else len(results)
    rows = len(results) // columns
    figure = Figure((_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), constrained_layout=True)
    for index, (panel, points) in enumerate(results, 1):
        axes = figure.add_subplot(rows, columns, index)
        (_draw_map if points[0].kind == "region" else _draw_lines)(axes, points)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set(**{f"{axis}scale": "log" for axis in panel.logarithmic})
        if top := _TOPS.get(panel.name):
            axes.set_ylim(1, top)
            axes.set_xlabel(f"{panel.x_label} (linear-uniform leaves the frame)")
        axes.set_title(f"({panel.name[-1]}) {panel.title}", fontsize=10)
    figure.savefig(path, dpi=110, metadata={"Software": None})
