"""`--expect`: compare a run's estimates with saved ones, for a user's own regression test."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.results.estimates import read_estimates
from pl_consensus.formats.results.folder import ESTIMATES
from pl_consensus.model.estimates import Estimate

_DEFAULT_TOLERANCE = 1e-6


def moved(expected: Sequence[Estimate], found: Sequence[Estimate], tolerance: float) -> list[str]:
    """A line for each parameter that differs by more than `tolerance`, or is on one side only."""
    before = {estimate.parameter.key: estimate for estimate in expected}
    lines = []
    for parameter, value, _, _, status in found:
        name, old = f"{parameter.kind} {parameter.label}", before.pop(parameter.key, None)
        if old is None:
            lines.append(f"{name}: not expected")
        elif math.isnan(old.value) != math.isnan(value):
            lines.append(f"{name}: expected {old.value:.9g}, got {value:.9g} ({status})")
        elif (gap := abs(value - old.value)) > tolerance:
            lines.append(f"{name}: expected {old.value:.9g}, got {value:.9g}, off by {gap:.3g}")
    return lines + [f"{p.kind} {p.label}: missing" for p in (e.parameter for e in before.values())]


class Expectation:
    """Reads the saved estimates before the run, so that a bad file costs no time."""

    def __init__(self, arguments: argparse.Namespace, model: str) -> None:
        self.path: str = arguments.expect or ""
        self._model = model
        given = arguments.tolerance
        self._tolerance = _DEFAULT_TOLERANCE if given is None else given
        if given is not None and not self.path:
            raise InputError("--tolerance goes with --expect")
        if not 0 <= self._tolerance < math.inf:
            raise InputError(f"--tolerance must be 0 or more, not {given}")
        self._expected = read_estimates(Path(self.path), model) if self.path else []

    def check(self, folder: Path) -> int:
        """Compare with the results in `folder`, and return the exit code."""
        if not self.path:
            return 0
        lines = moved(
            self._expected, read_estimates(folder / ESTIMATES, self._model), self._tolerance
        )
        if lines:
            title = f"{len(lines)} parameter(s) differ from {self.path} by over {self._tolerance:g}"
            print("\n  ".join([f"error: {title}", *lines]), file=sys.stderr)
        else:
            print(f"all estimates are within {self._tolerance:g} of {self.path}")
        return int(bool(lines))
