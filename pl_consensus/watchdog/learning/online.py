"""A sensor node's baseline, learnt from the rows that it has judged.

The result depends on the rows alone, however they are batched. So what a sensor learns without its
suspects does not depend on timing either.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pl_consensus.model.family import prefixed, restored, within
from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.detection.statistics import LONG
from pl_consensus.watchdog.learning.calibration import calibrate
from pl_consensus.watchdog.learning.history import STRETCH, History
from pl_consensus.watchdog.verdicts import Alarms, Detection, Fault
from pl_consensus.watchdog.watchdog import Watchdog

# The baseline is learnt anew when a member's readings have grown by this share, so that all the
# learning together costs three times the last.
_GROWTH = 0.5


class OnlineLearner:
    """Keeps a history for the `watchdog` of one neighbourhood, and renews its baseline from that.

    A `saved` baseline is in force until the history is as long as its own, or a half-life. It may
    have other members: one that it does not know is not judged.
    """

    def __init__(
        self, watchdog: Watchdog, saved: Baseline | None, *, binary: bool, half_life: float
    ) -> None:
        count = len(watchdog.sensors)
        #: The one in force, once `install` has been called.
        self.baseline = saved
        self._watchdog = watchdog
        self._binary = binary
        self._half_life = half_life or math.inf
        self._history = History(count, half_life, binary=binary)
        self._was_faulty = np.zeros(count, bool)
        self._unusual_rows = 0
        #: The rows of history from which on its own baseline counts.
        self._needed = min(saved.rows, self._half_life) if saved else 0
        #: Each member's readings so far, and the number at which the next baseline is due.
        self._readings: Array = np.zeros(count)
        self._due: Array = np.ones(count)
        self._is_own = False
        #: Each member's readings behind its own baseline.
        self._sound_readings: Array = np.zeros(count)

    def install(self) -> None:
        """Have the watchdog judge by the baseline in force."""
        (sensor,) = self._watchdog.predictors
        self._watchdog.use_baselines({sensor: self.baseline} if self.baseline else {})

    def detect_and_learn(self, rows: Array) -> Detection:
        """The faults of the next rows (n, members). Each stretch is learnt once it is judged."""
        parts = []
        done = 0
        while done < len(rows):
            part = rows[done : done + self._history.room]
            # The history begins with the first reading, wherever a stream's slots began.
            is_before_it = not self._history.rows and np.isnan(part[0]).all()
            if is_before_it:
                is_empty = np.isnan(part).all(axis=1)
                part = part if is_empty.all() else part[: is_empty.argmin()]
            parts.append(self._watchdog.detect(part))
            if not is_before_it:
                self._learn(part, parts[-1].alarms)
            done += len(part)
        return Detection.joined(parts)

    def _learn(self, rows: Array, found: Alarms) -> None:
        """Take rows of one stretch. What is unusual is learnt, unless a fault may be behind it."""
        history = self._history
        self._readings = self._readings + (~np.isnan(rows)).sum(axis=0)
        if found.fault.any():
            self._note_alarms(rows, found)
        else:
            history.add(rows)
            self._was_faulty = np.zeros_like(self._was_faulty)
        if history.room < STRETCH:
            return
        # What has been unusual for a while is the new normal, and is not worth waiting with.
        is_due = self._unusual_rows > LONG or (self._readings >= self._due).any()
        self._unusual_rows = 0
        if is_due and history.rows >= self._needed:
            self._renew()

    def _note_alarms(self, rows: Array, found: Alarms) -> None:
        """Add rows to the history, with a mark on the readings that are not to be learnt from."""
        first = self._history.rows
        faulty = found.suspect | (found.could_be >= 0)
        self._history.add(rows, faulty | (found.fault == Fault.SILENT))
        # A fault that crept in had begun well before its alarm.
        begins = faulty & ~np.vstack([self._was_faulty, faulty[:-1]]) & (found.fault != Fault.SPIKE)
        for row, member in np.argwhere(begins):
            self._history.condemn(member, first + row - STRETCH // 2, first + row)
        self._was_faulty = faulty[-1]
        self._unusual_rows += int((found.fault == Fault.UNUSUAL).any(axis=1).sum())

    def _renew(self) -> None:
        self._due = self._readings + 1 + _GROWTH * np.minimum(self._readings, self._half_life)
        # A long fault pushes its sensor's sound readings out of the sample.
        sound = (~np.isnan(self._history.sample().sound)).sum(axis=1)
        if (self._was_faulty & (sound < self._sound_readings)).any():
            return
        if baseline := self.learnt():
            self.baseline = baseline
            self.install()
            self._is_own = True
            self._sound_readings = sound

    def learnt(self) -> Baseline | None:
        """The baseline of all the history so far, whether or not its time has come."""
        watchdog = self._watchdog
        sample = self._history.sample()
        return calibrate(watchdog.sensors, sample, watchdog.commands, binary=self._binary)

    def state(self) -> dict[str, Array]:
        """What it has learnt, with the members in its own order."""
        baseline = self.baseline
        return {
            **prefixed(self._history.state(), "history_"),
            "baseline": baseline.packed() if baseline and self._is_own else np.empty(0),
            "counts": np.array([self._readings, self._due, self._sound_readings]),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`, into a learner that has seen nothing."""
        self._history.restore(within(state, "history_"))
        numbers = restored(state, "baseline", (-1,))
        if len(numbers) and self._history.rows >= self._needed:
            self.baseline = Baseline.unpacked(self._watchdog.sensors, numbers)
            self._is_own = True
        counts = restored(state, "counts", (3, len(self._readings)))
        self._readings, self._due, self._sound_readings = counts
