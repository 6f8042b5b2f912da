"""One sensor's judgement of its whole neighbourhood. `fit`, the library and the nodes all use it.

It needs no word from the neighbours, and its result depends on the rows alone, however they are
batched. So what a sensor learns without its suspects does not depend on timing either.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.alarms.baseline import Baseline, Thresholds
from pl_consensus.alarms.blame import MOST_FAULTS, Evidence, Search
from pl_consensus.alarms.calibration import calibrate
from pl_consensus.alarms.faults import Alarms, Fault
from pl_consensus.alarms.history import STRETCH, History
from pl_consensus.alarms.running import leading, since_reset
from pl_consensus.alarms.signs import Regressions, Stillness
from pl_consensus.model.family import prefixed, restored, within
from pl_consensus.model.linear import Array

_ROWS_AT_ONCE = 8192
#: The baseline is learnt anew when the history has grown by this share.
GROWTH = 0.5
# An alarm that reaches this level is beyond doubt.
_CLEAR = 1.3
# The world has changed if so many rows of a stretch are unusual as a whole.
_NEW_WORLD = 32


class FaultDetector:
    """Judges rows (n, members) of consecutive slots by a baseline, and learns the next baseline.

    A `saved` baseline is in force until the history is as long as its own, or a half-life.
    """

    def __init__(
        self,
        members: Sequence[str],
        saved: Baseline | None = None,
        *,
        binary: bool = False,
        half_life: float = 0.0,
        sensitivity: float = 1.0,
        growth: float = GROWTH,
    ) -> None:
        self.sensitivity, self._growth = sensitivity, growth
        self._members, self._binary, self._half_life = tuple(members), binary, half_life or math.inf
        self._history = History(len(members), half_life, binary=binary)
        self._search, self._stillness = Search(len(members)), Stillness(len(members))
        self._last: Array = np.full(len(members), np.nan)
        self._gaps, self._founded = np.zeros((2, len(members)))
        self._suspects: Array = np.zeros(len(members), bool)
        self._needed = min(saved.rows, self._half_life) if saved else 0
        self._due, self._unusual, self._outdated = self._needed, 0, False
        self._adopt(saved and saved.of(members))

    def _adopt(self, baseline: Baseline | None) -> None:
        self.baseline, self._regressions = baseline, baseline and Regressions.of(baseline)

    def judge(self, rows: Array, *, learn: bool = False) -> Alarms:
        """The alarms (n, members) of the next rows."""
        # NumPy is several times as fast along a long axis as along a short one.
        rows = np.asfortranarray(rows, float)
        found, history, begin = Alarms.none(rows.shape), self._history, 0
        while begin < len(rows):
            part = slice(
                begin, begin + (STRETCH - history.rows % STRETCH if learn else _ROWS_AT_ONCE)
            )
            if learn and not history.rows and (empty := leading(np.isnan(rows[part]).all(axis=1))):
                self._scan(rows[begin : begin + empty], found.at(slice(begin, begin + empty)))
                begin += empty
                continue
            unusual = self._scan(rows[part], found.at(part))
            if learn:
                self._learn(rows[part], found.at(part), unusual)
            begin = part.stop
        return found

    def _learn(self, rows: Array, found: Alarms, unusual: int) -> None:
        """Take rows of one stretch. At its end, renew a baseline that is old or out of date."""
        history = self._history
        history.add(rows, (found.fault > 0) * (1 + (found.level > _CLEAR)))
        self._unusual += unusual
        if self.baseline and (unjudged := self.baseline.usual.scale == 0).any():
            moved = np.abs(rows - self.baseline.usual.mean)[:, unjudged] > 0
            self._outdated |= bool(moved.any()) and history.rows >= self._needed
        if history.rows % STRETCH:
            return
        if self._unusual >= _NEW_WORLD:
            history.forgive()
        if self._outdated or self._unusual >= _NEW_WORLD or history.rows >= self._due:
            self._renew(forced=self._unusual >= _NEW_WORLD)
        self._unusual, self._outdated = 0, False

    def _scan(self, rows: Array, found: Alarms) -> int:
        """Returns the number of rows in which the whole neighbourhood is unusual."""
        steps = np.empty_like(rows)
        np.subtract(rows[1:], rows[:-1], out=steps[1:])
        steps[0], self._last = rows[0] - self._last, rows[-1].copy()
        read = rows == rows
        gaps = since_reset(~read, read, self._gaps)
        self._gaps = gaps[-1].copy()
        if self.baseline is None or self._regressions is None:
            return 0
        usual, levels = self.baseline.usual, self._regressions.levels(rows)
        limits = Thresholds(*(each / self.sensitivity for each in self.baseline.thresholds))
        stuck = self._stillness(rows, levels, usual.pace) / limits.stuck
        silent = gaps / limits.silent
        plain = np.maximum(stuck, silent)
        self._search.scan(
            Evidence(self._regressions, limits, rows, steps, aside := plain > 1), found, levels
        )
        np.fmax(found.level, plain, out=found.level)
        if aside.any():
            np.copyto(found.size, levels.sizes, where=stuck > 1)
            found.fault[stuck > 1], found.fault[silent > 1] = Fault.STUCK, Fault.SILENT
        unusual = 0
        if found.fault.any():
            unusual = _excuse_the_world(found, (levels.scores == levels.scores) | found.suspect)
        self._suspects = found.at(-1).suspect
        return unusual

    def learnt(self) -> Baseline | None:
        """The baseline of all the history so far, whether or not its time has come."""
        sample, faulty = self._history.sample()
        return calibrate(self._members, self._history.rows, sample, faulty, binary=self._binary)

    def _renew(self, *, forced: bool) -> None:
        sample, faulty = self._history.sample()
        founded, rows = ((sample == sample) & (faulty == 0)).sum(axis=0), self._history.rows
        self._due = rows + self._growth * min(rows, self._half_life)
        # A long fault pushes its sensor's sound readings out of the sample.
        if forced or not (self._suspects & (founded < self._founded)).any():
            self._adopt(self.learnt() or self.baseline)
            self._founded = founded

    def state(self) -> dict[str, Array]:
        """What it has learnt, with the members in its own order."""
        own = self.baseline if self._founded.any() else None
        return {
            **prefixed(self._history.state(), "history_"),
            "baseline": own.packed() if own else np.empty(0),
            "schedule": np.array([self._due, self._outdated, *self._founded]),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`, into a detector that has seen nothing."""
        self._history.restore(within(state, "history_"))
        schedule = restored(state, "schedule", (2 + len(self._members),))
        if (
            len(numbers := restored(state, "baseline", (-1,)))
            and self._history.rows >= self._needed
        ):
            self._adopt(Baseline.unpacked(self._members, numbers))
            self._due, self._outdated, self._founded = schedule[0], bool(schedule[1]), schedule[2:]


def _excuse_the_world(found: Alarms, judged: Array) -> int:
    """Where most members are unusual, none is to blame. Returns the number of such rows."""
    suspect, members = found.suspect, judged.sum(axis=1)
    faults = suspect.sum(axis=1) - (found.could_be >= 0).sum(axis=1) // 2
    most = np.clip(members // 2 + 1, np.clip(members, 2, 3), MOST_FAULTS)
    excused = suspect & (faults >= most)[:, None]
    found.excuse(excused)
    return int(excused.any(axis=1).sum())
