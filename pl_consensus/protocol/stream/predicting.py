"""Puts a sensor's model to use: predictions, virtual readings, and alarms."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.estimation.results import Estimate, or_saved
from pl_consensus.model.family import Array
from pl_consensus.pipeline.candidates import SAMPLES_TO_TRUST
from pl_consensus.prediction import surprise
from pl_consensus.prediction.local_model import Context, local_model, still_saved
from pl_consensus.prediction.predictor import Predictor
from pl_consensus.protocol.messages import (
    NEVER,
    CleanReadings,
    Message,
    Prediction,
    Sender,
    VirtualReadings,
)
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.frontier import Frontier
from pl_consensus.protocol.readings.slot_buffer import DEPTH, SlotBuffer
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.alarming import Alarmer
from pl_consensus.protocol.stream.learning import StreamLearner
from pl_consensus.protocol.stream.standing_in import Deputy


class StreamPredictor:
    """Judges and predicts each slot once, in order, and before the model has learnt from it."""

    def __init__(self, setup: Setup, boot: int, peers: Neighbours, learning: StreamLearner) -> None:
        self._setup, self._boot, self._peers, self._learning = setup, boot, peers, learning
        self.deputies = {name: Deputy(setup, boot, peer) for name, peer in peers.items()}
        self.alarmer = Alarmer(setup, boot)
        self._predictor = Predictor(setup.family, setup.neighbourhood, setup.surprise_memory)
        patience = min(setup.clock_tolerance if setup.live else math.inf, setup.input_timeout)
        self.frontier = Frontier(setup.name, patience)
        self._waiting: list[Message] = []
        self._sequence, self._begun = 0, False
        self._judged_at, self._suspect_since = -math.inf, math.inf
        #: The slot at which our input or our listening began. Before, others may have stood in.
        self.first_slot: int | None = None
        self.adopt((), ())

    def level(self, now: float) -> float:
        """The lasting surprise, or 0 if no reading has been judged lately."""
        lately = now - self._judged_at <= self._setup.input_timeout
        return self._predictor.lasting.level if lately else 0.0

    def adopt(self, estimates: Sequence[Estimate], contexts: Sequence[Context]) -> None:
        """Take the latest estimates, and the learners' contexts with the one in force first."""
        setup, saved, models = self._setup, self._learning.saved, []
        self._fixed = setup.surprise_threshold
        reported = (or_saved(e, saved.estimates, setup.options.half_life) for e in estimates)
        if saved.estimates and (not estimates or still_saved(reported)):
            context = saved.contexts.get(setup.name)
            models.append(local_model(setup.family, setup.name, saved.estimates.values(), context))
            if self._fixed is None and saved.lacks_thresholds:
                self._fixed = surprise.THRESHOLD
        if estimates:
            trusted = estimates[0].samples >= SAMPLES_TO_TRUST * len(estimates)
            model = local_model(setup.family, setup.name, estimates, contexts[0])
            models.append(model._replace(trusted=trusted and model.trusted))
        # These serve only to stand in for a neighbour that the one in force does without.
        others = (local_model(setup.family, setup.name, (), each) for each in contexts[1:])
        self._predictor.models = [*models, *(model._replace(values={}) for model in others)]

    def see(self, buffer: SlotBuffer, throughs: Mapping[str, int], now: float) -> None:
        """Predict the slots that have become final."""
        after, through = self.frontier.advance(throughs, now)
        if through - after > DEPTH:
            self._predictor.restart()
            self._begun, after = False, through - DEPTH
        if not self._begun:
            after = int(buffer.held(after, through).min(initial=through + 1)) - 1
        if through <= after:
            return
        self._begun = True
        if self.first_slot is None:
            self.first_slot = 1 + max([NEVER, *(p.met_through for p in self._peers.values())])
        slots = np.arange(after + 1, through + 1)
        # Readings of a neighbour that is there are not worth predicting.
        absent = [name for name, peer in self._peers.items() if peer.through < through]
        self._predict(slots, buffer.rows(slots), bool(absent), now)
        for name in absent:
            column = self._setup.neighbourhood.members.index(name)
            self.deputies[name].keep(slots, self._predictor.missing[:, column])

    def _predict(self, slots: Array, rows: Array, neighbours: bool, now: float) -> None:
        near = self._learning.judge(slots, rows)
        aside = near if self._fixed is None else None
        verdicts = self._predictor.judge(rows, aside, neighbours=neighbours)
        (means, spreads, _), readings, own = (
            verdicts.forecast,
            rows[:, 0],
            self.alarmer.watch(slots, near),
        )
        if verdicts.judged.any():
            self._judged_at = now
        if self._fixed is not None:
            blamed = verdicts.judged & self._blamed(self._fixed, now)
            own = surprise.fixed_alarms(own, verdicts.lasting, blamed, self._fixed)
        self.alarmer.log(int(slots[0]), own, (readings, means, spreads), now)
        self._sequence += 1
        sender = Sender(self._setup.name, self._boot, self._sequence)
        if (known := np.isfinite(means)).any():
            columns = (c[known] for c in (slots, readings, means, spreads, verdicts.surprises))
            at, x, mean, spread, z = columns
            state = (self.level(now), bool(own.suspect.any()))
            self._waiting.append(
                Prediction(sender, self._setup.period_ns, at, x, mean, spread, z, *state)
            )
        ours, clean = (
            slots >= self.first_slot,
            np.where(np.isnan(readings) | own.suspect, means, readings),
        )
        for kind, sent in (
            (VirtualReadings, known & np.isnan(readings)),
            (CleanReadings, np.isfinite(clean)),
        ):
            if (sent := sent & ours).any():
                self._waiting.append(kind(sender, sender.sensor, slots[sent], clean[sent]))

    def time_jumped(self) -> None:
        """Own time has gone back."""
        self.frontier.restart()
        self.first_slot = NEVER

    def take(self, now: float, *, ended: bool = False) -> list[Message]:
        """The predictions and alarms since the last call, and what is due for silent neighbours."""
        messages, self._waiting = [*self._waiting, *self.alarmer.take(now, ended=ended)], []
        for name, deputy in self.deputies.items():
            if deputy.overdue(now):
                messages += deputy.tick(self._predictor.spread_of(name), now)
        return messages

    def _blamed(self, threshold: float, now: float) -> bool:
        """Whether the blame has been ours for so long that the neighbours have had their say."""
        levels = (peer.surprise for peer in self._peers.present())
        blamed = surprise.suspect(self.level(now), levels, threshold)
        self._suspect_since = min(self._suspect_since, now) if blamed else math.inf
        return now - self._suspect_since >= self._setup.clock_tolerance
