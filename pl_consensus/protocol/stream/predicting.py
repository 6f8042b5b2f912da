"""Puts a sensor's model to use: predictions, virtual readings, and alarms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pl_consensus.consensus.learning.candidates import SAMPLES_TO_TRUST
from pl_consensus.model.estimates import Estimate, or_saved
from pl_consensus.model.family import Array
from pl_consensus.protocol.messages import (
    NEVER,
    CleanReadings,
    Message,
    Prediction,
    Sender,
    Verdicts,
    VirtualReadings,
)
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.readings.frontier import Frontier
from pl_consensus.protocol.readings.pace import Pace
from pl_consensus.protocol.readings.slot_buffer import DEPTH, SlotBuffer
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.stream.alarming import Alarmer
from pl_consensus.protocol.stream.learning import StreamLearner
from pl_consensus.protocol.stream.standing_in import Deputy
from pl_consensus.watchdog.faults import Alarms
from pl_consensus.watchdog.live.flag import FaultFlag
from pl_consensus.watchdog.prediction.local_model import Context, local_model, still_saved
from pl_consensus.watchdog.prediction.predictor import Judged


class StreamPredictor:
    """Judges and predicts each slot once, in order, and before the model has learnt from it.

    A slot's turn comes when every member has got through it, or by the clock should have.
    """

    def __init__(self, setup: Setup, boot: int, peers: Neighbours, learning: StreamLearner) -> None:
        self._setup = setup
        self._boot = boot
        self._peers = peers
        self._learning = learning
        self._pipeline = learning.pipeline
        self._predictor = learning.pipeline.predictor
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
        self.flag = FaultFlag()
        #: The slot at which our input or our listening began. Before, others may have stood in.
        self.first_slot: int | None = None
        self._outbox: list[Message] = []
        self._sequence = 0
        self._begun = False
        self._judged_at = -math.inf
        self._blamed_since = math.inf
        self.adopt((), ())

    def level(self, now: float) -> float:
        """The lasting surprise, or 0 if no reading has been judged lately."""
        lately = now - self._judged_at <= self._setup.input_timeout
        return self._predictor.lasting.level if lately else 0.0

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
        self._pipeline.rule = rule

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

    def see(self, buffer: SlotBuffer, throughs: Mapping[str, int], now: float) -> None:
        """Judge and predict the slots that have become final."""
        slots = self._final_slots(buffer, throughs, now)
        if not len(slots):
            return
        if self.first_slot is None:
            self.first_slot = 1 + max([NEVER, *(p.met_through for p in self._peers.values())])
        # Readings of a neighbour that is there are not worth predicting.
        absent = [name for name, peer in self._peers.items() if peer.through < slots[-1]]

        rows = buffer.rows(slots)
        alarms = self._learning.judge(slots, rows, max(throughs.values()))
        verdicts = self._pipeline.predict(rows, alarms, neighbours=bool(absent))
        if verdicts.judged.any() and not self._setup.is_command:
            self._judged_at = now
        own = self._own_alarms(slots, alarms, verdicts, now)
        if own.suspect.any():
            self.flag.note(now)

        forecast = verdicts.forecast
        self.alarmer.log(int(slots[0]), own, (rows[:, 0], forecast.mean, forecast.spread), now)
        self._outbox += self._messages(slots, rows[:, 0], verdicts, own, now)
        for name in absent:
            column = self._setup.neighbourhood.members.index(name)
            self.deputies[name].keep(slots, self._predictor.missing[:, column])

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

    def _own_alarms(self, slots: Array, alarms: Alarms, verdicts: Judged, now: float) -> Alarms:
        own = self.alarmer.watch(slots, alarms)
        rule = self._pipeline.rule
        if not rule.decides or self._learning.muted:
            return own
        # The blame must have been ours for so long that the neighbours have had their say.
        if rule.blames(self.level(now), [peer.surprise for peer in self._peers.present()]):
            self._blamed_since = min(self._blamed_since, now)
        else:
            self._blamed_since = math.inf
        blamed = now - self._blamed_since >= self._setup.clock_tolerance
        return rule.alarms(own, verdicts.lasting, verdicts.judged & blamed)

    def _messages(
        self, slots: Array, readings: Array, verdicts: Judged, own: Alarms, now: float
    ) -> Iterator[Message]:
        """The predictions, the verdicts, and the virtual and clean readings of some slots."""
        assert self.first_slot is not None
        self._sequence += 1
        sender = Sender(self._setup.name, self._boot, self._sequence)
        means = self._setup.nearest_valid(sender.sensor, verdicts.forecast.mean)
        readings = self._setup.nearest_valid(sender.sensor, readings)
        suspect = own.suspect
        yield Verdicts(sender, sender.sensor, slots, readings, means, verdicts.forecast.spread, own)
        predicted = np.isfinite(means)
        if predicted.any():
            yield Prediction(
                sender=sender,
                period_ns=self._setup.period_ns,
                slots=slots[predicted],
                readings=readings[predicted],
                predicted=means[predicted],
                spreads=verdicts.forecast.spread[predicted],
                surprises=verdicts.surprises[predicted],
                lasting=self.level(now),
                suspect=bool(suspect.any()),
            )
        missing = np.isnan(readings)
        values = (
            readings if self._setup.is_command else np.where(missing | suspect, means, readings)
        )
        clean = np.isfinite(values) & (slots >= self.first_slot)
        virtual = clean & missing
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
