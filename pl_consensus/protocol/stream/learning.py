"""From the readings in the buffer to learners that have seen each row once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np

from pl_consensus.compat.checkpoints import upgraded
from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.learning.candidates import MOST_CANDIDATES, Candidate, Candidates
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Array, prefixed, restored, within
from pl_consensus.protocol.readings.frontier import Frontier
from pl_consensus.protocol.readings.intake import ReadingIntake
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.coverage import Coverage
from pl_consensus.signals.slots import NEVER
from pl_consensus.watchdog.learning.online import OnlineLearner
from pl_consensus.watchdog.prediction.local_model import Context, SavedModel
from pl_consensus.watchdog.verdicts import Detection, suspect_counts
from pl_consensus.watchdog.watchdog import Watchdog


class StreamLearner:
    """Teaches the local estimators and the watchdog's baseline the rows in the buffer.

    A family with a memory gets every final row, in order. Any other gets each row whenever it is
    complete, and after a while does without a neighbour that has never given a reading. If that
    neighbour does give one, a second candidate starts beside the first.
    """

    def __init__(self, setup: Setup, intake: ReadingIntake, watchdog: Watchdog) -> None:
        self._watchdog = watchdog
        self._setup = setup
        self._intake = intake
        self.frontier = Frontier(setup.name, setup.input_timeout)
        self.enabled = setup.learn
        self.learnt_at = -math.inf
        #: Whether the latest own readings were passed over, as the checkpoint has counted them.
        self.skipping = False
        self._rewound = False
        #: The model that it started from, until a new normal is accepted.
        self.saved = setup.saved
        self._has_accepted = False
        self._skips_suspects = setup.options.skips(setup.family)
        self.candidates = Candidates(setup.family, setup.neighbourhood, setup.options)
        self._install(self._new_baselines(self.saved))
        self._begin()

    def _begin(self) -> None:
        """Set up for the present candidates."""
        self._in_force = self.candidates.in_force()
        #: Under which number each candidate takes rows from the buffer.
        self._takers = {each.left_out: index for index, each in enumerate(self.candidates)}
        self._forget_coverage()
        #: Own readings since then, whether or not their rows were complete.
        self.readings = 0

    def _forget_coverage(self) -> None:
        #: The slots that were learnt from.
        self._covered = Coverage()
        #: The slots that a resumed checkpoint had learnt from.
        self._counted = Coverage()

    def _new_baselines(self, saved: SavedModel) -> OnlineLearner:
        setup = self._setup
        return OnlineLearner(
            self._watchdog,
            saved.baselines.get(setup.name),
            binary=setup.family.binary,
            half_life=setup.options.half_life,
        )

    def _install(self, baselines: OnlineLearner) -> None:
        self.baselines = baselines
        baselines.install()
        self._watchdog.restart_detection()

    @property
    def learner(self) -> Learner:
        """The one in force."""
        return self._in_force.learner

    @property
    def left_out(self) -> frozenset[str]:
        """The neighbours that it does without."""
        return self._in_force.left_out

    def detect(self, slots: Array, rows: Array, heard_through: int) -> Detection:
        """The faults of the next rows (n, members). The baseline learns from those that are new.

        Past the slot `heard_through` only the clock has gone on, which is nothing to learn from.
        """
        if self._watchdog.muted:
            self._intake.buffer.set_aside(slots, np.ones(rows.shape, bool))
            return self._watchdog.detect(rows)
        to_learn = self._account_for(slots, rows[:, 0]) & (slots <= heard_through)
        changes = np.flatnonzero(to_learn[1:] != to_learn[:-1]) + 1
        parts = []
        for begin, end in itertools.pairwise([0, *changes, len(rows)]):
            detect = self.baselines.detect_and_learn if to_learn[begin] else self._watchdog.detect
            parts.append(detect(rows[begin:end]))
        detection = Detection.joined(parts)

        alarms = detection.alarms
        self._intake.buffer.set_aside(slots, alarms.suspect & self._skips_suspects)
        if self._skips_suspects and alarms.fault.any():
            self._intake.dropped.update(suspect_counts(rows[:, 0], alarms.fault[:, 0]))
        return detection

    def _account_for(self, slots: Array, own: Array) -> Array:
        """Note the sensor's own readings (n,). Returns the mask of the rows to be learnt from."""
        read = ~np.isnan(own)
        if self._rewound:
            self._covered.end_before(int(slots[0]))
            self._rewound = False
        if self._counted and self._counted.contradicted(slots[read], own[read]):
            self._forget_coverage()
        new = self._new(slots)
        if read.any():
            self.skipping = not new[read][-1]
        to_learn = new & self.enabled
        counted = read & to_learn
        self._covered.mark(slots[counted], own[counted])
        self.readings += int(np.count_nonzero(counted))
        return to_learn

    def _new(self, slots: Array) -> Array:
        """Mask of the slots that no checkpoint has counted."""
        return ~self._counted.has(slots) if self._counted else np.ones(len(slots), bool)

    def gather(
        self,
        throughs: Mapping[str, int],
        judged: int,
        silent: Collection[str],
        now: float,
        *,
        ended: bool,
    ) -> bool:
        """Learn from the rows that are ready. Returns whether the learner in force has changed.

        The rows up to slot `judged` have been through `detect`.
        """
        in_force_before = self._in_force
        samples_before = self.learner.samples
        after, through = self.frontier.advance(throughs, now)
        gone = self._gone(silent, now)
        if self._setup.family.has_memory:
            slots = self._intake.buffer.held(after, through)
            self._intake.buffer.mark(slots)
            self._learn(self._in_force, slots)
        else:
            opened = self._open(gone, now, ended)
            if opened or self._intake.backlogs or self._skips_suspects:
                self._learn_complete_rows(judged)
        self._intake.backlogs.clear()
        self._in_force = self.candidates.in_force(gone, final=ended)
        changed = self._in_force is not in_force_before or self.learner.samples != samples_before
        if changed:
            self.learnt_at = now
        return changed

    def _gone(self, silent: Collection[str], now: float) -> set[str]:
        """The neighbours from whom no reading is to be expected."""
        idle = self._intake.idle(now)
        if self._setup.name in idle:  # The whole fleet may just be pausing.
            return set(silent)
        return idle.union(silent)

    def _open(self, gone: set[str], now: float, ended: bool) -> bool:
        """Start a candidate for the neighbours that there are, unless it has one."""
        unseen = frozenset(self._setup.neighbourhood.neighbours) - self._intake.seen
        # A model that has hardly begun is not worth waiting for a neighbour that has gone.
        hardly_begun = self._setup.live and not self._in_force.founded
        absent = unseen | (gone if hardly_begun else gone & self.left_out)
        due = ended or self.left_out or self._intake.waited(now, self.frontier.slot)
        if not due or not self.candidates.open(absent):
            return False
        kept = {each.left_out: self._takers[each.left_out] for each in self.candidates[:-1]}
        free_number = min(set(range(MOST_CANDIDATES)).difference(kept.values()))
        self._takers = {**kept, absent: free_number}
        self._intake.buffer.offer_again(free_number)
        if not kept:
            self._forget_coverage()
        return True

    def _learn_complete_rows(self, judged: int) -> None:
        limit = judged if self._skips_suspects else -NEVER
        for candidate in self.candidates:
            members = candidate.learner.neighbourhood.members
            columns = [self._intake.column[name] for name in members]
            slots, _ = self._intake.buffer.take(columns, self._takers[candidate.left_out], limit)
            self._learn(candidate, slots)

    def _learn(self, candidate: Candidate, slots: Array) -> None:
        if not self.enabled or self._watchdog.muted or not len(slots):
            return
        rows = self._intake.buffer.sound_rows(slots)
        if self._counted:
            new = self._new(slots)
            if candidate is self._in_force:
                self._intake.drop("already-counted", new | np.isnan(rows[:, 0]))
            slots = slots[new]
            rows = rows[new]
        if len(slots):
            self.candidates.teach(candidate, slots, rows)
            self._covered.add(slots)

    def time_jumped(self) -> None:
        """Own time has gone back, so old slots are new again."""
        self._counted = Coverage()
        self._rewound = True
        self.frontier.restart()

    def accept(self) -> None:
        """Do without the saved model from now on, also after a restart from a `state`."""
        self.saved = SavedModel()
        self._has_accepted = True

    def reset(self) -> None:
        """Begin with a learner that has seen nothing."""
        self.candidates[:] = [self.candidates.fresh(self.candidates[-1].left_out)]
        self._install(self._new_baselines(self.saved))
        self._begin()
        self._intake.buffer.mark(self._intake.buffer.held(NEVER, -NEVER))

    def state(self) -> dict[str, Array]:
        """All that has been learnt, with who has been seen and which slots have been counted."""
        seen = [name in self._intake.seen for name in self._setup.neighbourhood.members]
        state = prefixed(self.baselines.state(), "detector_") | self.candidates.state()
        state |= {**self._covered.state(), "seen": np.array(seen)}
        if self._has_accepted:
            state["given_up"] = _fingerprint(self._setup.saved)
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`. Readings from the time that it covers are not learnt again."""
        members = self._setup.neighbourhood.members
        state = upgraded(state, members)
        seen = restored(state, "seen", (len(members),))
        covered = Coverage.restored(state)
        # Another saved model than the one that it gave up is the user's newer word.
        has_accepted = np.array_equal(state.get("given_up", ()), _fingerprint(self._setup.saved))
        candidates = self.candidates.of_state(state)
        baselines = self._new_baselines(SavedModel() if has_accepted else self.saved)
        if learnt := within(state, "detector_"):
            baselines.restore(learnt)

        # Nothing can fail from here on, so a state that does not fit has changed nothing.
        self.candidates[:] = candidates
        self._install(baselines)
        if has_accepted:
            self.accept()
        self._intake.seen = set(itertools.compress(members, seen))
        self._begin()
        self._covered = covered
        self._counted = Coverage.restored(state)

    def as_saved(self) -> SavedModel:
        """The model in force, by its own fit, for another learner to start from."""
        learner = self.learner.current()
        estimates = {
            parameter.key: Estimate(
                parameter, vote.value, vote.std_error, vote.samples, vote.status
            )
            for parameter, vote in learner.fit().votes.items()
            if vote.usable
        }
        context = Context(*learner.context(), self.baselines.learnt())
        return SavedModel(estimates, {self._setup.name: context})

    def start_from(self, saved: SavedModel) -> None:
        """Take a model in place of the setup's, before `restore` and any event."""
        self.saved = saved
        self._install(self._new_baselines(self.saved))


def _fingerprint(saved: SavedModel) -> Array:
    """Numbers that tell one saved model from another."""
    return np.sort([0.0, *(estimate.value for estimate in saved.estimates.values())])
