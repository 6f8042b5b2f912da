"""The report's plots. Each is an empty element with its data, which `assets/page.js` draws."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from pl_consensus.formats.clock import ROW, Axis
from pl_consensus.report.events import Entry, named_by, sort_of, span_of

# A longer line is thinned. It is about twice a laptop's width in pixels.
_MOST_POINTS = 2000


def _plot(kind: str, **content: Any) -> str:
    data = json.dumps({"type": kind, **content}, separators=(",", ":"), allow_nan=False)
    # In single quotes, since JSON is full of double ones.
    attribute = escape(data, quote=False).replace("'", "&#39;")
    return f"<div class=\"plot\" data-plot='{attribute}'></div>"


def _shade(event: Entry) -> list[Any]:
    return [sort_of(event), *span_of(event).values]


def excerpt_plot(excerpt: Entry, unit: str, events: Sequence[Entry] = ()) -> str:
    """A sensor's readings against its predictions, with some events shaded."""
    series = {key: excerpt[key] for key in ("readings", "predicted", "spreads")}
    when = excerpt.get("when")
    if when is None:  # Release 0.2.0 gave the slot at which it begins.
        slot_to_row = events[0]["first_row"] - events[0]["slots"][0] if events else 1
        first = excerpt["first"] + slot_to_row
        when = Axis(ROW, list(range(first, first + len(excerpt["readings"]))))._asdict()
    return _plot("readings", when=when, unit=unit, events=list(map(_shade, events)), **series)


def explorer(traces: Entry, units: Mapping[str, str], events: Sequence[Entry]) -> str:
    """Every sensor of every recording. It opens at the first of the events."""
    sensors = traces["sensors"]
    recordings = [part["recording"] for part in traces["parts"]]
    shades = [
        {
            "recording": event.get("recording", ""),
            "sensors": named_by(event),
            "shade": _shade(event),
        }
        for event in events
    ]
    first = {"sensor": 0, "part": 0}
    if shades:
        first["sensor"] = sensors.index(events[0]["sensor"])
        first["part"] = recordings.index(shades[0]["recording"])
    return _plot(
        "explorer",
        sensors=sensors,
        units=[units.get(name, "") for name in sensors],
        parts=traces["parts"],
        events=shades,
        first=first,
    )


def line_plot(
    when: Axis, lines: Mapping[str, Sequence[float]], *, logarithmic: bool = False
) -> str:
    """One or two named lines. A logarithmic axis leaves a gap for a 0."""
    stride = math.ceil(len(when.values) / _MOST_POINTS)
    least = 0 if logarithmic else -math.inf

    def shown(values: Sequence[float]) -> list[float | None]:
        return [value if least < value < math.inf else None for value in values[::stride]]

    return _plot(
        "lines",
        when=Axis(when.kind, list(when.values[::stride]))._asdict(),
        lines=[{"label": label, "values": shown(values)} for label, values in lines.items()],
        logarithmic=logarithmic and any(any(shown(values)) for values in lines.values()),
    )
