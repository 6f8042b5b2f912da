"""The report's second half: the model, the sensors' health, and how the fleet learnt."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

from pl_consensus.formats.clock import ELAPSED, Axis
from pl_consensus.formats.results.estimates import network_of
from pl_consensus.formats.results.folder import LogRow
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Family
from pl_consensus.model.status import MEANINGS, Status
from pl_consensus.report import words
from pl_consensus.report.console import NOT_A_DISTRIBUTION, size
from pl_consensus.report.events import Entry
from pl_consensus.report.layout import links
from pl_consensus.report.markup import MOST_ROWS_OPEN, folded, heading, paragraph, table
from pl_consensus.report.network import interval_picture, network_picture
from pl_consensus.report.plots import line_plot

_OUTCOMES = {
    "done": "Computed in one process.",
    "settled": "The fleet settled on all the data.",
    "interrupted": "The fleet was stopped; these are its estimates at that moment.",
    "running": "The fleet was still running when this was saved.",
    "failed": "The run failed; the notes say why.",
}


def model_sections(
    family: type[Family], estimates: Sequence[Estimate], summary: Entry, log: Sequence[LogRow]
) -> Iterator[str]:
    """The summary and the log may be empty."""
    network = network_of(estimate.parameter for estimate in estimates)
    ties = list(links(family, estimates))
    sensors = summary.get("sensors", {})
    yield heading("The model")
    yield _opening(estimates, summary)
    yield from _remarks(estimates, summary)
    yield paragraph(
        "A blue link joins sensors that move together, given all the others, and an orange one "
        "sensors that move apart. A thick link is strong, and a dotted one has a status other than "
        "ok. An amber or red sensor has a problem. Places follow the links, and are not a map.",
        "aside",
    )
    yield network_picture(network, ties, {name: each["level"] for name, each in sensors.items()})
    if known := [link for link in ties if math.isfinite(link.strength)]:
        yield f"<h3>The strongest links, by {escape(family.link_measure)}</h3>"
        yield paragraph("With 95% intervals, which allow for readings correlated in time.", "aside")
        yield interval_picture(known)
    yield folded(f"All {len(estimates):,} parameters", _estimate_table(estimates), opened=not ties)
    if sensors:
        yield from _health(sensors)
    if residuals := summary.get("admm_residuals"):
        rounds = Axis("round", list(range(1, len(residuals) + 1)))
        yield heading("Agreement")
        yield paragraph("How far neighbours still disagree after each round of ADMM.", "aside")
        yield line_plot(rounds, {"largest residual": residuals}, logarithmic=True)
    if log:
        yield from _history(log)


def _opening(estimates: Sequence[Estimate], summary: Entry) -> str:
    samples = max(estimate.samples for estimate in estimates)
    method = f" by {summary['method']}" if summary else ""
    text = f"{len(estimates):,} parameters{method}, from up to {samples:,} samples. "
    text += _OUTCOMES.get(summary.get("outcome", ""), "")
    if error := summary.get("error"):
        text += f" Squared error against the truth: {error:.3g}."
    return paragraph(text)


def _remarks(estimates: Sequence[Estimate], summary: Entry) -> Iterator[str]:
    if not summary.get("valid_distribution", True):
        yield paragraph(f"Warning: {NOT_A_DISTRIBUTION}.", "warning")
    statuses = Counter(each.status for each in estimates if each.status is not Status.OK)
    remarks = [f"{count} {status}: {MEANINGS[status]}" for status, count in statuses.items()]
    remarks += summary.get("notes", ())
    if remarks:
        items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
        yield f'<h3>Notes</h3><ul class="aside">{items}</ul>'


def _estimate_table(estimates: Sequence[Estimate]) -> str:
    rows = []
    for parameter, value, std_error, samples, status in estimates:
        low = value - 1.96 * std_error
        high = value + 1.96 * std_error
        estimate = f"{value:.5g}" if math.isfinite(value) else ""
        interval = f"{low:.5g} to {high:.5g}" if math.isfinite(low) else ""
        doubtful = status not in (Status.OK, Status.KNOWN)
        cells = [parameter.kind, parameter.label, estimate, interval, f"{samples:,}", status]
        rows.append((doubtful, cells))
    return table(["Kind", "Sensors", "Estimate", "95% interval", "Samples", "Status"], rows)


def _health(sensors: Mapping[str, Entry]) -> Iterator[str]:
    def table_of(names: Iterable[str]) -> str:
        rows = []
        for name in names:
            sensor = sensors[name]
            counters = sensor.get("counters", {}).items()
            counts = "; ".join(f"{key.replace('/', ' ')}: {count:,}" for key, count in counters)
            health = "Working normally" if sensor["health"] == "ok" else sensor["health"]
            rows.append((sensor["level"], [name, health, f"{sensor['samples']:,}", counts]))
        return table(["Sensor", "Health", "Samples", "Counted"], rows)

    ill = [name for name, sensor in sensors.items() if sensor["level"]]
    ill.sort(key=lambda name: -sensors[name]["level"])
    yield heading("Health")
    total = words.counted(len(sensors), "sensor")
    yield paragraph(f"Working normally: {len(sensors) - len(ill):,} of {total}.")
    if ill:
        yield table_of(ill[:MOST_ROWS_OPEN])
    if len(ill) < len(sensors) or len(ill) > MOST_ROWS_OPEN:
        yield folded("Every sensor", table_of(sensors))


def _history(log: Sequence[LogRow]) -> Iterator[str]:
    log = [row for row in log if math.isfinite(row.time)]
    when = Axis(ELAPSED, [row.time for row in log])
    errors = {"disagreement": [row.disagreement for row in log]}
    if any(math.isfinite(row.error) for row in log):
        errors = {"squared error": [row.error for row in log], **errors}
    yield heading("Learning over time")
    yield paragraph(
        "Disagreement is the largest difference between two neighbours' estimates of one "
        "parameter, and its line breaks off where it is 0. The error is shown where the true model "
        "is known.",
        "aside",
    )
    yield line_plot(when, errors, logarithmic=True)
    yield line_plot(when, {"samples": [row.samples for row in log]})
    yield heading("Traffic")
    yield paragraph(
        f"{log[-1].messages:,.0f} messages, {size(log[-1].bytes)}, from sensors to their "
        "neighbours. Each counts once, however many hear it.",
        "aside",
    )
    megabytes = {
        "MB of readings": [row.reading_bytes / 1e6 for row in log],
        "MB of consensus": [(row.bytes - row.reading_bytes) / 1e6 for row in log],
    }
    yield line_plot(when, megabytes)
