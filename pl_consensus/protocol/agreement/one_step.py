"""One sensor's side of the consensus: its fit and its neighbours' state give its estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.consensus.one_step import combine
from pl_consensus.estimation.options import Options
from pl_consensus.estimation.results import Estimate, Vote, Votes, abstention
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.health import Finding
from pl_consensus.protocol.messages import Message, Sender
from pl_consensus.protocol.peers.peer import Peer

_NO_VOTE = abstention(Status.NO_DATA)


class OneStepAgreement:
    """The one-step rules, which need no messages beyond the fit. Other methods extend it."""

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
        self.fit, self.votes, self._combined = fit, votes, None

    def peer_refitted(self) -> None:
        """Note that a neighbour's fit has changed."""
        self._combined = None

    def work(self, now: float, *, streaming: bool, on_tick: bool) -> list[Message]:
        """Do whatever is due, and return the messages for the neighbours."""
        return []

    def estimates(self) -> dict[Parameter, Estimate]:
        """The present estimate of each own parameter."""
        return self.one_step(self.options.method)

    def ballot(self, parameter: Parameter) -> dict[str, Vote]:
        """The owners' votes, as far as they have arrived."""
        return {
            owner: (self.peers[owner].votes if owner in self.peers else self.votes).get(
                parameter, _NO_VOTE
            )
            for owner in parameter.sensors
        }

    def one_step(self, rule: str) -> dict[Parameter, Estimate]:
        """Combine the votes by `rule`, which must be the same in every call."""
        if self._combined is None:
            scores = {name: peer.scores for name, peer in self.peers.items() if peer.scores}
            if self.fit and self.fit.scores:
                scores[self.fit.sensor] = self.fit.scores
            self._combined = {
                p: combine(rule, p, self.ballot(p), scores, self.options.known) for p in self.votes
            }
        return self._combined
