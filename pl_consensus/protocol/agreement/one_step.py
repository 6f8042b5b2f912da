"""One sensor's side of the consensus: its fit and its neighbours' state give its estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.estimators.one_step import combine
from pl_consensus.consensus.options import Options
from pl_consensus.consensus.scores import Scores
from pl_consensus.model.estimates import NO_VOTE, Estimate, Vote, Votes
from pl_consensus.model.network import Parameter
from pl_consensus.protocol.messages import Message, Sender
from pl_consensus.protocol.peers.peer import Peer
from pl_consensus.watchdog.live.health import Finding


class OneStepAgreement:
    """The paper's (4) and (5), which need no messages beyond the fit. Other methods extend it.

    `next_revision` gives the stamp for a new message of the method's own.
    """

    def __init__(
        self, options: Options, peers: Mapping[str, Peer], next_revision: Callable[[], Sender]
    ) -> None:
        self.options = options
        self.peers = peers
        self.next_revision = next_revision
        self.fit: LocalFit | None = None
        self.votes: Votes = {}
        #: The last message of a method's own, to repeat on request.
        self.latest: Message | None = None
        #: The result of `one_step`, kept until a fit changes.
        self._combined: dict[Parameter, Estimate] | None = None

    @property
    def at_rest(self) -> bool:
        """Whether there is nothing more to do until something changes."""
        return True

    @property
    def busy(self) -> bool:
        """Whether the next `work` may change the estimates without sending anything."""
        return False

    def findings(self, now: float, patience: float) -> list[Finding]:
        """Whether the consensus is failing."""
        return []

    def refitted(self, fit: LocalFit, votes: Votes) -> None:
        """Take a new fit of our own. `votes` covers the parameters left out of it too."""
        self.fit = fit
        self.votes = votes
        self._combined = None

    def peer_refitted(self) -> None:
        """Note that a neighbour's fit has changed."""
        self._combined = None

    def work(self, now: float, *, streaming: bool, on_tick: bool) -> list[Message]:
        """Do whatever is due, and return the messages for the neighbours.

        `streaming` says that readings are still arriving, and `on_tick` that the timer is calling.
        """
        return []

    def estimates(self) -> dict[Parameter, Estimate]:
        """The present estimate of each own parameter."""
        return self.one_step(self.options.method)

    def ballot(self, parameter: Parameter) -> dict[str, Vote]:
        """The owners' votes, as far as they have arrived."""
        ballot = {}
        for owner in parameter.sensors:
            votes = self.peers[owner].votes if owner in self.peers else self.votes
            ballot[owner] = votes.get(parameter, NO_VOTE)
        return ballot

    def peer_scores(self) -> dict[str, Scores]:
        """The scores of the neighbours that have sent any."""
        return {name: peer.scores for name, peer in self.peers.items() if peer.scores}

    def one_step(self, rule: str) -> dict[Parameter, Estimate]:
        """Combine the votes by `rule`, which must be the same in every call."""
        if self._combined is None:
            scores = self.peer_scores()
            if self.fit and self.fit.scores:
                scores[self.fit.sensor] = self.fit.scores
            known = self.options.known
            self._combined = {
                parameter: combine(rule, parameter, self.ballot(parameter), scores, known)
                for parameter in self.votes
            }
        return self._combined
