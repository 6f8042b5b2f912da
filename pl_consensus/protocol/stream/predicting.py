"""Puts a sensor's model to use: predictions, virtual readings, and alarms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pl_consensus.compat.surprise import SensorSurprises
from pl_consensus.consensus.learning.candidates import SAMPLES_TO_TRUST
from pl_consensus.model.estimates import Estimate, or_saved
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import (
    CleanReadings,
    Message,
    Prediction,
    Sender,
    SlotVerdicts,
    VirtualReadings,
)
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.frontier import Frontier
from pl_consensus.protocol.readings.pace import Pace
from pl_consensus.protocol.readings.slot_buffer import SlotBuffer
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.alarming import Alarmer
from pl_consensus.protocol.stream.learning import StreamLearner
from pl_consensus.protocol.stream.standing_in import Deputy
from pl_consensus.signals.slots import DEPTH, NEVER
from pl_consensus.watchdog.prediction.local_model import Context, local_model, still_saved
from pl_consensus.watchdog.verdicts import Verdicts
from pl_consensus.watchdog.watchdog import Watchdog


class StreamPredictor:
    """Judges and predicts each slot once, in order, and before the model has learnt from it.

    A slot's turn comes when every member has got through it, or by the clock should have.
    """

    def __init__(
        self,
        setup: Setup,
        boot: int,
        peers: Neighbours,
        learning: StreamLearner,
        watchdog: Watchdog,
    ) -> None:
        self._setup = setup
        self._boot = boot
        self._peers = peers
        self._learning = learning
        self._watchdog = watchdog
        self._predictor = watchdog.predictors[setup.name]
        self.surprises = SensorSurprises(
            setup.surprise_rule, setup.input_timeout, setup.clock_tolerance
        )
        self.deputies = {name: Deputy(setup, boot, peer) for name, peer in peers.items()}
        self.alarmer = Alarmer(setup, boot)
        # A live verdict waits less for a neighbour than learning does.
        patience = setup.input_timeout
        if setup.live:
            patience = min(patience, setup.clock_tolerance)
        self.frontier = Frontier(setup.name, patience)
        self.paces = {name: Pace(setup.period) for name in setup.neighbourhood.members}
        #: The latest slot that each member should have got through, if its pace is known.
        self._overdue: dict[str, int] = {}
        #: The slot at which our input or our listening began. Before, others may have stood in.
        self.first_slot: int | None = None
        self._outbox: list[Message] = []
        self._sequence = 0
        self._begun = False
        self.adopt((), ())

    @property
    def can_judge(self) -> bool:
        """Whether it has thresholds for its own readings."""
        if self.surprises.rule.decides:
            return any(model.trusted for model in self._predictor.models)
        return self._watchdog.watches(self._setup.name)

    def adopt(self, estimates: Sequence[Estimate], contexts: Sequence[Context]) -> None:
        """Take the latest estimates, and the learners' contexts with the one in force first."""
        family = self._setup.family
        name = self._setup.name
        saved = self._learning.saved
        rule = self._setup.surprise_rule
        models = []
        if self._saved_is_in_force(estimates):
            context = saved.contexts.get(name)
            models.append(local_model(family, name, saved.estimates.values(), context))
            rule = rule.for_model(saved)
        if estimates:
            model = local_model(family, name, estimates, contexts[0])
            founded = estimates[0].samples >= SAMPLES_TO_TRUST * len(estimates)
            models.append(model._replace(trusted=founded and model.trusted))
        # These serve only to stand in for a neighbour that the one in force does without.
        for context in contexts[1:]:
            models.append(local_model(family, name, (), context)._replace(values={}))
        self._predictor.use(models, self._predictor.baseline)
        self.surprises.rule = rule

    def _saved_is_in_force(self, estimates: Sequence[Estimate]) -> bool:
        saved = self._learning.saved.estimates
        if not saved or not estimates:
            return bool(saved)
        half_life = self._setup.options.half_life
        return bool(still_saved(or_saved(estimate, saved, half_life) for estimate in estimates))

    def read_clock(self, clock: float) -> None:
        """Wait no longer for the slots that are overdue at this time."""
        self._overdue = {name: pace.overdue(clock) for name, pace in self.paces.items()}

    @property
    def present_slot(self) -> int:
        """The latest that the clock expects of anybody, or `NEVER`."""
        return max(self._overdue.values(), default=NEVER)

    def advance(self, buffer: SlotBuffer, throughs: Mapping[str, int], now: float) -> None:
        """Judge and predict the slots that have become final."""
        slots = self._final_slots(buffer, throughs, now)
        if not len(slots):
            return
        if self.first_slot is None:
            self.first_slot = 1 + max([NEVER, *(p.met_through for p in self._peers.values())])
        # Readings of a neighbour that is there are not worth predicting.
        absent = [name for name, peer in self._peers.items() if peer.through < slots[-1]]

        detection = self._learning.detect(slots, buffer.rows(slots), max(throughs.values()))
        self.alarmer.settle(slots, detection.alarms)
        heeded = self.surprises.rule.heeded(detection)
        verdicts = self._watchdog.predict_for(self._setup.name, heeded, neighbours=bool(absent))
        surprises = self.surprises.follow(verdicts, now)
        if not self._watchdog.muted:
            levels = (peer.surprise for peer in self._peers.present())
            verdicts = self.surprises.overruled(verdicts, surprises, levels, now)

        self.alarmer.log(int(slots[0]), verdicts, now)
        self._outbox += self._messages(slots, verdicts, surprises.z, now)
        for name in absent:
            means = self._predictor.missing[:, self._setup.neighbourhood.members.index(name)]
            self.deputies[name].keep(slots, self._watchdog.nearest_valid(name, means))

    def _final_slots(self, buffer: SlotBuffer, throughs: Mapping[str, int], now: float) -> Array:
        reached = self._reached(throughs)
        lead = (self.frontier.slot - max(reached.values())) * self._setup.period
        if self._overdue and lead > self._setup.clock_tolerance:
            # The clock has run on through a pause, after which the stamps go on where they were.
            self.frontier.restart()
            self.frontier.slot = max(reached.values())
            self._predictor.restart()
        after, through = self.frontier.advance(reached, now)
        if through - after > DEPTH:  # The buffer no longer has the slots in between.
            self._predictor.restart()
            self._begun = False
            after = through - DEPTH
        if not self._begun:
            first_reading = buffer.held(after, through).min(initial=through + 1)
            after = int(first_reading) - 1
        self._begun |= through > after
        return np.arange(after + 1, through + 1)

    def _reached(self, throughs: Mapping[str, int]) -> dict[str, int]:
        """How far each member has got, or by the clock should have.

        Stamps of another clock, as from a bag, may simply pause. So among those the clock leads no
        member further than another had really got a slot ago.
        """
        tolerance = self._setup.clock_tolerance
        is_our_clock = any(pace.agrees_with_clock(tolerance) for pace in self.paces.values())
        furthest = self.present_slot if is_our_clock else max(throughs.values()) - 1
        return {
            name: max(through, min(self._overdue.get(name, NEVER), furthest))
            for name, through in throughs.items()
        }

    def _messages(
        self, slots: Array, verdicts: Verdicts, surprises: Array, now: float
    ) -> Iterator[Message]:
        """The predictions, the verdicts, and the virtual and clean readings of some slots."""
        assert self.first_slot is not None
        self._sequence += 1
        sender = Sender(self._setup.name, self._boot, self._sequence)
        yield SlotVerdicts(sender, sender.sensor, slots, verdicts)
        predicted = np.isfinite(verdicts.predicted)
        if predicted.any():
            yield Prediction(
                sender=sender,
                period_ns=self._setup.period_ns,
                slots=slots[predicted],
                readings=verdicts.readings[predicted],
                predicted=verdicts.predicted[predicted],
                spreads=verdicts.spread[predicted],
                surprises=surprises[predicted],
                lasting=self.surprises.level(now),
                suspect=bool(verdicts.suspect.any()),
            )
        values = verdicts.clean
        clean = np.isfinite(values) & (slots >= self.first_slot)
        virtual = clean & np.isnan(verdicts.readings)
        if virtual.any():
            yield VirtualReadings(sender, sender.sensor, slots[virtual], values[virtual])
        if clean.any():
            yield CleanReadings(sender, sender.sensor, slots[clean], values[clean])

    def time_jumped(self) -> None:
        """Own time has gone back."""
        self.frontier.restart()
        self.first_slot = NEVER
        self.paces = {name: Pace(self._setup.period) for name in self.paces}
        self._overdue = {}

    @property
    def has_news(self) -> bool:
        """Whether a slot has been judged since the last `take`."""
        return bool(self._outbox)

    def take(self, now: float, *, ended: bool = False) -> list[Message]:
        """The predictions and alarms since the last call, and what is due for silent neighbours."""
        messages = [*self._outbox, *self.alarmer.take(now, ended=ended)]
        self._outbox = []
        for name, deputy in self.deputies.items():
            if deputy.overdue(now):
                messages += deputy.tick(self._predictor.spread_of(name), now)
        return messages
