"""Puts a sensor's model to use: predictions, virtual readings, and a watch on its own surprise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pl_consensus.estimation import surprise
from pl_consensus.estimation.results import Estimate
from pl_consensus.model.family import Array, Forecast, Values
from pl_consensus.model.status import Status
from pl_consensus.protocol.health import WARN, Finding
from pl_consensus.protocol.learning import StreamLearner
from pl_consensus.protocol.messages import NEVER, Prediction, Sender
from pl_consensus.protocol.neighbours import Neighbours
from pl_consensus.protocol.setup import Setup
from pl_consensus.protocol.slot_buffer import DEPTH

# A model from fewer samples than this for each parameter is itself the likelier cause of surprise.
_SAMPLES_TO_TRUST = 20


class StreamPredictor:
    """Predicts each row before the model has learnt from it."""

    def __init__(self, setup: Setup, boot: int, peers: Neighbours) -> None:
        self._setup, self._boot, self._peers = setup, boot, peers
        self._model = setup.family(setup.neighbourhood)
        self._lasting = surprise.Lasting(setup.surprise_memory)
        self._values: Values = {}
        self._trusted = False
        self._sequence, self._through = 0, NEVER
        self._judged_at, self._suspect_since = -math.inf, math.inf

    def level(self, now: float) -> float:
        """The lasting surprise, or 0 if no reading has been judged lately."""
        return self._lasting.level if now - self._judged_at <= self._setup.input_timeout else 0.0

    def adopt(self, estimates: Sequence[Estimate], context: Values) -> None:
        """Take the latest estimates. While any is a saved one, the saved model is used whole."""
        saved = any(estimate.status is Status.SAVED for estimate in estimates)
        used = self._setup.saved.values() if saved else estimates
        known = {e.parameter.key: e.value for e in used if math.isfinite(e.value)}
        self._values = {**context, **known}
        self._trusted = saved or estimates[0].samples >= _SAMPLES_TO_TRUST * len(estimates)

    def see(self, learning: StreamLearner, through: int, now: float) -> list[Prediction]:
        """Predict the rows that were just completed, and those that lack only our own reading.

        Our own readings have come up to slot `through`. If they have stopped, we do not wait.
        """
        setup, slots = self._setup, learning.completed
        theirs = min((peer.through for peer in self._peers.present()), default=self._through)
        stopped = setup.live and now - learning.last_reading[setup.name] > setup.clock_tolerance
        begin, self._through = self._through, theirs if stopped else min(theirs, through)
        if not self._values or (self._through <= begin and not len(slots)):
            return []
        later = np.arange(max(begin, self._through - DEPTH) + 1, self._through + 1)
        # A slot that is in the buffer with our own reading just waits for a neighbour's.
        if not learning.buffer.holds_own(later):
            rows = learning.buffer.rows(later)
            slots = np.union1d(slots, later[np.isnan(rows[:, 0]) & ~np.isnan(rows).all(axis=1)])
        return self._predict(slots, learning.buffer.rows(slots), now) if len(slots) else []

    def _predict(self, slots: Array, rows: Array, now: float) -> list[Prediction]:
        forecast = self._model.predict(self._values, rows)
        if not (known := np.isfinite(forecast.mean)).all():
            slots, rows, forecast = (
                slots[known],
                rows[known],
                Forecast(*np.array(forecast)[:, known]),
            )
        if not len(slots):
            return []
        surprises = surprise.surprises(rows[:, 0], forecast)
        judged = surprises[np.isfinite(surprises)]
        if self._trusted and len(judged):
            self._lasting.update(judged)
            self._judged_at = now
        self._sequence += 1
        sender, period = Sender(self._setup.name, self._boot, self._sequence), self._setup.period_ns
        arrays = (slots, rows[:, 0], forecast.mean, forecast.spread, surprises)
        return [Prediction(sender, period, *arrays, self.level(now), self.suspect(now))]

    def suspect(self, now: float) -> bool:
        """Whether the blame has been ours for so long that the neighbours have had their say."""
        levels = (peer.surprise for peer in self._peers.present())
        blamed = surprise.suspect(self.level(now), levels, self._setup.surprise_threshold)
        self._suspect_since = min(self._suspect_since, now) if blamed else math.inf
        return now - self._suspect_since >= self._setup.clock_tolerance

    def findings(self, now: float) -> list[Finding]:
        """Whether this sensor looks faulty."""
        detail = f"its readings are typically {self.level(now):.1f} spreads from their prediction"
        return [Finding(WARN, "suspect sensor", detail)] if self.suspect(now) else []
