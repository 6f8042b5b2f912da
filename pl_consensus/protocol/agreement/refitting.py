"""When a sensor fits its model again, and the messages that carry the fit."""

from __future__ import annotations

import math

from pl_consensus.estimation.consensus.local_fit import Learner
from pl_consensus.estimation.options import WITH_SCORES
from pl_consensus.estimation.results import abstention
from pl_consensus.model.status import Status
from pl_consensus.protocol.agreement.admm import AdmmAgreement
from pl_consensus.protocol.agreement.neighbourhood import NeighbourhoodAgreement
from pl_consensus.protocol.agreement.one_step import OneStepAgreement
from pl_consensus.protocol.messages import LocalEstimate, Message, Sender, Weights
from pl_consensus.protocol.peers.neighbours import Neighbours
from pl_consensus.protocol.peers.peer import share_scores
from pl_consensus.protocol.setup import Setup

_AGREEMENTS: dict[str, type[OneStepAgreement]] = {
    "admm": AdmmAgreement,
    "neighbourhood": NeighbourhoodAgreement,
}
_REFIT_GROWTH = 1 / 3
_LEAST_NEW_SAMPLES = 20


class Refitter:
    """Hands each fit to the agreement, and numbers all the state that the neighbours get."""

    def __init__(self, setup: Setup, boot: int, peers: Neighbours) -> None:
        self._setup, self._boot, self._peers = setup, boot, peers
        method = _AGREEMENTS.get(setup.options.method, OneStepAgreement)
        self.agreement = method(setup.options, peers, self._next_revision)
        #: The number of the latest state of any kind, and that of the latest fit.
        self.revision = self.sequence = 0
        #: Whether the learner has changed since the last fit.
        self.outdated = True
        self._messages: list[Message] = []
        self._fitted_on, self._fitted_weight = 0, 0.0
        self._fitted_at = self._repeated_at = -math.inf

    def _next_revision(self) -> Sender:
        self.revision += 1
        return Sender(self._setup.name, self._boot, self.revision)

    def demand(self) -> None:
        """Fit on the next tick, whatever has been learnt."""
        self.outdated, self._fitted_at = True, -math.inf

    def due(self, learner: Learner, now: float, *, ended: bool) -> bool:
        """Whether enough has been learnt, or enough time has passed."""
        grown = max(_LEAST_NEW_SAMPLES, _REFIT_GROWTH * self._fitted_weight)
        return self.outdated and (
            abs(learner.samples - self._fitted_on) >= grown
            or now - self._fitted_at >= self._setup.refit_period
            or ended
        )

    def refit(self, learner: Learner, now: float, *, has_read: bool) -> list[Message]:
        """Fit, and return the messages. A sensor that `has_read` nothing abstains."""
        fit, parameters = learner.current().fit(), self._setup.parameters
        nothing = abstention(Status.NO_DATA)
        own = fit.votes if has_read else {}
        votes = {parameter: own.get(parameter, nothing) for parameter in parameters}
        self.agreement.refitted(fit, votes)
        self.outdated, self._fitted_at, self._fitted_on = False, now, learner.samples
        self._fitted_weight = fit.weight
        sender = self._next_revision()
        values, weights, std_errors, _, statuses = zip(*votes.values(), strict=True)
        words = [str(status) for status in statuses]
        estimate = LocalEstimate(sender, parameters, values, std_errors, words, learner.samples)
        self.sequence = sender.sequence
        self._messages = [estimate, Weights(sender, parameters, weights)]
        if self._setup.options.method in WITH_SCORES:
            self._messages += [share_scores(fit.scores, estimate, name) for name in self._peers]
        return list(self._messages)

    def repeat(self, now: float) -> list[Message]:
        """The latest state again, for a neighbour that has missed it."""
        if now - self._repeated_at < self._setup.heartbeat / 2:
            return []
        self._repeated_at = now
        latest = self.agreement.latest
        return self._messages + ([latest] if latest else [])
