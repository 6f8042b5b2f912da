"""A reading's way through one sensor. `fit`, the library and the nodes all drive this class."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping

import numpy as np

from pl_consensus.compat.surprise import SurpriseRule
from pl_consensus.consensus.learning.candidates import MOST_CANDIDATES, Candidate, Candidates
from pl_consensus.consensus.options import Options
from pl_consensus.model.family import Array, Family, prefixed, restored, within
from pl_consensus.model.network import Neighbourhood
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.faults import Alarms
from pl_consensus.watchdog.learning.online import FaultDetector
from pl_consensus.watchdog.prediction.predictor import Judged, Predictor


class SensorPipeline:
    """Three steps for rows (n, members), in which NaN is a missing reading.

    1. `judge` finds the suspect readings.
    2. `predict` says what the sensor should read, without them.
    3. `learn` adds the rows to the model, without gross outliers, and without what `skipped` gives.

    The driver says when: a node takes each step as its rows become final, and `fit` learns from a
    whole table before it predicts.
    """

    def __init__(
        self,
        family: type[Family],
        neighbourhood: Neighbourhood,
        options: Options,
        baseline: Baseline | None = None,
        rule: SurpriseRule | None = None,
    ) -> None:
        self.family = family
        self.neighbourhood = neighbourhood
        self.rule = rule or SurpriseRule()
        self.skips_suspects = options.skips(family)
        self.candidates = Candidates(family, neighbourhood, options)
        self.predictor = Predictor(family, neighbourhood, self.rule.memory, options.wraps)
        self.detector = self.new_detector(baseline)

    def new_detector(self, baseline: Baseline | None) -> FaultDetector:
        """A detector that has seen nothing, and judges by a saved baseline if there is one."""
        options = self.candidates.options
        return FaultDetector(
            self.neighbourhood.members,
            baseline,
            binary=self.family.binary,
            half_life=options.half_life,
            sensitivity=options.sensitivity,
            commands=options.commands,
            wraps=options.wraps,
        )

    def configure(self, options: Options) -> None:
        """Change the options of fits and alarms. What has been learnt stays."""
        self.detector.sensitivity = options.sensitivity
        self.candidates.options = options
        for candidate in self.candidates:
            candidate.learner.options = options

    @property
    def can_judge(self) -> bool:
        """Whether it has thresholds for its own readings."""
        if self.rule.decides:
            return any(model.trusted for model in self.predictor.models)
        baseline = self.detector.baseline
        sensor = self.neighbourhood.sensor
        if baseline is None or sensor not in baseline.members:
            return False
        return bool(baseline.usual.scale[baseline.members.index(sensor)] > 0)

    def judge(self, rows: Array, *, learn: bool) -> Alarms:
        """The alarms (n, members) of the next rows. The detector may `learn` from them."""
        alarms = self.detector.judge(rows, learn=learn)
        if self.predictor.baseline is not self.detector.baseline:
            self.predictor.use(self.predictor.models, self.detector.baseline)
        return alarms

    def predict(self, rows: Array, alarms: Alarms, *, neighbours: bool = False) -> Judged:
        """The sensor's forecasts and surprises. With `neighbours`, their gaps are predicted too."""
        set_aside = None if self.rule.decides else alarms
        return self.predictor.judge(rows, set_aside, neighbours=neighbours)

    def skipped(self, rows: Array, alarms: Alarms, counts: Counter[str]) -> Array:
        """Mask of the readings not to be learnt from. The sensor's own are added to `counts`."""
        if not self.skips_suspects:
            return np.zeros(rows.shape, bool)
        if alarms.fault.any():
            counts.update(alarms.skipped(rows))
        return alarms.suspect

    def learn(self, candidate: Candidate, slots: Array, rows: Array) -> None:
        """Give one of the candidates the rows that it can use."""
        if candidate.left_out:
            members = self.neighbourhood.members
            rows = rows[
                :, [members.index(name) for name in candidate.learner.neighbourhood.members]
            ]
        if rows.dtype.kind == "f" and not self.family.has_memory:
            complete = ~np.isnan(rows).any(axis=1)
            if not complete.all():
                slots = slots[complete]
                rows = rows[complete]
        candidate.learner.add(slots, rows)

    def state(self) -> dict[str, Array]:
        """All that has been learnt, as named arrays."""
        state = prefixed(self.detector.state(), "detector_")
        for index, candidate in enumerate(self.candidates):
            own = candidate.learner.state()
            own["left_out"] = np.isin(self.neighbourhood.members, list(candidate.left_out))
            own["needed"] = np.array(candidate.needed)
            state |= prefixed(own, _prefix(index))
        return state

    def restore(self, state: Mapping[str, Array], baseline: Baseline | None) -> None:
        """Take back a `state`. One that does not fit raises an error, and changes nothing."""
        members = self.neighbourhood.members
        candidates = []
        for index in range(MOST_CANDIDATES):
            own = within(state, _prefix(index))
            if not own:
                continue
            left_out = itertools.compress(members, restored(own, "left_out", (len(members),)))
            needed = float(restored(own, "needed", ())) if "needed" in own else 0.0
            candidate = self.candidates.fresh(frozenset(left_out), needed)
            candidate.learner.restore(own)
            # Whatever would fail later must fail here, where it does no harm.
            candidate.learner.current().fit()
            candidates.append(candidate)
        detector = self.new_detector(baseline)
        if own := within(state, "detector_"):
            detector.restore(own)
        self.candidates[:] = candidates
        self.detector = detector


def _prefix(index: int) -> str:
    return f"candidate_{index}_" if index else ""


def yield_to_sure(own: Alarms, sure: Array) -> None:
    """Take back each of a sensor's alarms (n,) that could be a neighbour's who is sure of it.

    `sure` (n, members) marks the members that blame themselves, and nobody else.
    """
    doubtful = np.flatnonzero(own.could_be >= 0)
    own.excuse(doubtful[sure[doubtful, own.could_be[doubtful]]])
