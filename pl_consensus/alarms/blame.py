"""Which members of a neighbourhood explain what is unusual in it.

A fault upsets every member's residual, but its own most: the others' only by their partial
correlation with it. So the member that is furthest out is set aside, and the search goes on among
the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_consensus.alarms import signs
from pl_consensus.alarms.baseline import Thresholds
from pl_consensus.alarms.faults import Alarms, Fault
from pl_consensus.alarms.running import leading, smoothed
from pl_consensus.model.linear import Array

#: With this many members unusual at once, the search ends.
MOST_FAULTS = 4
# An alarm ends under this level, or under 1 if its peak was so many times higher.
_RELEASE, _SHRUNK = 0.4, 4.0
# A rival takes the blame over when it is this many times as far out.
_RIVAL = 1.2
# Twice the log-likelihood ratio at which one reading shows that a fault has ended.
_RECOVERY = 16.0
# Two members are confused if their partial correlation is over the first, and the part of the level
# that only one of them can explain is under the second.
_ALIKE, _TELLING = 0.9, 0.7
_SPIKE_ROWS = 3
_ROUGHEST = 4.0
_FIRST_LOOK, _LONGEST_LOOK = 64, 8192


class Evidence(NamedTuple):
    """The next rows (n, m) of a search. `aside` masks the members that are accounted for."""

    regressions: signs.Regressions
    limits: Thresholds
    rows: Array
    steps: Array
    aside: Array


class _Signs(NamedTuple):
    """Each (n, m). The first three are scores, and the others levels."""

    reading: Array
    step: Array
    noise: Array
    jump: Array
    sudden: Array
    rough: Array

    def at(self, index: slice | int) -> _Signs:
        return _Signs(*(array[index] for array in self))


@dataclass
class _Episode:
    """A time in which one member is set aside. It is an alarm once its own level has passed 1."""

    member: int
    twin: int
    #: The level that would tell it from its twin, or 0 if it has none.
    telling: float
    release: float
    rest: Search
    raised: bool = False
    age: int = 0


class Search:
    """Follows one member at a time, and leaves the others to a search without it."""

    def __init__(self, count: int, depth: int = 1) -> None:
        self._depth = depth
        self._episode: _Episode | None = None
        self._shift, self._noise = np.zeros((2, count))

    def scan(self, given: Evidence, found: Alarms, levels: signs.Residuals | None = None) -> None:
        """Write what the rows show into `found`. `levels` may save the first regression."""
        rows, steps, aside, limits = given.rows, given.steps, given.aside, given.limits
        if any_aside := aside.any():
            rows, steps = np.where(aside, np.nan, rows), np.where(aside, np.nan, steps)
        levels = given.regressions.levels(rows) if any_aside or not levels else levels
        moves, scores = given.regressions.steps(steps), levels.scores
        np.copyto(found.size, levels.sizes, where=~aside if any_aside else True)
        roughness = signs.roughness(moves.scores, _ROUGHEST * (1 + limits.noise))
        if any_aside:
            roughness[aside], scores = -1, np.where(aside, 0, scores)
        noise = smoothed(roughness, self._noise, signs.NOISE_MEMORY)
        self._noise, rough = noise[-1].copy(), noise * (1 / limits.noise)
        rough[aside if any_aside else slice(0)] = 0
        # A step back to what the others imply is the end of a fault, and not the start of one.
        away = (levels.sizes - 0.5 * moves.sizes) * moves.sizes >= 0
        jump = np.fmax(np.abs(moves.scores) * (1 / limits.jump), 0) * away
        sudden = np.fmax(np.abs(scores) * (1 / limits.reading), jump)
        seen = _Signs(scores, moves.scores, noise, jump, sudden, rough)
        begin, look = 0, _LONGEST_LOOK
        while begin < len(rows):
            part, advance = (
                slice(begin, begin + look),
                self._follow if self._episode else self._wait,
            )
            ahead = Evidence(*given[:2], rows[part], steps[part], aside[part])
            done = advance(ahead, seen.at(part), found.at(part))
            begin, look = (
                begin + done,
                min(4 * look, _LONGEST_LOOK) if done == look else _FIRST_LOOK,
            )

    def _lasting(self, given: Evidence, seen: _Signs) -> tuple[Array, Array, Array]:
        """The moving mean of the scores, its level, and the highest level of all the signs."""
        shift = smoothed(seen.reading, self._shift, signs.SHIFT_MEMORY)
        lasting = np.abs(shift) * (1 / given.limits.shift)
        np.copyto(lasting, 0, where=given.aside)
        return shift, lasting, np.maximum(np.maximum(seen.sudden, seen.rough), lasting)

    def _wait(self, given: Evidence, seen: _Signs, found: Alarms) -> int:
        """Go on to the first row with a level over 1, and begin an episode there."""
        shift, lasting, level = self._lasting(given, seen)
        calm = int((level > 1).argmax()) // level.shape[1] if level.max() > 1 else len(level)
        np.copyto(found.level[:calm], level[:calm], where=~given.aside[:calm])
        self._shift = shift[calm - 1].copy() if calm else self._shift
        if calm == len(level):
            return calm
        now, highest, regression = seen.at(calm), level[calm].max(), given.regressions.steps
        if now.rough.max() == highest:
            scores = now.noise
        elif lasting[calm].max() == highest:
            scores, regression = np.abs(shift[calm]), given.regressions.levels
        elif now.jump.max() > 1:
            scores = now.jump * given.limits.jump
        else:
            scores, regression = np.abs(np.nan_to_num(now.reading)), given.regressions.levels
        member, release = int(np.where(given.aside[calm], -1, scores).argmax()), _RELEASE
        if now.sudden.max() == highest:
            # A jump is a fault until half of it is undone, even within the usual range.
            self._shift = np.nan_to_num(now.reading)
            release = min(release, abs(self._shift[member]) / given.limits.shift[member] / 2)
        twin, alike = regression.twin(member, given.rows[calm] == given.rows[calm])
        telling = _TELLING / math.sqrt(1 - alike**2) if alike > _ALIKE else 0.0
        telling *= telling > level[calm, member]
        self._episode = _Episode(
            member, twin, telling, release, Search(len(scores), self._depth + 1)
        )
        return calm

    def _follow(self, given: Evidence, seen: _Signs, found: Alarms) -> int:
        """Go on to the end of the episode."""
        episode = self._episode
        assert episode is not None
        j, (shift, lasting, level) = episode.member, self._lasting(given, seen)
        raised = episode.raised | np.logical_or.accumulate(level[:, j] > 1)
        held = np.maximum(np.maximum(lasting, seen.rough), seen.sudden * (seen.sudden > 1))
        release = np.maximum.accumulate(np.clip(lasting[:, j] / _SHRUNK, episode.release, 1))
        over = np.where(raised, held[:, j] <= release, held.max(axis=1) <= _RELEASE)
        noisy = seen.rough[:, j] > lasting[:, j]
        scores = np.where(noisy[:, None], seen.noise, np.abs(shift))
        beaten = (scores * (held > _RELEASE)).max(axis=1) > _RIVAL * scores[:, j]
        beaten &= seen.sudden[:, j] <= 1
        before, now = np.concatenate([self._shift[j : j + 1], shift[:-1, j]]), seen.reading[:, j]
        back = (before - now) ** 2 - now**2 > _RECOVERY
        back |= (np.abs(seen.step[:, j]) > given.limits.jump[j] / 2) & (now**2 < before**2 / 4)
        back = back & (seen.sudden[:, j] < 1) & (seen.rough[:, j] < 1) | given.aside[:, j]
        ends = back | over | beaten | (level[:, j] > (episode.telling or math.inf))
        ends[0] &= episode.age > 0
        if count := leading(~ends):
            part = slice(count)
            young = episode.age + np.arange(count) < _SPIKE_ROWS
            kind = np.where(young & (seen.sudden[part, j] > 1), Fault.SPIKE, Fault.OFFSET)
            kind = np.where(noisy[part] & (seen.rough[part, j] > _RELEASE), Fault.NOISE, kind)
            self._write(episode, given, found.at(part), level[part, j], kind * raised[part])
            self._shift, episode.raised = shift[count - 1], bool(raised[count - 1])
            episode.age, episode.release = episode.age + count, float(release[count - 1])
        if count < len(ends):
            self._episode, self._shift = None, self._shift * (not back[count])
        return count

    def _write(
        self, episode: _Episode, given: Evidence, found: Alarms, level: Array, fault: Array
    ) -> None:
        j, twin, count = episode.member, episode.twin, len(level)
        if self._depth < MOST_FAULTS:
            aside = given.aside[:count] | (np.arange(given.aside.shape[1]) == j)
            episode.rest.scan(
                Evidence(*given[:2], given.rows[:count], given.steps[:count], aside), found
            )
        found.level[:, j], found.fault[:, j] = level, fault
        if episode.telling:
            rows = (fault > 0) & (found.fault[:, twin] == 0) & ~given.aside[:count, twin]
            found.level[rows, twin], found.fault[rows, twin] = level[rows], fault[rows]
            found.could_be[rows, j], found.could_be[rows, twin] = twin, j
            found.size[rows, twin] = given.regressions.levels(given.rows[:count][rows]).sizes[
                :, twin
            ]
