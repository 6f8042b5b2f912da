"""The part of the report that shows the events, worst first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pl_consensus.model.network import SEPARATOR
from pl_consensus.report.charts import (
    WIDTH,
    draw_excerpt,
    in_recording,
    label_axis,
    literal,
    svg,
    tidy,
)

_COLOURS = {
    "spike": "#c00000",
    "offset": "#d55e00",
    "noise": "#8e44ad",
    "stuck": "#009e73",
    "silent": "#8a949e",
    "unusual": "#e69f00",
}
_MOST_SENSORS = 30
Entry = Mapping[str, Any]


def described(event: Entry) -> str:
    """The kind and the size, and who else it might be."""
    sizes = {"spike": " of {:+.3g}", "offset": " of {:+.3g}", "noise": " of {:.3g}"}
    size = "" if event["size"] is None else sizes.get(event["fault"], "").format(event["size"])
    if not event["could_be"]:
        return f"{event['fault']}{size}"
    others = event["could_be"].replace(SEPARATOR, ", ")
    return f"{event['fault']}{size}, here or at {others}"


def rows_of(event: Entry) -> str:
    """Like `rows 3 to 40`, or `rows 3 to 40 in drive_2`."""
    first, last = event["first_row"], event["last_row"]
    rows = f"row {first:,}" if first == last else f"rows {first:,} to {last:,}"
    return in_recording(rows, event)


def timeline(events: Sequence[Entry], slots: Sequence[int], axis: Entry) -> str:
    """A line for each sensor, in the order of its worst event."""
    sensors = list(dict.fromkeys(event["sensor"] for event in events))[:_MOST_SENSORS]
    figure = Figure((WIDTH, 1.0 + 0.24 * len(sensors)), constrained_layout=True)
    axes = figure.add_subplot()
    for line, sensor in enumerate(sensors):
        own = [event for event in reversed(events) if event["sensor"] == sensor]
        bars = [
            (first - slots[0] - 0.5, last - first + 1) for first, last in (e["slots"] for e in own)
        ]
        colours = [_COLOURS[event["fault"]] for event in own]
        # The outline keeps an event of one row visible.
        axes.broken_barh(bars, (line - 0.3, 0.6), color=colours, lw=2)
    axes.set_yticks(range(len(sensors)))
    axes.set_yticklabels([literal(name, 36) for name in sensors], fontsize=9)
    axes.set(xlim=(-1, slots[1] - slots[0] + 1), ylim=(len(sensors) - 0.4, -0.6))
    kinds = [
        Patch(color=c, label=k) for k, c in _COLOURS.items() if any(e["fault"] == k for e in events)
    ]
    axes.legend(handles=kinds, ncol=6, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.98))
    label_axis(axes, axis)
    tidy(axes, "", axis["name"])
    return svg(figure)


def event_figure(events: Sequence[Entry]) -> Figure:
    """Each event's readings against their predictions, two events to a line."""
    columns = min(2, len(events))
    lines = -(-len(events) // columns)
    figure = Figure((WIDTH, 0.4 + 2.0 * lines), constrained_layout=True)
    for index, event in enumerate(events, 1):
        axes = figure.add_subplot(lines, columns, index)
        draw_excerpt(axes, event["excerpt"])
        limits, colour = axes.get_xlim(), _COLOURS[event["fault"]]
        during = np.array(event["slots"]) - event["excerpt"]["first"] + [-0.5, 0.5]
        axes.axvspan(*during, color=colour, alpha=0.13, lw=2, label="alarm")
        axes.set_xlim(limits)
        tidy(
            axes,
            literal(in_recording(f"{event['sensor']}: {described(event)}", event), 56),
            event["excerpt"]["axis"]["name"] * (index > len(events) - columns),
        )
    figure.axes[0].legend(
        ncol=5,
        frameon=False,
        loc="lower left",
        bbox_to_anchor=(-0.02, 1.13),
        fontsize=8,
        columnspacing=1,
    )
    return figure
