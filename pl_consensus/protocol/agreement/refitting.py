"""When a sensor fits its model again, and the messages that carry the fit."""

from __future__ import annotations

import math

from pl_consensus.consensus.estimators.local_fit import Learner, LocalFit
from pl_consensus.consensus.options import WITH_SCORES
from pl_consensus.model.estimates import NO_VOTE, Votes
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
# A sensor refits when its samples have grown by this share. The estimate has then moved by about
# sqrt(1/3), or 0.6, of its new standard error. A rule of thumb, which trades work for freshness.
_REFIT_GROWTH = 1 / 3
# And by at least so many rows, lest it refit on each of the first few. A round figure.
_LEAST_NEW_SAMPLES = 20


class Refitter:
    """Hands each fit to the agreement, and numbers all the state that the neighbours get."""

    def __init__(self, setup: Setup, boot: int, peers: Neighbours) -> None:
        self._setup = setup
        self._boot = boot
        self._peers = peers
        agreement_class = _AGREEMENTS.get(setup.options.method, OneStepAgreement)
        self.agreement = agreement_class(setup.options, peers, self._next_revision)
        #: The number of the latest state of any kind.
        self.revision = 0
        #: The number of the latest fit.
        self.sequence = 0
        #: Whether the learner has changed since the last fit.
        self.outdated = True
        self._fit_messages: list[Message] = []
        self._fitted_samples = 0
        self._fitted_weight = 0.0
        self._fitted_at = -math.inf
        self._repeated_at = -math.inf

    def _next_revision(self) -> Sender:
        self.revision += 1
        return Sender(self._setup.name, self._boot, self.revision)

    def demand(self) -> None:
        """Fit on the next tick, whatever has been learnt."""
        self.outdated = True
        self._fitted_at = -math.inf

    def due(self, learner: Learner, now: float, *, ended: bool) -> bool:
        """Whether enough has been learnt, or enough time has passed."""
        if not self.outdated:
            return False
        # The count can also fall, when another learner takes over.
        new_samples = abs(learner.samples - self._fitted_samples)
        has_grown = new_samples >= max(_LEAST_NEW_SAMPLES, _REFIT_GROWTH * self._fitted_weight)
        is_old = now - self._fitted_at >= self._setup.refit_period
        return has_grown or is_old or ended

    def refit(self, learner: Learner, now: float, *, has_read: bool) -> list[Message]:
        """Fit, and return the messages. A sensor that `has_read` nothing abstains."""
        fit = learner.current().fit()
        cast = fit.votes if has_read else {}
        votes = {parameter: cast.get(parameter, NO_VOTE) for parameter in self._setup.parameters}
        self.agreement.refitted(fit, votes)

        self.outdated = False
        self._fitted_at = now
        self._fitted_samples = learner.samples
        self._fitted_weight = fit.weight

        sender = self._next_revision()
        self.sequence = sender.sequence
        self._fit_messages = self._messages_of(sender, fit, votes, learner.samples)
        return list(self._fit_messages)

    def _messages_of(
        self, sender: Sender, fit: LocalFit, votes: Votes, samples: int
    ) -> list[Message]:
        """The estimates, their weights and, if the method needs them, each neighbour's scores."""
        parameters = self._setup.parameters
        estimate = LocalEstimate(
            sender=sender,
            parameters=parameters,
            values=tuple(vote.value for vote in votes.values()),
            std_errors=tuple(vote.std_error for vote in votes.values()),
            statuses=[str(vote.status) for vote in votes.values()],
            samples=samples,
        )
        weights = Weights(sender, parameters, tuple(vote.weight for vote in votes.values()))
        messages: list[Message] = [estimate, weights]
        if self._setup.options.method in WITH_SCORES:
            messages += [share_scores(fit.scores, estimate, name) for name in self._peers]
        return messages

    def repeat(self, now: float) -> list[Message]:
        """The latest state again, for a neighbour that has missed it: twice a heartbeat at most."""
        if now - self._repeated_at < self._setup.heartbeat / 2:
            return []
        self._repeated_at = now
        messages = list(self._fit_messages)
        if self.agreement.latest is not None:
            messages.append(self.agreement.latest)
        return messages
