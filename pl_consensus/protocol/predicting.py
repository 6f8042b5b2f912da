"""Puts a sensor's model to use: predictions, virtual readings, and a watch on its own surprise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pl_consensus.estimation import surprise
from pl_consensus.estimation.local import Learner
from pl_consensus.estimation.prediction import Context, Predictor, context_of, local_model
from pl_consensus.estimation.results import Estimate, or_saved
from pl_consensus.model.family import Array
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
        self._predictor = Predictor(setup.family, setup.neighbourhood, setup.surprise_memory)
        self._context: Context | None = None
        self._waiting: list[Prediction] = []
        self._sequence, self._through = 0, NEVER
        self._judged_at, self._suspect_since = -math.inf, math.inf

    def level(self, now: float) -> float:
        """The lasting surprise, or 0 if no reading has been judged lately."""
        lately = now - self._judged_at <= self._setup.input_timeout
        return self._predictor.lasting.level if lately else 0.0

    def refitted(self, learner: Learner) -> None:
        """Note what the rows behind a new fit show of the neighbourhood."""
        self._context = context_of(learner)

    def adopt(self, estimates: Sequence[Estimate]) -> None:
        """Take the latest estimates. A saved model comes first until the sensor's own are new.

        Its edges do not count, since one to a constant or absent neighbour is never renewed.
        """
        saved, half_life = self._setup.saved, self._setup.options.half_life
        trusted = estimates[0].samples >= _SAMPLES_TO_TRUST * len(estimates)
        models = [local_model(estimates, self._context)._replace(trusted=trusted)]
        own = (e for e in estimates if len(e.parameter.sensors) == 1)
        if any(or_saved(e, saved, half_life).status is Status.SAVED for e in own):
            models.insert(0, local_model(saved.values()))
        self._predictor.models = models

    def take(self) -> list[Prediction]:
        """The predictions since the last call."""
        predictions, self._waiting = self._waiting, []
        return predictions

    def see(self, learning: StreamLearner, through: int, now: float) -> None:
        """Predict the rows that were just completed, and those that lack only our own reading.

        Our own readings have come up to slot `through`. If they have stopped, we do not wait.
        """
        setup, slots = self._setup, learning.completed
        theirs = min((peer.through for peer in self._peers.present()), default=self._through)
        stopped = setup.live and now - learning.last_reading[setup.name] > setup.clock_tolerance
        begin, self._through = self._through, theirs if stopped else min(theirs, through)
        if not self._predictor.models or (self._through <= begin and not len(slots)):
            return
        later = np.arange(max(begin, self._through - DEPTH) + 1, self._through + 1)
        # A slot that is in the buffer with our own reading just waits for a neighbour's.
        if not learning.buffer.holds_own(later):
            rows = learning.buffer.rows(later)
            slots = np.union1d(slots, later[np.isnan(rows[:, 0]) & ~np.isnan(rows).all(axis=1)])
        if len(slots):
            self._predict(slots, learning.buffer.rows(slots), now)

    def _predict(self, slots: Array, rows: Array, now: float) -> None:
        forecast, surprises, _, judged = self._predictor.judge(rows)
        if judged.any():
            self._judged_at = now
        if (known := np.isfinite(forecast.mean)).any():
            self._sequence += 1
            sender = Sender(self._setup.name, self._boot, self._sequence)
            columns = (slots, rows[:, 0], forecast.mean, forecast.spread, surprises)
            slots, readings, means, spreads, surprises = (column[known] for column in columns)
            period, state = self._setup.period_ns, (self.level(now), self.suspect(now))
            self._waiting.append(
                Prediction(sender, period, slots, readings, means, spreads, surprises, *state)
            )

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
