"""The report's first half: is all well, what happened, and what is watched."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

from pl_consensus.formats.clock import Axis
from pl_consensus.report import coverage, plots, words
from pl_consensus.report.events import (
    SORTS,
    Entry,
    described,
    in_recording,
    named_by,
    rows_of,
    sort_of,
)
from pl_consensus.report.incidents import Incident, incidents_of
from pl_consensus.report.markup import (
    MOST_ROWS_OPEN,
    Mark,
    folded,
    heading,
    lanes,
    paragraph,
    table,
)
from pl_consensus.report.verdict import verdict_of, watch_sentence

# Incidents on the first screen, which is what fits a phone's. They also open with their plots.
_FIRST_INCIDENTS = 3
_MOST_INCIDENTS = 50
_MOST_LANES = 30


def watch_sections(summary: Entry, traces: Entry | None) -> Iterator[str]:
    """Nothing for results without events, which are those of release 0.1.0."""
    if "events" not in summary:
        return
    events = summary["events"]
    incidents = incidents_of(events["worst"])
    units = summary.get("units", {})
    yield from _overview(summary, incidents, units)
    if incidents:
        yield from _incidents(events, incidents, units)
    yield from _readings(summary, traces, units)
    if watched := summary.get("watched"):
        yield from _watched(watched, units)


def _line(incident: Incident, units: Mapping[str, str]) -> str:
    return f"<strong>{escape(incident.time())}:</strong> {escape(incident.sentence(units))}"


def _overview(
    summary: Entry, incidents: Sequence[Incident], units: Mapping[str, str]
) -> Iterator[str]:
    level, headline, advice = verdict_of(summary)
    yield '<div class="overview">'
    yield f'<p class="verdict level-{level}"><strong>{escape(headline)}</strong>'
    yield f"{escape(advice)}</p><h3>What happened</h3>"
    if incidents:
        yield "<ul>"
        for number, incident in enumerate(incidents[:_FIRST_INCIDENTS], 1):
            yield f'<li>{_line(incident, units)} <a href="#incident-{number}">Show</a></li>'
        if (more := len(incidents) - _FIRST_INCIDENTS) > 0:
            yield f'<li><a href="#incidents">{words.counted(more, "milder incident")}</a></li>'
        yield "</ul>"
    else:
        yield paragraph("No alarm was raised.")
    if watched := summary.get("watched"):
        yield "<h3>What is watched</h3>"
        yield f'<p>{escape(watch_sentence(watched))} <a href="#watched">Show</a></p>'
    yield "</div>"


def _incidents(
    events: Entry, incidents: Sequence[Incident], units: Mapping[str, str]
) -> Iterator[str]:
    worst = events["worst"]
    yield heading("Incidents", "incidents")
    yield paragraph(
        "Alarms that overlap are one incident, and the worst come first. A suspect sensor "
        "contradicts its neighbours. An unusual reading is new, and may well be true.",
        "aside",
    )
    yield _timeline(events)
    for number, incident in enumerate(incidents[:_MOST_INCIDENTS], 1):
        state = " open" if number <= _FIRST_INCIDENTS else ""
        yield f'<details class="incident" id="incident-{number}"{state}>'
        yield f"<summary>{_line(incident, units)}</summary>"
        name = incident.worst["sensor"]
        if excerpt := incident.worst.get("excerpt"):
            own = [event for event in incident.events if name in named_by(event)]
            yield f"<h3>{escape(name)}</h3>"
            yield plots.excerpt_plot(excerpt, units.get(name, ""), own)
        else:
            yield _event_table(incident.events)
        yield "</details>"
    title = f"The {words.counted(events['count'], 'event')} in events.csv"
    if events["count"] > len(worst):
        title += f": the worst {len(worst):,}"
    yield folded(title, _event_table(worst))


def _event_table(events: Iterable[Entry]) -> str:
    lines = (
        (0, [f"{event['sensor']}: {described(event)}", rows_of(event), f"{event['alarm']:.3g}"])
        for event in events
    )
    return table(["Event", "When", "Times its threshold"], lines)


def _timeline(events: Entry) -> str:
    """A lane for each sensor, in the order of its worst event. Worse events lie on top."""
    start, end = events["slots"]
    length = max(end - start, 1)
    marks: dict[str, list[Mark]] = {}
    for event in events["worst"]:
        first, last = event["slots"]
        mark = Mark(sort_of(event), (first - start) / length, (last + 1 - start) / length)
        for name in named_by(event):
            marks.setdefault(name, []).insert(0, mark)
    ends = ["the start", "the end"]
    if "when" in events:
        kind, values = Axis(**events["when"])
        ends = [words.moment(kind, value) for value in values]
    elif "recording" in events["worst"][0]:
        ends = ["the first recording", "the last"]
    key = "".join(f'<span class="{sort}"></span>{sort}' for sort in SORTS)
    return lanes(list(marks.items())[:_MOST_LANES], *ends) + f'<p class="key aside">{key}</p>'


def _readings(summary: Entry, traces: Entry | None, units: Mapping[str, str]) -> Iterator[str]:
    excerpts = summary.get("excerpts", ())
    if not (traces or excerpts):
        return
    yield heading("Readings and predictions")
    text = "A prediction uses neither the reading that it predicts nor any later row."
    if traces:
        text += " Choose a sensor, and drag across the plot or use the buttons to zoom."
        if traces["stride"] > 1:
            text += f" To keep this page small, each point stands for {traces['stride']:,} rows."
    yield paragraph(text, "aside")
    if traces:
        yield plots.explorer(traces, units, summary["events"]["worst"])
        if traces["stride"] == 1:
            return
    pictures = (
        f"<h3>{escape(in_recording(excerpt['sensor'], excerpt))}</h3>"
        + plots.excerpt_plot(excerpt, units.get(excerpt["sensor"], ""))
        for excerpt in excerpts
    )
    yield folded("A few stretches row by row, chosen for their gaps", "".join(pictures))


def _watched(entries: Sequence[Entry], units: Mapping[str, str]) -> Iterator[str]:
    yield heading("What is watched", "watched")
    yield paragraph(
        "Only a sensor that others check can be suspect. Its error is the mean one on unseen rows, "
        "and its smallest offset is the least that raises an alarm if it lasts.",
        "aside",
    )
    header = ["Sensor", "Watched", "Error", "Smallest offset"]
    wide = sum(map(coverage.is_wide, entries))
    if wide:
        header.append("Wide, and set by")
        yield paragraph(
            f"The threshold is wide at {words.counted(wide, 'sensor')}, in amber. If something was "
            "wrong in the stretch that set it, learn without that stretch. If not, record more: a "
            "short history widens a threshold too, most of all that of a slow signal.",
            "aside",
        )
    rows = []
    for entry in sorted(entries, key=coverage.is_checked, reverse=True):
        cells = [entry["sensor"], coverage.checkers(entry)]
        for key in ("error", "smallest_offset"):
            unit = units.get(entry["sensor"], "")
            cells.append(words.amount(entry[key], unit) if key in entry else "")
        is_wide = coverage.is_wide(entry)
        if wide:
            cells.append(coverage.stretch(entry) if is_wide else "")
        rows.append((is_wide, cells))
    has_figures = any("error" in entry for entry in entries)
    opened = has_figures and len(rows) <= MOST_ROWS_OPEN
    yield folded("Each sensor", table(header, rows), opened=opened)
