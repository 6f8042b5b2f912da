"""What the commands and the monitor print."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pl_consensus.formats.results.events import EVENTS
from pl_consensus.formats.results.folder import ESTIMATES, REPORT, LogRow
from pl_consensus.model.status import MEANINGS, Status
from pl_consensus.report.incidents import incidents_of
from pl_consensus.report.verdict import verdict_of
from pl_consensus.report.words import counted
from pl_consensus.signals.cells import some

NOT_A_DISTRIBUTION = (
    "the precision matrix is not positive definite, so the result is not a valid distribution; "
    "it can still predict each sensor from its neighbours"
)
# What to do about estimates of a status. The others call for nothing, and are not mentioned.
_ADVICE = {
    Status.SEPARATED: "Trust their signs, and not their sizes",
    Status.COLLINEAR: "Leave the copy out",
    Status.CONSTANT: "Record while it moves, or leave it out",
    Status.FEW_SAMPLES: "If you need those, record for longer",
    Status.NO_DATA: "Check its topic or its column",
    Status.STALE: "Check its node",
    Status.NOT_CONVERGED: "Run for longer, or with a larger penalty",
}
_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 30
_PROBLEMS_SHOWN = 3


def size(count: float) -> str:
    """A number of bytes, for people."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5 or unit == "GB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


def closing_lines(summary: Mapping[str, Any], folder: Path) -> list[str]:
    """A run's result in a few lines: the model, what happened, and where to read on."""
    happened = list(map(_printable, _what_happened(summary, folder)))
    if summary["command"] == "watch":  # It learns nothing.
        return [*happened, f"results: {folder / EVENTS}, {folder / REPORT}"]
    return [*_of_model(summary), *happened, f"results: {folder / ESTIMATES}, {folder / REPORT}"]


def _of_model(summary: Mapping[str, Any]) -> list[str]:
    statuses = summary["statuses"]
    lines = [
        f"{summary['outcome']}: {sum(statuses.values())} parameters of the {summary['model']} "
        f"model by {summary['method']}, from up to {summary['samples']} samples"
    ]
    if statuses.keys() == {Status.SAVED.value}:
        lines[0] += ", all from the saved model"
    for word, count in statuses.items():
        if advice := _ADVICE.get(Status(word)):
            lines.append(f"  {word}, for {count} of them: {MEANINGS[Status(word)]}. {advice}")
    if not summary["valid_distribution"]:
        lines.append(f"warning: {NOT_A_DISTRIBUTION}")
    return lines


def _what_happened(summary: Mapping[str, Any], folder: Path) -> Iterator[str]:
    level, headline, advice = verdict_of(summary)
    yield f"{headline} {advice}" if level else headline
    incidents = incidents_of(summary["events"]["worst"])
    for incident in incidents[:_PROBLEMS_SHOWN]:
        yield f"  {incident.time()}: {incident.sentence(summary['units'])}"
    if (more := len(incidents) - _PROBLEMS_SHOWN) > 0:
        yield f"  and {counted(more, 'milder incident')}: see {folder / EVENTS}"
    # The health that `fit` gives a sensor only sums up its events.
    if summary["command"] != "fit":
        named = {event["sensor"] for event in summary["events"]["worst"]}
        ill = [name for name, sensor in summary["sensors"].items() if sensor["level"]]
        ill = [name for name in ill if name not in named]
        for name in ill[:_PROBLEMS_SHOWN]:
            yield f"  at the end, {name} said: {summary['sensors'][name]['health']}"
        if len(ill) > _PROBLEMS_SHOWN:
            yield f"  the report has what {len(ill) - _PROBLEMS_SHOWN} more said"


def _by_cause(problems: Mapping[str, str]) -> Iterable[tuple[str, list[str]]]:
    """The sensors that have each cause, with which their health begins."""
    names: dict[str, list[str]] = {}
    for name, health in problems.items():
        names.setdefault(_printable(health.partition(":")[0]), []).append(name)
    return names.items()


def _printable(line: str) -> str:
    return "".join(filter(str.isprintable, line))


def _sparkline(values: Sequence[float]) -> str:
    logs = [math.log(value) for value in values if value > 0]
    low = min(logs, default=0.0)
    span = max(logs, default=0.0) - low
    return "".join(_BARS[round((each - low) / (span or 1) * (len(_BARS) - 1))] for each in logs)


class Console:
    """The monitor's output: a summary that is redrawn in a terminal, and plain lines elsewhere.

    A reader that has gone away does not end the run.
    """

    def __init__(self, sensors: int = 0, rows: int = 0) -> None:
        """`rows` is the length of a finite source, or 0."""
        self._sensors = sensors
        self._rows = rows
        unicode = (sys.stdout.encoding or "").lower().startswith("utf")
        self._live = sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and unicode
        self._errors = deque[float](maxlen=_WIDTH)
        self._block: list[str] = []
        self._news: tuple[object, ...] = ()

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            print("\x1b[J" * self._live + text, end="", flush=True)

    def say(self, text: str) -> None:
        """Print a message, below the last summary."""
        self._write("\n".join([*self._block, text, ""]))
        self._block = []

    def fail(self, cause: str) -> None:
        """Print why the run has failed."""
        self._write("")
        with contextlib.suppress(OSError):
            print(f"error: {cause}", file=sys.stderr, flush=True)

    def show(self, row: LogRow, problems: Mapping[str, str]) -> None:
        """Print the fleet's state. `problems` has the health of the sensors that have one."""
        known = not math.isnan(row.error)
        sent = f"{row.messages} messages, {size(row.bytes)}"
        if not self._live:
            # An endless run gets a line only when a sensor comes, goes, falls ill or recovers.
            news = (row.sensors, *problems)
            if not self._rows and news == self._news:
                return
            self._news = news
            self._write(
                f"{row.time:6.1f} s  sensors {row.sensors}/{self._sensors}"
                + f"  samples {row.samples:<7}"
                + f"  error {row.error:<9.4g}" * known
                + f"  disagreement {row.disagreement:<8.2g}  sent {sent}"
                + "".join(f"  {cause}: {some(names, 3)}" for cause, names in _by_cause(problems))
                + "\n"
            )
            return
        self._errors.append(row.error)
        done = round(_WIDTH * min(1, row.samples / self._rows)) if self._rows else 0
        bar = f"{'█' * done}{'·' * (_WIDTH - done)} of {self._rows}" * bool(self._rows)
        lines = [
            f"sensors       {row.sensors}/{self._sensors} running, {row.time:.0f} s",
            f"samples       {row.samples:<10}{bar}",
            *[f"error         {row.error:<10.4g}{_sparkline(self._errors)}"] * known,
            f"disagreement  {row.disagreement:.2g}",
            f"sent          {sent}",
            f"health        {f'{len(problems)} not ok' if problems else 'ok'}",
            *(f"  {name}: {text}" for name, text in list(problems.items())[:_PROBLEMS_SHOWN]),
        ]
        columns = shutil.get_terminal_size().columns
        self._block = [_printable(line)[: columns - 1] for line in lines]
        # The cursor waits above the summary, so that other processes' log lines stay on the screen.
        self._write("\n".join(["", *self._block]) + f"\x1b[{len(lines)}A\r")
