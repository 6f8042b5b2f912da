"""`report.html`: one page that needs no network and runs no script."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.estimation.results import Estimate
from pl_consensus.io.files import write_text
from pl_consensus.io.results import folder as results
from pl_consensus.io.results.estimates import family_of, network_of, read_estimates
from pl_consensus.model.families import family_named
from pl_consensus.model.family import Family
from pl_consensus.model.status import MEANINGS, Status
from pl_consensus.report import charts, coverage, events
from pl_consensus.report.console import NOT_A_DISTRIBUTION, size
from pl_consensus.report.layout import links

_MOST_ROWS_OPEN = 20
_OUTCOMES = {
    "done": "Computed in one process.",
    "settled": "The fleet settled on all the data.",
    "interrupted": "The fleet was stopped; these are its estimates at that moment.",
    "running": "The fleet was still running when this was saved.",
    "failed": "The run failed; the notes say why.",
}


def write_report(folder: Path) -> Path:
    """Build the page from the files of a results folder. Only `estimates.csv` is needed."""
    summary = results.read_summary(folder) if (folder / results.SUMMARY).exists() else {}
    try:
        family_named(model := str(summary.get("model", "")))
    except InputError:
        model = ""
    estimates = read_estimates(folder / results.ESTIMATES, model)
    model = family_of((estimate.parameter for estimate in estimates), model)
    logged = (folder / results.LOG).exists() and summary.get("command") != "fit"
    log = results.read_log(folder) if logged else []
    try:
        body = "\n".join(_sections(family_named(model), estimates, summary, log))
    except (KeyError, TypeError, AttributeError, IndexError, ValueError) as error:
        raise InputError(
            f"{folder / results.SUMMARY}: an entry is missing or damaged: {error}"
        ) from None
    sensors = len(network_of(estimate.parameter for estimate in estimates).sensors)
    title = f"{model.title()} model of {sensors:,} sensor{'s' * (sensors != 1)}"
    page = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    write_text(folder / results.REPORT, page.substitute(title=title, body=body))
    return folder / results.REPORT


def _text(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _table(header: Sequence[str], rows: Iterable[tuple[int, Sequence[object]]]) -> str:
    """Each row comes with its level of health."""
    lines = [f"<tr>{''.join(f'<th>{name}</th>' for name in header)}</tr>"]
    for level, row in rows:
        cells = "".join(f"<td>{escape(str(cell))}</td>" for cell in row)
        lines.append(f'<tr class="level-{int(level)}">{cells}</tr>')
    return "<table>" + "\n".join(lines) + "</table>"


def _folded(title: str, content: str, *, opened: bool = False) -> str:
    return f"<details{' open' * opened}><summary>{escape(title)}</summary>{content}</details>"


def _sections(
    family: type[Family],
    estimates: Sequence[Estimate],
    summary: Mapping[str, Any],
    log: Sequence[results.LogRow],
) -> Iterator[str]:
    network, ties = network_of(e.parameter for e in estimates), list(links(family, estimates))
    measure, sensors = family.link_measure, summary.get("sensors", {})
    yield _opening(estimates, summary)
    if "events" in summary:
        yield from _events(**summary["events"])
    if watched := summary.get("watched"):
        yield from _watched(watched)
    yield from _remarks(estimates, summary)
    if excerpts := summary.get("excerpts"):
        yield "<h2>Readings and predictions</h2>"
        yield _text(
            "A few stretches, chosen for their gaps. A prediction uses neither the reading that it "
            "predicts nor any later row.",
            "aside",
        )
        yield charts.prediction_chart(excerpts)
    yield "<h2>Network</h2>"
    yield _text(
        "A blue link joins sensors that move together, given all the others, and an orange one "
        "sensors that move apart. A dotted link has a status other than ok. An amber or red sensor "
        "has a problem. Places follow the links, and are not a map.",
        "aside",
    )
    levels = {name: sensor["level"] for name, sensor in sensors.items()}
    yield charts.network_chart(network, ties, levels, measure)
    if sensors:
        yield "<h2>Health</h2>"
        yield from _health(sensors)
    yield "<h2>Estimates</h2>"
    if any(math.isfinite(link.strength) for link in ties):
        yield _text("With 95% intervals, which allow for readings correlated in time.", "aside")
        yield charts.interval_chart(ties, measure)
    yield _folded(f"All {len(estimates):,} parameters", _estimate_table(estimates), opened=not ties)
    yield from _history(summary, log)


def _opening(estimates: Sequence[Estimate], summary: Mapping[str, Any]) -> str:
    samples = max(estimate.samples for estimate in estimates)
    method = f" by {summary['method']}" if summary else ""
    error = summary.get("error")
    return _text(
        f"{len(estimates):,} parameters{method}, from up to {samples:,} samples. "
        + _OUTCOMES.get(summary.get("outcome", ""), "")
        + (f" Squared error against the truth: {error:.3g}." if error else "")
    )


def _remarks(estimates: Sequence[Estimate], summary: Mapping[str, Any]) -> Iterator[str]:
    if not summary.get("valid_distribution", True):
        yield _text(f"Warning: {NOT_A_DISTRIBUTION}.", "warning")
    statuses = Counter(
        estimate.status for estimate in estimates if estimate.status is not Status.OK
    )
    remarks = [f"{count} {status}: {MEANINGS[status]}" for status, count in statuses.items()]
    items = "".join(
        f"<li>{escape(remark)}</li>" for remark in [*remarks, *summary.get("notes", ())]
    )
    yield f'<h2>Notes</h2><ul class="aside">{items}</ul>' if items else ""


def _events(
    count: int, slots: Sequence[int], axis: Mapping[str, Any], worst: Sequence[Mapping[str, Any]]
) -> Iterator[str]:
    yield "<h2>Events</h2>"
    if not worst:
        yield _text("No alarm was raised.")
        return
    shown = f" These are the worst {len(worst):,}." * (count > len(worst))
    yield _text(f"events.csv lists {count:,}.{shown} The worst come first.", "aside")
    yield events.timeline(worst, slots, axis)
    if pictured := [event for event in worst if "excerpt" in event]:
        yield charts.svg(events.event_figure(pictured))
    lines = (
        (0, [e["sensor"], events.described(e), events.rows_of(e), e["start"], f"{e['alarm']:.3g}"])
        for e in worst
    )
    table = _table(["Sensor", "Fault", "When", "Start", "Times its threshold"], lines)
    yield _folded("As a table", table, opened=len(pictured) < len(worst) <= 2 * _MOST_ROWS_OPEN)


def _watched(entries: Sequence[coverage.Entry]) -> Iterator[str]:
    checked = sum(map(coverage.is_checked, entries))
    yield "<h2>What is watched</h2>"
    yield _text(f"{checked:,} of {len(entries):,} sensors are checked by others.")
    yield _text(
        "Only a checked sensor can be suspect. The error is the mean one on unseen rows, and the "
        "smallest offset is the least that raises an alarm if it lasts. Both are in the sensor's "
        "own units.",
        "aside",
    )
    header = ["Sensor", "Watched", "Error", "Smallest offset"]
    wide = sum(map(coverage.is_wide, entries))
    if wide:
        header.append("Wide, and set by")
        yield _text(
            f"The threshold is wide at {wide:,} sensor(s), in amber. If something was wrong in "
            "the stretch that set it, learn without that stretch. If not, record more: a short "
            "history widens a threshold too, most of all that of a slow signal.",
            "aside",
        )
    rows = []
    for entry in sorted(entries, key=coverage.is_checked, reverse=True):
        sizes = [f"{entry[key]:g}" if key in entry else "" for key in ("error", "smallest_offset")]
        cells = [entry["sensor"], coverage.checkers(entry), *sizes]
        is_wide = coverage.is_wide(entry)
        if wide:
            cells.append(coverage.stretch(entry) if is_wide else "")
        rows.append((is_wide, cells))
    yield _folded("Each sensor", _table(header, rows), opened=len(rows) <= 2 * _MOST_ROWS_OPEN)


def _health(sensors: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    def table(names: Iterable[str]) -> str:
        rows = []
        for name in names:
            sensor = sensors[name]
            counts = (
                f"{key.replace('/', ' ')}: {n:,}" for key, n in sensor.get("counters", {}).items()
            )
            health = "Working normally" if sensor["health"] == "ok" else sensor["health"]
            rows.append(
                (sensor["level"], [name, health, f"{sensor['samples']:,}", "; ".join(counts)])
            )
        return _table(["Sensor", "Health", "Samples", "Counted"], rows)

    ill = sorted(
        (name for name in sensors if sensors[name]["level"]), key=lambda n: -sensors[n]["level"]
    )
    yield _text(f"{len(sensors) - len(ill):,} of {len(sensors):,} sensors report no problem.")
    if ill:
        yield table(ill[:_MOST_ROWS_OPEN])
    if len(ill) < len(sensors) or len(ill) > _MOST_ROWS_OPEN:
        opened = not ill and len(sensors) <= _MOST_ROWS_OPEN
        yield _folded("Every sensor", table(sensors), opened=opened)


def _estimate_table(estimates: Sequence[Estimate]) -> str:
    rows = []
    for parameter, value, std_error, samples, status in estimates:
        low, high = value - 1.96 * std_error, value + 1.96 * std_error
        numbers = [
            f"{value:.5g}" * math.isfinite(value),
            f"{low:.5g} to {high:.5g}" * math.isfinite(low),
        ]
        doubtful = status not in (Status.OK, Status.KNOWN)
        rows.append((doubtful, [parameter.kind, parameter.label, *numbers, f"{samples:,}", status]))
    return _table(["Kind", "Sensors", "Estimate", "95% interval", "Samples", "Status"], rows)


def _history(summary: Mapping[str, Any], log: Sequence[results.LogRow]) -> Iterator[str]:
    if residuals := summary.get("admm_residuals"):
        yield "<h2>Agreement</h2>"
        panel = (
            "Disagreement: ADMM's largest residual",
            "round",
            range(1, len(residuals) + 1),
            {"": residuals},
        )
        yield charts.series_chart([panel])
    if not log:
        yield _text("No fleet ran, so there is no log of error or traffic over time.", "aside")
        return
    yield "<h2>Learning over time</h2>"
    yield _text(
        "Disagreement is the largest difference between two neighbours' estimates of one "
        "parameter. The error is shown where the true model is known.",
        "aside",
    )
    yield charts.progress_chart(log)
    yield "<h2>Traffic</h2>"
    yield _text(
        f"{log[-1].messages:,.0f} messages, {size(log[-1].bytes)}, from sensors to their "
        "neighbours. Each counts once, however many hear it.",
        "aside",
    )
    yield charts.traffic_chart(log)
