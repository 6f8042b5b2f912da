"""Finds the faulty readings of a stack of neighbourhoods. Their batching does not matter."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import Thresholds
from pl_consensus.watchdog.detection.blame import blame, is_contradicted
from pl_consensus.watchdog.detection.evidence import Evidence, evidence_in
from pl_consensus.watchdog.detection.kinds import alarm_levels, kinds_of_suspects
from pl_consensus.watchdog.detection.release import release_slots
from pl_consensus.watchdog.detection.stack import Stack
from pl_consensus.watchdog.detection.statistics import REACH, SEEN, Window
from pl_consensus.watchdog.regression.running import latched, latest, runs_of_readings
from pl_consensus.watchdog.verdicts import Alarms, Fault

# The readings in one pass. Its forty series then take 20 MB.
_CELLS_IN_A_PASS = 1 << 16


class Detector:
    """Sets a member aside for as long as the others of its neighbourhood contradict it.

    It works in passes. Each takes the `Evidence` of many slots, writes their alarms up to the first
    slot in which a suspect comes or goes, and leaves the rest to the next pass.
    """

    def __init__(self, stack: Stack) -> None:
        count = len(stack.members)
        nothing = np.zeros((count, REACH))
        self._recent = Window(np.full((count, REACH), np.nan), nothing, nothing, nothing > 0)
        self._last_reading = np.full(count, np.nan)
        #: The members that are set aside, and for how many slots so far.
        self._is_suspect = np.zeros(count, bool)
        self._ages = np.zeros(count, int)
        # Whether each member's latest reading was unusual, and whose fault that could be.
        self._was_unusual = np.zeros(count, bool)
        self._could_be = np.full(count, -1)
        self.adopt(stack)

    def adopt(self, stack: Stack) -> None:
        """Go on with other baselines of the same members."""
        self.stack = stack
        self._anchors = np.full(len(stack.members), np.nan)

    def detect(self, rows: Array, sensitivity: float) -> Alarms:
        """The alarms (n, m) of the next rows (n, sensors). `could_be` is a column of those rows."""
        limits = Thresholds(*np.divide(self.stack.thresholds, sensitivity))
        series = self._extended(self.stack.readings(rows))
        found = Alarms.none((len(rows), len(self.stack.members)))
        longest_look = max(2 * REACH, _CELLS_IN_A_PASS // len(self.stack.members))
        look = longest_look
        done = 0
        while done < len(rows):
            window = series.at(slice(done, done + REACH + look))
            count = self._pass(window, limits, Alarms(*(array[done:].T for array in found)))
            done += count
            # One change is often followed by another, which would waste a long look.
            look = min(4 * look, longest_look) if count == look else REACH
        self._recent = Window(*(each[:, -REACH:].copy() for each in series))
        return found

    def _extended(self, readings: Array) -> Window:
        """The recent slots, followed by those of new readings (m, n)."""
        recent = self._recent
        before = np.array([self._last_reading, recent.repeats[:, -1], recent.gaps[:, -1]])
        last_readings, repeats, gaps = runs_of_readings(readings, before)
        self._last_reading = last_readings[:, -1].copy()
        new = Window(readings, repeats, gaps, spent=np.zeros(readings.shape, bool))
        return Window(*(np.concatenate(pair, axis=1) for pair in zip(recent, new, strict=True)))

    def _pass(self, window: Window, limits: Thresholds, found: Alarms) -> int:
        """Fill `found` (m, n) in until the suspects change, and change them. Returns the count.

        The window's slots are these, and `found` begins with the one at `REACH`:

            0 ... judged before ... REACH ... judged now ... stop ... left to the next ... length
        """
        evidence = evidence_in(window, self.stack, limits, self._is_suspect, self._anchors)
        length = window.readings.shape[1]
        suspects = np.flatnonzero(self._is_suspect)
        releases = suspects[:0]
        if len(suspects):
            about_them = evidence.of(suspects)
            releases = release_slots(about_them, window.gaps[suspects], self._ages[suspects])
        stop, culprits, could_be = self._next_culprits(evidence, releases.min(initial=length))

        if stop > REACH:
            self._write(window, evidence, limits, could_be, slice(REACH, stop), found)
        self._anchors = evidence.anchors[:, stop - 1].copy()
        self._ages[suspects] += stop - REACH
        for member in suspects[(releases == stop) & (stop < length)]:
            window.spent[member, max(0, stop - self._ages[member]) : stop] = True
            self._is_suspect[member] = False
        self._is_suspect[culprits] = True
        self._ages[culprits] = 0
        return stop - REACH

    def _next_culprits(self, evidence: Evidence, end: int) -> tuple[int, list[int], Array]:
        """The first slot before `end` with sure culprits and those members, or `end` and none.

        Also returns `could_be` (m, n), for the contradictions whose culprit is not sure.
        """
        stack = self.stack
        could_be = np.full(evidence.scaled.shape, -1, np.int16)
        is_odd = is_contradicted(evidence, self._is_suspect) | evidence.stuck
        in_question = np.any(is_odd[:, REACH:end], axis=1)
        stop = end
        culprits: list[int] = []
        if not in_question.any():
            return stop, culprits, could_be

        for span, ties in zip(stack.spans, stack.ties, strict=True):
            if not in_question[span].any():
                continue
            blameless = (self._is_suspect[span], stack.is_command[span])
            own = blame(evidence.of(span), *blameless, ties, min(end, stop + 1))
            could_be[span] = np.where(own.could_be < 0, -1, span.start + own.could_be)
            if own.culprit < 0:
                continue
            if own.slot < stop:
                stop = own.slot
                culprits = []
            culprits.append(span.start + own.culprit)
        return stop, culprits, could_be

    def _write(
        self,
        window: Window,
        evidence: Evidence,
        limits: Thresholds,
        could_be: Array,
        new: slice,
        found: Alarms,
    ) -> None:
        """Put the alarms of the `new` slots at the front of `found`."""
        stack = self.stack
        alarms = found.at(np.s_[:, : new.stop - new.start])
        alarms.size[:] = evidence.sizes[:, new]
        alarms.level[:] = alarm_levels(evidence, window, stack, limits, new)
        self._mark_unusual(alarms, evidence.levels.lasting[:, new], could_be[:, new])

        suspects = np.flatnonzero(self._is_suspect)
        if len(suspects):
            about_them = (evidence.of(suspects), window.repeats[suspects], self._ages[suspects])
            alarms.fault[suspects] = kinds_of_suspects(*about_them, new)

        is_judged = (stack.usual.scale > 0) & ~stack.is_command
        if window.gaps[:, new].any():
            silence = window.gaps[:, new] / limits.silent[:, None]
            np.maximum(alarms.level, silence, out=alarms.level)
            alarms.fault[(silence > 1) & is_judged[:, None]] = Fault.SILENT
        alarms.level[~is_judged] = np.nan

    def _mark_unusual(self, alarms: Alarms, lasting: Array, could_be: Array) -> None:
        """What is past a threshold and not suspect, until its `lasting` level is a usual one."""
        raised = (alarms.level > 1) | (could_be >= 0)
        unusual = latched(raised, lasting > SEEN, self._was_unusual)
        unusual = unusual & ~(self.stack.is_command | self._is_suspect)[:, None]
        self._was_unusual = unusual[:, -1].copy()
        if not unusual.any():
            return
        could_be = latest(could_be, raised | ~unusual, self._could_be)
        self._could_be = could_be[:, -1].copy()
        alarms.fault[unusual] = Fault.UNUSUAL
        alarms.level[unusual] = np.maximum(alarms.level[unusual], 1.001)
        alarms.could_be[unusual] = np.append(self.stack.columns, -1)[could_be[unusual]]
