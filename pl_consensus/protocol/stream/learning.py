"""From the readings in the buffer to learners that have seen each row once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np

from pl_consensus.alarms.detector import FaultDetector
from pl_consensus.alarms.faults import Alarms
from pl_consensus.estimation.consensus.local_fit import Learner
from pl_consensus.estimation.options import Options
from pl_consensus.estimation.results import Estimate
from pl_consensus.model.family import Array, prefixed, restored, within
from pl_consensus.pipeline.candidates import MOST_CANDIDATES, Candidate, Candidates
from pl_consensus.prediction.local_model import SavedModel, context_of
from pl_consensus.protocol.messages import NEVER
from pl_consensus.protocol.readings.frontier import Frontier
from pl_consensus.protocol.readings.intake import ReadingIntake
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.coverage import Coverage


class StreamLearner:
    """Feeds a family with a memory every row in order, and any other each row that is complete.

    The latter do without a neighbour that has never given a reading, after a while. If it does
    give one, a second learner starts beside the first. The detector of faults learns here too.
    """

    def __init__(self, setup: Setup, intake: ReadingIntake) -> None:
        self._setup, self._intake = setup, intake
        self.frontier = Frontier(setup.name, setup.input_timeout)
        self.enabled, self.learnt_at = setup.learn, -math.inf
        #: Whether the latest own readings were passed over, as the checkpoint has counted them.
        self.skipping = self._rewound = False
        #: The model that it started from, until a new normal is accepted.
        self.saved, self._skips = setup.saved, setup.options.skips(setup.family)
        self._begin(Candidates(setup.family, setup.neighbourhood, setup.options))
        self.detector = self._new_detector()

    def _new_detector(self) -> FaultDetector:
        setup, options = self._setup, self.candidates.options
        return FaultDetector(
            setup.neighbourhood.members,
            self.saved.baselines.get(setup.name),
            binary=setup.family.binary,
            half_life=options.half_life,
            sensitivity=options.sensitivity,
        )

    def _begin(self, candidates: Candidates) -> None:
        self.candidates, self._in_force = candidates, candidates.in_force()
        self._takers = {each.left_out: index for index, each in enumerate(candidates)}
        # The slots learnt from, and the same for a checkpoint that was resumed.
        self._covered, self._counted = Coverage(), Coverage()
        #: Own readings since then, whether or not their rows were complete.
        self.readings = 0

    @property
    def learner(self) -> Learner:
        """The one in force."""
        return self._in_force.learner

    @property
    def left_out(self) -> frozenset[str]:
        """The neighbours that it does without."""
        return self._in_force.left_out

    def configure(self, options: Options) -> None:
        """Change the options that a fit uses."""
        self.candidates.options, self.detector.sensitivity = options, options.sensitivity
        for each in self.candidates:
            each.learner.options = options

    def judge(self, slots: Array, rows: Array) -> Alarms:
        """The alarms (n, members) of the next rows. The detector learns from those that are new."""
        read = rows[:, 0] == rows[:, 0]
        if self._rewound:
            self._covered.end_before(int(slots[0]))
            self._rewound = False
        if self._counted and self._counted.contradicted(slots[read], rows[read, 0]):
            self._covered, self._counted = Coverage(), Coverage()
        new = self._new(slots)
        self.skipping = not new[read][-1] if read.any() else self.skipping
        new &= self.enabled
        read &= new
        self._covered.mark(slots[read], rows[read, 0])
        self.readings += int(np.count_nonzero(read))
        cuts = np.flatnonzero(new[1:] != new[:-1]) + 1
        parts = zip(np.split(rows, cuts), new[np.r_[0, cuts]], strict=True)
        found = [self.detector.judge(part, learn=bool(learn)) for part, learn in parts]
        alarms = Alarms(*map(np.concatenate, zip(*found, strict=True))) if len(cuts) else found[0]
        if self._skips:
            self._intake.buffer.set_aside(slots, alarms.suspect)
            self._intake.dropped.update(alarms.skipped(rows) if alarms.fault.any() else ())
        return alarms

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

        The rows up to slot `judged` have been through `judge`.
        """
        intake, before, samples = self._intake, self._in_force, self.learner.samples
        after, through = self.frontier.advance(throughs, now)
        # While our own input rests too, the whole fleet may just be pausing.
        idle = intake.idle(now)
        gone = set(silent) | (set() if self._setup.name in idle else idle)
        if self._setup.family.has_memory:
            slots = intake.buffer.held(after, through)
            intake.buffer.mark(slots)
            self._learn(before, slots, intake.buffer.sound_rows(slots))
        elif self._open(gone, now, ended) or intake.backlogs or self._skips:
            limit = judged if self._skips else -NEVER
            for each in self.candidates:
                columns = [intake.column[name] for name in each.learner.neighbourhood.members]
                self._learn(each, *intake.buffer.take(columns, self._takers[each.left_out], limit))
        intake.backlogs.clear()
        self._in_force = self.candidates.in_force(gone, final=ended)
        changed = self._in_force is not before or self.learner.samples != samples
        self.learnt_at = now if changed else self.learnt_at
        return changed

    def _open(self, gone: set[str], now: float, ended: bool) -> bool:
        """Start a learner for the neighbours that there are, unless it has one."""
        unseen = frozenset(self._setup.neighbourhood.neighbours) - self._intake.seen
        # A model that has hardly begun is not worth waiting for a neighbour that has gone.
        hopeless = self._setup.live and not self._in_force.founded
        absent = unseen | (gone if hopeless else gone & self.left_out)
        due = ended or self.left_out or self._intake.waited(now, self.frontier.slot)
        if not (due and self.candidates.open(absent)):
            return False
        kept = {each.left_out: self._takers[each.left_out] for each in self.candidates[:-1]}
        self._takers = kept | {absent: min(set(range(MOST_CANDIDATES)).difference(kept.values()))}
        self._intake.buffer.offer_again(self._takers[absent])
        if not kept:
            self._covered, self._counted = Coverage(), Coverage()
        return True

    def _learn(self, candidate: Candidate, slots: Array, rows: Array) -> None:
        if not (self.enabled and len(slots)):
            return
        if self._counted:
            new = self._new(slots)
            if candidate is self._in_force:
                self._intake.drop("already-counted", new | np.isnan(rows[:, 0]))
            slots, rows = slots[new], rows[new]
        if len(slots):
            candidate.learner.add(slots, rows)
            self._covered.add(slots)

    def time_jumped(self) -> None:
        """Own time has gone back, so old slots are new again."""
        self._counted, self._rewound = Coverage(), True
        self.frontier.restart()

    def reset(self) -> None:
        """Begin with a learner that has seen nothing."""
        self.candidates[:] = [self.candidates.fresh(self.candidates[-1].left_out)]
        self._begin(self.candidates)
        self.detector = self._new_detector()
        self._intake.buffer.mark(self._intake.buffer.held(NEVER, -NEVER))

    def state(self) -> dict[str, Array]:
        """Every learner's state, with whom it is about and which slots have been counted."""
        members = self._setup.neighbourhood.members
        state = {
            **self._covered.state(),
            "seen": np.array([name in self._intake.seen for name in members]),
            **prefixed(self.detector.state(), "detector_"),
        }
        for index, (left_out, learner, needed) in enumerate(self.candidates):
            mask = np.array([name in left_out for name in members])
            own = {**learner.state(), "left_out": mask, "needed": np.array(needed)}
            state |= prefixed(own, _prefix(index))
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back a `state`. Readings from the time that it covers are not learnt again."""
        members = self._setup.neighbourhood.members

        def named(arrays: Mapping[str, Array], key: str) -> frozenset[str]:
            return frozenset(itertools.compress(members, restored(arrays, key, (len(members),))))

        candidates = Candidates(self._setup.family, self._setup.neighbourhood, self.learner.options)
        candidates.clear()
        for index in range(MOST_CANDIDATES):
            if own := within(state, _prefix(index)):
                needed = float(restored(own, "needed", ())) if "needed" in own else 0.0
                candidates.append(candidates.fresh(named(own, "left_out"), needed))
                candidates[-1].learner.restore(own)
                # Whatever would fail later must fail here, where it does no harm.
                candidates[-1].learner.current().fit()
        seen, covered = named(state, "seen"), Coverage.restored(state)
        detector = self._new_detector()
        if own := within(state, "detector_"):
            detector.restore(own)
        self._intake.seen, self.detector = set(seen), detector
        self._begin(candidates)
        self._covered, self._counted = covered, Coverage.restored(state)

    def as_saved(self) -> SavedModel:
        """The model in force, by its own fit, for another learner to start from."""
        learner = self.learner.current()
        votes = ((p, vote) for p, vote in learner.fit().votes.items() if vote.usable)
        estimates = {
            p.key: Estimate(p, v.value, v.std_error, v.samples, v.status) for p, v in votes
        }
        context = context_of(learner, self.detector.learnt())
        return SavedModel(estimates, {self._setup.name: context})

    def start_from(self, saved: SavedModel) -> None:
        """Take a model in place of the setup's, before `restore` and any event."""
        self.saved = saved
        self.detector = self._new_detector()


def _prefix(index: int) -> str:
    return f"candidate_{index}_" if index else ""
