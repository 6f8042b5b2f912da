"""The `neighbourhood` method's second exchange: corrected estimates, which the ends combine."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.estimators.neighbourhood import correct
from pl_consensus.consensus.estimators.one_step import combine
from pl_consensus.consensus.options import Options
from pl_consensus.model.estimates import Estimate, Votes
from pl_consensus.model.network import Parameter
from pl_consensus.protocol.agreement.one_step import OneStepAgreement
from pl_consensus.protocol.messages import Correction, Message, Sender
from pl_consensus.protocol.peers.peer import Peer


class NeighbourhoodAgreement(OneStepAgreement):
    """Corrects again, on the next tick, whenever its own fit or a neighbour's has changed."""

    def __init__(
        self, options: Options, peers: Mapping[str, Peer], next_revision: Callable[[], Sender]
    ) -> None:
        super().__init__(options, peers, next_revision)
        self._corrected: Votes = {}
        self._due = False

    @property
    def at_rest(self) -> bool:
        return not self._due

    def refitted(self, fit: LocalFit, votes: Votes) -> None:
        super().refitted(fit, votes)
        self._due = True

    def peer_refitted(self) -> None:
        self._due = True

    def work(self, now: float, *, streaming: bool, on_tick: bool) -> list[Message]:
        if not on_tick or not self._due or self.fit is None:
            return []
        self._due = False
        their_votes = {name: peer.votes for name, peer in self.peers.items()}
        corrected = correct(self.fit, their_votes, self.peer_scores())
        self._corrected = {
            parameter: corrected[parameter] if vote.usable else vote
            for parameter, vote in self.votes.items()
        }
        return self._announce()

    def _announce(self) -> list[Message]:
        votes = self._corrected.values()
        self.latest = Correction(
            sender=self.next_revision(),
            parameters=tuple(self._corrected),
            values=tuple(vote.value for vote in votes),
            weights=tuple(vote.weight for vote in votes),
            std_errors=tuple(vote.std_error for vote in votes),
            statuses=[str(vote.status) for vote in votes],
            samples=max(vote.samples for vote in votes),
        )
        return [self.latest]

    def estimates(self) -> dict[Parameter, Estimate]:
        """The paper's (4) on the owners' corrected votes, or their plain ones until those come."""
        estimates = {}
        known = self.options.known
        for parameter in self.votes:
            ballot = self.ballot(parameter)
            for owner in ballot:
                corrected = self.peers[owner].corrected if owner in self.peers else self._corrected
                if parameter in corrected:
                    ballot[owner] = corrected[parameter]
            estimates[parameter] = combine("neighbourhood", parameter, ballot, known=known)
        return estimates
