"""What the commands and the monitor print."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pl_consensus.io.results import ESTIMATES, LogRow
from pl_consensus.model.status import MEANINGS, Status


def size(count: float) -> str:
    """A number of bytes, for people."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 1000 or unit == "GB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


def closing_lines(summary: Mapping[str, Any], folder: Path) -> list[str]:
    """A run's result in a few lines."""
    statuses = summary["statuses"]
    lines = [
        f"{summary['outcome']}: {sum(statuses.values())} parameters of the {summary['model']} "
        f"model by {summary['method']}, from up to {summary['samples']} samples"
    ]
    lines += [
        f"  {count} {word}: {MEANINGS[Status(word)]}"
        for word, count in statuses.items()
        if word != Status.OK
    ]
    if not summary["valid_distribution"]:
        lines.append(
            "warning: the precision matrix is not positive definite, so the result is not a valid "
            "distribution; each sensor's prediction from its neighbours still is"
        )
    return [*lines, f"results: {folder / ESTIMATES}"]


class Console:
    """The monitor's output. A reader that has gone away does not end the run."""

    def say(self, text: str) -> None:
        """Print a message."""
        with contextlib.suppress(OSError):
            print(text, flush=True)

    def fail(self, cause: str) -> None:
        """Print why the run has failed."""
        with contextlib.suppress(OSError):
            print(f"error: {cause}", file=sys.stderr, flush=True)

    def show(self, row: LogRow, sensors: int) -> None:
        """Print the fleet's state."""
        error = "" if math.isnan(row.error) else f"  error {row.error:<9.4g}"
        self.say(
            f"{row.time:6.1f} s  sensors {row.sensors}/{sensors}  samples {row.samples:<7}{error}"
            f"  disagreement {row.disagreement:<8.2g}"
            f"  sent {row.messages} messages, {size(row.bytes)}"
        )
