"""The report's charts, as inline SVG."""

from __future__ import annotations

import io
import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from pl_consensus.io.results.folder import LogRow
from pl_consensus.model.network import Network
from pl_consensus.model.status import Status
from pl_consensus.report.layout import Link, positions

LEVEL_COLOURS = ("#2f3b47", "#e69f00", "#c00000")
_SIGNS = LinearSegmentedColormap.from_list("signs", ["#d55e00", "#d4d4d4", "#0060a8"])
_BLUE, _ORANGE = "#0060a8", "#d55e00"
WIDTH = 10.0
# These grow steadily. Errors fall by orders of magnitude, and get a logarithmic axis.
_COUNTS = frozenset({"samples", "readings", "consensus", "messages"})
_MOST_LABELS = 110
_MOST_LABELS_OF_MANY = 20
_MOST_INTERVALS = 30


def literal(text: str, longest: int = 24) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def svg(figure: Figure) -> str:
    """A figure as an element of the page."""
    text = io.StringIO()
    # The browser draws the text, so a glyph that Matplotlib's own font lacks is no matter.
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "0"}), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def tidy(axes: Any, title: str, x_label: str) -> None:
    """The look that all the charts share."""
    axes.set_title(title, fontsize=11, loc="left")
    axes.set_xlabel(x_label)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def network_figure(
    network: Network, links: Sequence[Link], levels: Mapping[str, int], measure: str
) -> Figure:
    """Sensors coloured by health, and links by sign and strength."""
    where = positions(network)
    count = len(network.sensors)
    points = np.array([where[name] for name in network.sensors])
    wide, tall = np.ptp(points, axis=0) + 1
    figure = Figure(
        (WIDTH, float(np.clip(8.5 * tall / wide, 2.5, 5.5 if count < 30 else 9))),
        constrained_layout=True,
    )
    axes: Any = figure.add_subplot()
    drawn = sorted(links, key=lambda link: abs(np.nan_to_num(link.strength)))
    pieces = [
        (link, pair)
        for link in drawn
        for pair in itertools.combinations(link.estimate.parameter.sensors, 2)
    ]
    strengths = np.nan_to_num([link.strength for link, _ in pieces])
    reach = float(np.quantile(np.abs(strengths), 0.95)) if strengths.any() else 1.0
    norm = Normalize(-(reach or 1.0), reach or 1.0, clip=True)
    thickest = float(np.clip(30 / count**0.5, 1.4, 6))
    if pieces:
        lines = LineCollection(
            [[where[a], where[b]] for _, (a, b) in pieces],
            colors=_SIGNS(norm(strengths)),
            linewidths=thickest * (0.2 + 1.6 * np.abs(norm(strengths) - 0.5)),
            linestyles=["-" if link.estimate.status is Status.OK else ":" for link, _ in pieces],
        )
        axes.add_collection(lines)
        figure.colorbar(ScalarMappable(norm, _SIGNS), ax=axes, shrink=0.6, label=measure)
    level = np.array([levels.get(name, 0) for name in network.sensors])
    size = np.clip(2500 / count, 5, 90) * np.where(level > 0, max(1.5, count / 80), 1)
    axes.scatter(*points.T, s=size, c=[LEVEL_COLOURS[each] for each in level], zorder=2, lw=0)
    named = list(network.sensors)
    if count > _MOST_LABELS:
        troubled = (name for name in named if levels.get(name))
        named = sorted(troubled, key=lambda name: -levels[name])[:_MOST_LABELS_OF_MANY]
    box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
    for name in named:
        look = {"fontsize": 11 if count < 30 else 8, "ha": "center", "bbox": box}
        axes.annotate(
            literal(name),
            where[name],
            (0, 7 if count < 30 else 4),
            textcoords="offset points",
            **look,
        )
    axes.margins(0.06)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    return figure


def network_chart(
    network: Network, links: Sequence[Link], levels: Mapping[str, int], measure: str
) -> str:
    """`network_figure` for the page."""
    return svg(network_figure(network, links, levels, measure))


def interval_chart(links: Sequence[Link], measure: str) -> str:
    """The strongest links by name, and beside them all the links if there are more."""
    known = sorted(
        (link for link in links if np.isfinite(link.strength)), key=lambda link: link.strength
    )
    top = sorted(
        sorted(known, key=lambda link: -abs(link.strength))[:_MOST_INTERVALS],
        key=lambda link: link.strength,
    )
    figure = Figure((WIDTH, 1.3 + 0.19 * len(top)), constrained_layout=True)
    groups = [top] if len(top) == len(known) else [top, known]
    for axes, group in zip(np.atleast_1d(figure.subplots(1, len(groups))), groups, strict=True):
        strengths, margins = np.array([link[1:] for link in group]).T
        colours = np.where(strengths < 0, _ORANGE, _BLUE)
        rank = np.arange(len(group))
        named = group is top
        axes.hlines(
            rank,
            strengths - margins,
            strengths + margins,
            colours,
            lw=1.5 if named else 0.7,
            alpha=0.55,
        )
        axes.scatter(strengths, rank, s=16 if named else 2, c=colours, zorder=2, lw=0)
        axes.axvline(0, color="grey", lw=0.8)
        # One wide interval, as of a separated pair, must not flatten all the others.
        reach = (
            np.nan_to_num(np.minimum(margins, 0.3 * np.abs(strengths).max()))
            + 0.03 * np.abs(strengths).max()
            + 1e-9
        )
        axes.set_xlim(min(0, (strengths - reach).min()), max(0, (strengths + reach).max()))
        axes.set_ylim(-1, len(group))
        axes.set_yticks(rank if named else [])
        if named:
            labels = [
                " | ".join(literal(s, 16) for s in link.estimate.parameter.sensors[:4])
                for link in group
            ]
            axes.set_yticklabels(labels, fontsize=9)
        tidy(
            axes,
            f"All {len(known)}" if len(group) == len(known) else f"The {len(top)} strongest",
            measure,
        )
    return svg(figure)


def series_chart(
    panels: Sequence[tuple[str, str, Sequence[float], Mapping[str, Sequence[float]]]],
) -> str:
    """Panels side by side, each a title, an x label, x values and named lines."""
    figure = Figure((WIDTH, 2.9), constrained_layout=True)
    for index, (title, x_label, x, lines) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), index)
        log = not _COUNTS.issuperset(lines)
        for (label, y), colour in zip(lines.items(), (_BLUE, _ORANGE), strict=False):
            shown = np.where(np.array(y) > 0, y, np.nan) if log else y
            axes.plot(x, shown, color=colour, label=label, marker="." if len(x) < 80 else "")
        if log and any(np.any(np.array(y) > 0) for y in lines.values()):
            axes.set_yscale("log")
            # The usual labels are mathematics, whose parser is slow to load.
            axes.yaxis.set_major_formatter(LogFormatter())
            axes.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
        if len(lines) > 1:
            axes.legend(frameon=False)
        axes.set_xlim(0, max(x) * 1.02 + 1e-9)
        tidy(axes, title, x_label)
    return svg(figure)


def label_axis(axes: Any, axis: Mapping[str, Any]) -> None:
    """Mark the x axis with times or with the numbers of rows."""
    axes.set_xticks([place for place, _ in axis["ticks"]])
    labels = [label for _, label in axis["ticks"]]
    if axis["name"] == "time":
        labels = [label.replace("T", " ") for label in labels]
    axes.set_xticklabels([literal(label, 27) for label in labels], fontsize=8)


def in_recording(text: str, entry: Mapping[str, Any]) -> str:
    """A text about an event or an excerpt, with its recording if there are several."""
    return f"{text} in {entry['recording']}" if "recording" in entry else text


def draw_excerpt(axes: Any, excerpt: Mapping[str, Any]) -> None:
    """Readings, predictions, their 95% band and the gaps."""
    keys = ("readings", "predicted", "spreads")
    readings, predicted, spreads = np.array([excerpt[key] for key in keys], float)
    rows = np.arange(len(readings))
    edges = np.flatnonzero(np.diff(np.r_[0, np.isnan(readings), 0])).reshape(-1, 2)
    spans = [(rows[0] + begin - 0.5, end - begin) for begin, end in edges]
    whole = axes.get_xaxis_transform()
    axes.broken_barh(spans, (0, 1), transform=whole, color="#f4e3c4", lw=0, label="gap")
    band = (predicted - 1.96 * spreads, predicted + 1.96 * spreads)
    axes.fill_between(rows, *band, color=_BLUE, alpha=0.2, lw=0, label="95% band")
    axes.plot(rows, predicted, color=_BLUE, lw=1, label="prediction")
    axes.plot(rows, readings, ".", color=LEVEL_COLOURS[0], ms=3, label="reading")
    axes.margins(x=0.005)
    label_axis(axes, excerpt["axis"])


def prediction_chart(excerpts: Sequence[Mapping[str, Any]]) -> str:
    """A panel for each excerpt."""
    figure = Figure((WIDTH, 0.6 + 1.8 * len(excerpts)), constrained_layout=True)
    for index, excerpt in enumerate(excerpts, 1):
        axes = figure.add_subplot(len(excerpts), 1, index)
        draw_excerpt(axes, excerpt)
        title = literal(in_recording(excerpt["sensor"], excerpt), 60)
        tidy(axes, title, excerpt["axis"]["name"] * (index == len(excerpts)))
        if index == 1:
            axes.legend(ncol=4, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.97))
    return svg(figure)


def progress_chart(log: Sequence[LogRow]) -> str:
    """Samples, error and disagreement over time."""
    columns = dict(zip(LogRow._fields, zip(*log, strict=True), strict=True))
    titles = {
        "samples": "Samples",
        "error": "Squared error",
        "disagreement": "Disagreement (a gap is 0)",
    }
    shown = [name for name in titles if name != "error" or np.isfinite(columns[name]).any()]
    return series_chart([(titles[n], "seconds", columns["time"], {n: columns[n]}) for n in shown])


def traffic_chart(log: Sequence[LogRow]) -> str:
    """Bytes and messages sent so far."""
    times = [row.time for row in log]
    megabytes = {
        "readings": [row.reading_bytes / 1e6 for row in log],
        "consensus": [(row.bytes - row.reading_bytes) / 1e6 for row in log],
    }
    messages = {"messages": [row.messages for row in log]}
    panels = [
        ("Megabytes sent", "seconds", times, megabytes),
        ("Messages sent", "seconds", times, messages),
    ]
    return series_chart(panels)
