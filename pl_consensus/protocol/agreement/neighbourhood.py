"""The `neighbourhood` method's second exchange: corrected estimates, which the ends combine."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.consensus.neighbourhood import correct
from pl_consensus.estimation.consensus.one_step import combine
from pl_consensus.estimation.options import Options
from pl_consensus.estimation.results import Estimate, Votes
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
        if not (on_tick and self._due and self.fit):
            return []
        self._due = False
        votes = {name: peer.votes for name, peer in self.peers.items()}
        scores = {name: peer.scores for name, peer in self.peers.items() if peer.scores}
        better = correct(self.fit, votes, scores)
        self._corrected = {p: better[p] if vote.usable else vote for p, vote in self.votes.items()}
        values, weights, std_errors, samples, statuses = zip(*self._corrected.values(), strict=True)
        words = [str(status) for status in statuses]
        self.latest = Correction(
            self.next_revision(),
            tuple(self.votes),
            values,
            weights,
            std_errors,
            words,
            max(samples),
        )
        return [self.latest]

    def estimates(self) -> dict[Parameter, Estimate]:
        estimates = {}
        for parameter in self.votes:
            ballot = self.ballot(parameter)
            for owner in ballot:
                corrected = self.peers[owner].corrected if owner in self.peers else self._corrected
                ballot[owner] = corrected.get(parameter, ballot[owner])
            estimates[parameter] = combine(
                "neighbourhood", parameter, ballot, known=self.options.known
            )
        return estimates
