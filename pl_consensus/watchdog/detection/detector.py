"""Judges a neighbourhood's rows by a baseline. The result does not depend on their batching."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.baseline import UNREACHED, Baseline, Thresholds
from pl_consensus.watchdog.detection.blame import blame
from pl_consensus.watchdog.detection.evidence import View, Viewer
from pl_consensus.watchdog.detection.statistics import (
    DEVIATIONS,
    LONG,
    MARGIN,
    REACH,
    SHORT,
    Window,
)
from pl_consensus.watchdog.faults import Alarms, Fault
from pl_consensus.watchdog.learning.history import CAPACITY
from pl_consensus.watchdog.regression.running import latched, latest, moving_mean, runs_of_readings

# The level that the history reached. Under it, nothing is unusual any more.
_SEEN = 1 / MARGIN
# A suspect is trusted again only well under that.
_RELEASE = _SEEN / 2


class Judge:
    """Sets one member after another aside, for as long as the others contradict it.

    It works in passes. Each takes a `View` of many slots, writes their alarms up to the first slot
    in which a suspect comes or goes, and leaves the rest to the next pass.

    `commands` (m,) masks the members that are never judged, and `wraps` has each angle's turn.
    """

    def __init__(self, baseline: Baseline, commands: Array, wraps: Array) -> None:
        count = len(baseline.members)
        self._commands = commands
        self._wraps = wraps
        nothing = np.zeros((count, REACH))
        self._recent = Window(np.full((count, REACH), np.nan), nothing, nothing, nothing > 0)
        #: The members that are set aside, and for how many slots so far.
        self._suspects: dict[int, int] = {}
        # Each member's latest reading, and whether and with which twin it was unusual.
        self._last_reading = np.full(count, np.nan)
        self._was_unusual = np.zeros(count, bool)
        self._last_twin = np.full(count, -1)
        self.adopt(baseline)

    def adopt(self, baseline: Baseline) -> None:
        """Go on with another baseline of the same members."""
        self.baseline = baseline
        self._viewer = Viewer(baseline, self._commands, self._wraps)
        self._anchors = np.full(len(baseline.members), np.nan)

    def judge(self, rows: Array, sensitivity: float) -> Alarms:
        """The alarms (n, m) of the next rows (n, m)."""
        limits = Thresholds(*np.divide(self.baseline.thresholds, sensitivity))
        series = self._extended(np.ascontiguousarray(rows.T, float))
        found = Alarms.none(rows.shape)
        done = 0
        look = CAPACITY
        while done < len(rows):
            window = series.at(slice(done, done + REACH + look))
            count = self._pass(window, limits, Alarms(*(array[done:].T for array in found)))
            done += count
            # One change is often followed by another, which would waste a long look.
            look = min(4 * look, CAPACITY) if count == look else REACH
        self._recent = Window(*(each[:, -REACH:].copy() for each in series))
        return found

    def _extended(self, readings: Array) -> Window:
        """The recent slots, followed by new ones."""
        recent = self._recent
        before = np.array([self._last_reading, recent.repeats[:, -1], recent.gaps[:, -1]])
        last_readings, repeats, gaps = runs_of_readings(readings, before)
        self._last_reading = last_readings[:, -1].copy()
        new = Window(readings, repeats, gaps, spent=np.zeros(readings.shape, bool))
        return Window(
            *(np.concatenate(pair, axis=1) for pair in zip(self._recent, new, strict=True))
        )

    def _pass(self, window: Window, limits: Thresholds, found: Alarms) -> int:
        """Fill `found` (m, n) in until the suspects change, and change them. Returns the count."""
        view = self._viewer.view(window, self._suspects, limits, self._anchors)
        length = window.readings.shape[1]
        ends = {member: self._end_of(member, window, view) for member in self._suspects}
        first_end = min(ends.values(), default=length)
        stop, culprit, twins = self._next_suspect(view, first_end)
        if stop > REACH:
            self._write(window, view, limits, twins, slice(REACH, stop), found)

        self._anchors = view.anchors[:, stop - 1].copy()
        for member in list(self._suspects):
            self._suspects[member] += stop - REACH
            if ends[member] == stop < length:
                age = self._suspects.pop(member)
                window.spent[member, max(0, stop - age) : stop] = True
        if culprit >= 0:
            self._suspects[culprit] = 0
        return stop - REACH

    def _end_of(self, member: int, window: Window, view: View) -> int:
        """The first slot in which a suspect is one no longer, or the window's length."""
        # One reading shows a recovery if it is far likelier without the fault than with it.
        scores = view.residuals[member] / view.spreads[member]
        fault = np.roll(moving_mean(scores[None], SHORT)[0], 1)
        has_recovered = (scores - fault) ** 2 - scores**2 > (2 * DEVIATIONS) ** 2
        # The moving means need a short window to show a jump, unless it is undone before.
        is_young = self._suspects[member] + np.arange(len(scores)) - REACH < SHORT
        is_undone = np.abs(scores) < np.abs(np.roll(scores, 1)) * _RELEASE
        has_faded = (view.levels.lasting[member] <= _RELEASE) & (is_undone | ~is_young)
        is_sound = has_recovered | has_faded
        is_sound &= (view.levels.sudden[member] <= 1) & (view.levels.noise[member] <= 1)
        is_sound &= ~np.isnan(scores) & ~view.frozen[member]

        has_thawed = np.roll(view.frozen[member], 1) & ~view.frozen[member]
        is_silent = window.gaps[member] > LONG
        # Once freed it has no onset to be blamed by, so a gross fault outlasts a brief excursion.
        on_new_ground = view.on_new_ground[None, member] * 1.0
        briefly = moving_mean(on_new_ground, SHORT)[0] == 1
        lastingly = moving_mean(on_new_ground, LONG)[0] == 1
        lacks_evidence = np.where(view.levels.sudden[member] > 1, lastingly, briefly)
        is_over = is_sound | has_thawed | is_silent | lacks_evidence
        # A new suspect stays for at least its first slot.
        is_over[: REACH + (self._suspects[member] == 0)] = False
        return int(is_over.argmax()) if is_over.any() else len(is_over)

    def _next_suspect(self, view: View, end: int) -> tuple[int, int, Array]:
        """The first slot before `end` with a sure culprit and that member, or else `end` and -1.

        Also returns `could_be` (m, n), for the contradictions whose culprit is not sure.
        """
        twins = np.full(view.scaled.shape, -1, np.int16)
        present = ~np.isnan(view.scaled)
        present[list(self._suspects)] = False
        levels = view.levels
        contradicted = present & view.checked & ((levels.lasting > 1) | (levels.sudden > 1))
        stuck = present & view.stuck
        slots = REACH + np.flatnonzero((contradicted | stuck)[:, REACH:end].any(axis=0))
        if not len(slots):
            return end, -1, twins

        ties = self._viewer.inputs | self._viewer.inputs.T
        candidates = present[:, slots] & ~self._commands[:, None]
        culprit, second = blame(view, slots, contradicted[:, slots], candidates, ties)
        is_high = (levels.lasting[culprit, slots] > _RELEASE) | (levels.sudden[culprit, slots] > 1)
        is_decisive = (contradicted & levels.is_decisive)[:, slots].any(axis=0)
        is_sure = (second < 0) & view.checked[culprit, slots] & is_high & is_decisive

        # Whoever else is contradicted may be so only because of the likeliest member.
        twins[:, slots] = np.where(contradicted[:, slots], culprit, -1)
        twins[culprit, slots] = second
        unsure = second >= 0
        twins[second[unsure], slots[unsure]] = culprit[unsure]

        any_stuck = stuck[:, slots].any(axis=0)
        culprit = np.where(any_stuck, stuck[:, slots].argmax(axis=0), culprit)
        sure = np.flatnonzero(is_sure | any_stuck)
        if not len(sure):
            return end, -1, twins
        return int(slots[sure[0]]), int(culprit[sure[0]]), twins

    def _write(
        self,
        window: Window,
        view: View,
        limits: Thresholds,
        twins: Array,
        new: slice,
        found: Alarms,
    ) -> None:
        level, fault, size, could_be = found.at(np.s_[:, : new.stop - new.start])
        size[:] = view.sizes[:, new]
        level[:] = np.maximum(view.levels.lasting[:, new], view.levels.sudden[:, new])
        np.maximum(level, view.extent[:, new], out=level)
        if view.frozen[:, new].any():
            stillness = window.repeats[:, new] / limits.frozen[:, None]
            np.maximum(level, stillness, out=level, where=self._oddly_still(view, new))

        unusual, twins = self._unusual(level, view.levels.lasting[:, new], twins[:, new])
        if unusual.any():
            fault[unusual] = Fault.UNUSUAL
            could_be[unusual] = twins[unusual]
            level[unusual] = np.maximum(level[unusual], 1.001)
        for member, age in self._suspects.items():
            fault[member] = _kinds(member, age, window, view, new)

        is_judged = (self.baseline.usual.scale > 0) & ~self._commands
        if window.gaps[:, new].any():
            silence = window.gaps[:, new] / limits.silent[:, None]
            np.maximum(level, silence, out=level)
            fault[(silence > 1) & is_judged[:, None]] = Fault.SILENT
        level[~is_judged] = np.nan

    def _oddly_still(self, view: View, new: slice) -> Array:
        """Frozen members that have never rested. If some stop and some go on, that is a rest."""
        frozen = view.frozen[:, new]
        is_alive = ~frozen & ~np.isnan(view.scaled[:, new]) & ~self._commands[:, None]
        is_a_rest = (frozen.sum(axis=0) > 1) & is_alive.any(axis=0)
        never_rested = self.baseline.usual.rest == UNREACHED
        return frozen & never_rested[:, None] & ~is_a_rest

    def _unusual(self, level: Array, lasting: Array, twins: Array) -> tuple[Array, Array]:
        """The mask of unusual readings, with hysteresis, and the twin of each."""
        raised = (level > 1) | (twins >= 0)
        unusual = latched(raised, lasting > _SEEN, self._was_unusual) & ~self._commands[:, None]
        unusual[list(self._suspects)] = False
        self._was_unusual = unusual[:, -1].copy()
        if unusual.any():
            twins = latest(twins, raised | ~unusual, self._last_twin)
        self._last_twin = twins[:, -1].copy()
        return unusual, twins


def _kinds(member: int, age: int, window: Window, view: View, new: slice) -> Array:
    """The kind of a suspect's fault in each slot."""
    _, _, short, long, _, noise = (level[member, new] for level in view.levels.signs)
    ages = age + np.arange(len(short))
    kinds = np.where(
        (ages < SHORT // 2) & (view.levels.sudden[member, new] > 1), Fault.SPIKE, Fault.OFFSET
    )
    kinds[noise > np.maximum(np.maximum(long, short / 2), _RELEASE)] = Fault.NOISE
    kinds[view.frozen[member, new] | (window.repeats[member, new] > LONG)] = Fault.STUCK
    return kinds
