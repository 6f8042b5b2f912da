"""One event in words. An entry is one of the `worst` events in `summary.json`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pl_consensus.formats.clock import ROW, Axis
from pl_consensus.model.network import SEPARATOR
from pl_consensus.watchdog.verdicts import SUSPECT_NAMES

Entry = Mapping[str, Any]

#: The sorts of event, worst first.
SORTS = SUSPECT, UNUSUAL, SILENT = "suspect", "unusual", "silent"


def sort_of(event: Entry) -> str:
    """One of `SORTS`."""
    return SUSPECT if event["fault"] in SUSPECT_NAMES else event["fault"]


def named_by(event: Entry) -> list[str]:
    """Its sensor, and those in `could_be`."""
    return [event["sensor"], *filter(None, event["could_be"].split(SEPARATOR))]


def span_of(event: Entry) -> Axis:
    """Its first and its last moment. The results of release 0.2.0 have only its rows."""
    if "when" in event:
        return Axis(**event["when"])
    return Axis(ROW, [event["first_row"], event["last_row"]])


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
    first = event["first_row"]
    last = event["last_row"]
    rows = f"row {first:,}" if first == last else f"rows {first:,} to {last:,}"
    return in_recording(rows, event)


def in_recording(text: str, entry: Entry) -> str:
    """A text about an event or an excerpt, with its recording if there are several."""
    return f"{text} in {entry['recording']}" if "recording" in entry else text
