"""Whether all is well, and what to do if not, from a `summary.json`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pl_consensus.report import coverage, words
from pl_consensus.report.events import SILENT, SUSPECT, UNUSUAL, Entry
from pl_consensus.report.incidents import sensors_of
from pl_consensus.watchdog.coverage import Watch

_UNJUDGED = (Watch.COMMAND.value, Watch.FEW_READINGS.value)


class Verdict(NamedTuple):
    """`level` is that of a diagnostic: 0 for well, 1 for a warning and 2 for an error."""

    level: int
    headline: str
    advice: str


def verdict_of(summary: Entry) -> Verdict:
    """The worst that is to be said."""
    events = summary["events"]["worst"]
    if summary["outcome"] == "failed":
        return Verdict(2, "The run failed.", "The notes say why.")
    if suspects := sensors_of(events, SUSPECT):
        return Verdict(
            2,
            f"Suspect: {words.listed(suspects)}.",
            "Check the hardware, unless something else explains it, like slip or a new load.",
        )
    if failing := [name for name, sensor in summary["sensors"].items() if sensor["level"] > 1]:
        cause = summary["sensors"][failing[0]]["health"]
        return Verdict(2, f"Not working: {words.listed(failing)}.", f"{failing[0]}: {cause}.")
    if sensors_of(events, UNUSUAL):
        return Verdict(
            1,
            "No sensor is suspect, but some readings were unusual.",
            "If nothing was wrong then, learn from this recording too.",
        )
    if silent := sensors_of(events, SILENT):
        headline = f"No sensor is suspect, but {words.listed(silent)} fell silent."
        return Verdict(1, headline, "Check the power, the link and the driver.")
    if warned := [name for name, sensor in summary["sensors"].items() if sensor["level"]]:
        cause = summary["sensors"][warned[0]]["health"]
        headline = f"No sensor is suspect, but {words.listed(warned)} ended with a warning."
        return Verdict(1, headline, f"{warned[0]}: {cause}.")
    watched = summary.get("watched")
    if watched and all(entry["watch"] in _UNJUDGED for entry in watched):
        return Verdict(1, "Nothing was judged.", "There are too few readings to learn thresholds.")
    if summary.get("judged_by_own_model"):
        advice = "These are the readings that it learnt from, so only a gross fault would show."
        return Verdict(0, "All is well.", advice)
    return Verdict(0, "All is well.", "")


def watch_sentence(entries: Sequence[Entry]) -> str:
    """Who is checked, of the lines of `sensors.csv`."""
    checked = [entry["sensor"] for entry in entries if coverage.is_checked(entry)]
    alone = sum(
        entry["watch"] in (Watch.UNCHECKED.value, Watch.CONSTANT.value) for entry in entries
    )
    if not checked:
        return (
            "No sensor is checked by others, so only unusual readings and silence can be noticed."
        )
    text = f"Others check {len(checked):,} of the {words.counted(len(entries), 'sensor')}"
    text += f": {words.listed(checked, 6)}." if len(checked) < len(entries) else "."
    if alone:
        text += f" For {alone:,} more, only unusual readings and silence can be noticed."
    return text
