"""One sensor's judgement of its whole neighbourhood. `fit`, the library and the nodes all use it.

It needs no word from the neighbours, and its result depends on the rows alone, however they are
batched. So what a sensor learns without its suspects does not depend on timing either.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from pl_consensus.model.columns import rearranged
from pl_consensus.model.family import prefixed, restored, within
from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.detection.detector import Judge
from pl_consensus.watchdog.detection.statistics import LONG
from pl_consensus.watchdog.faults import Alarms, Fault
from pl_consensus.watchdog.learning.calibration import calibrate
from pl_consensus.watchdog.learning.history import STRETCH, History

# The baseline is learnt anew when a member's readings have grown by this share, so that all the
# learning together costs three times the last.
_GROWTH = 0.5


class FaultDetector:
    """Judges rows (n, members) of consecutive slots by a baseline, and learns the next baseline.

    A `saved` baseline is in force until the history is as long as its own, or a half-life. It may
    have other members: one that it does not know is not judged.
    """

    def __init__(
        self,
        members: Sequence[str],
        saved: Baseline | None = None,
        *,
        binary: bool = False,
        half_life: float = 0.0,
        sensitivity: float = 1.0,
        commands: Collection[str] = (),
        wraps: Mapping[str, float] = MappingProxyType({}),
    ) -> None:
        self.sensitivity = sensitivity
        self._members = tuple(members)
        self._binary = binary
        self._half_life = half_life or math.inf
        self._commands = commands
        self._wraps = wraps
        self._history = History(len(members), half_life, binary=binary)
        self._was_faulty = np.zeros(len(members), bool)
        self._unusual_rows = 0
        self._judge: Judge | None = None
        #: The rows of history from which on its own baseline counts.
        self._needed = min(saved.rows, self._half_life) if saved else 0
        #: Each member's readings so far, and the number at which the next baseline is due.
        self._readings: Array = np.zeros(len(members))
        self._due: Array = np.ones(len(members))
        self._is_own = False
        #: Each member's readings behind its own baseline.
        self._sound_readings: Array = np.zeros(len(members))
        if saved:
            self._adopt(saved)

    @property
    def baseline(self) -> Baseline | None:
        """The one in force."""
        return self._judge.baseline if self._judge else None

    def _adopt(self, baseline: Baseline) -> None:
        if self._judge and self._judge.baseline.members == baseline.members:
            self._judge.adopt(baseline)
            return
        commands = np.array([name in self._commands for name in baseline.members])
        wraps = np.array([self._wraps.get(name, 0.0) for name in baseline.members])
        self._judge = Judge(baseline, commands, wraps)

    def restart(self) -> None:
        """The next rows follow no others. What has been learnt stays."""
        baseline = self.baseline
        self._judge = None
        self._was_faulty = np.zeros(len(self._members), bool)
        if baseline:
            self._adopt(baseline)

    def judge(self, rows: Array, *, learn: bool = False) -> Alarms:
        """The alarms (n, members) of the next rows."""
        if not learn:
            return self._judged(rows)
        parts = []
        done = 0
        while done < len(rows):
            part = rows[done : done + self._history.room]
            # The history begins with the first reading, wherever a stream's slots began.
            is_before_it = not self._history.rows and np.isnan(part[0]).all()
            if is_before_it:
                is_empty = np.isnan(part).all(axis=1)
                part = part if is_empty.all() else part[: is_empty.argmin()]
            parts.append(self._judged(part))
            if not is_before_it:
                self._learn(part, parts[-1])
            done += len(part)
        return Alarms.joined(parts)

    def _judged(self, rows: Array) -> Alarms:
        if self._judge is None:
            return Alarms.none(rows.shape)
        known = self._judge.baseline.members
        found = self._judge.judge(rearranged(rows, self._members, known), self.sensitivity)
        return found if known == self._members else found.reordered(_places(self._members, known))

    def _learn(self, rows: Array, found: Alarms) -> None:
        """Take rows of one stretch. What is unusual is learnt, unless a fault may be behind it."""
        history = self._history
        self._readings = self._readings + (~np.isnan(rows)).sum(axis=0)
        if found.fault.any():
            self._note_alarms(rows, found)
        else:
            history.add(rows)
            self._was_faulty = np.zeros(len(self._members), bool)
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
            self._adopt(baseline)
            self._is_own = True
            self._sound_readings = sound

    def learnt(self) -> Baseline | None:
        """The baseline of all the history so far, whether or not its time has come."""
        return calibrate(self._members, self._history.sample(), self._commands, binary=self._binary)

    def state(self) -> dict[str, Array]:
        """What it has learnt, with the members in its own order."""
        baseline = self.baseline
        return {
            **prefixed(self._history.state(), "history_"),
            "baseline": baseline.packed() if baseline and self._is_own else np.empty(0),
            "counts": np.array([self._readings, self._due, self._sound_readings]),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`, into a detector that has seen nothing."""
        self._history.restore(within(state, "history_"))
        numbers = restored(state, "baseline", (-1,))
        if len(numbers) and self._history.rows >= self._needed:
            self._adopt(Baseline.unpacked(self._members, numbers))
            self._is_own = True
        if "counts" in state:  # Release 0.2.0 wrote none, and so is due at once.
            counts = restored(state, "counts", (3, len(self._members)))
            self._readings, self._due, self._sound_readings = counts


def _places(names: Sequence[str], among: Sequence[str]) -> Array:
    return np.array([among.index(name) if name in among else -1 for name in names])
