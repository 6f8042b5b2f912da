"""When a sensor takes an ADMM step, without a lock-step and without waiting on anyone for ever.

`consensus/estimators/admm.py` has the mathematics. On a node, one round goes like this:

1. A neighbour's `AdmmState` arrives, with its x, r and rho. Its `Peer` keeps those as `offers`,
   and is `fresh` until we have used them.
2. `work` runs after messages and on every tick. It goes on once every busy neighbour is fresh, or
   else after a tick of waiting. A neighbour is busy unless it is at rest or has fallen silent.
3. `_take_round` sums the latest offers, however old, and finds the gap. If that is small the sensor
   comes to rest, and otherwise it advances.
4. `_announce` sends the new x, r and rho, and whether the sensor is at rest.

A message holds the whole state, so one that is lost only means a round on older offers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from enum import Enum

import numpy as np

from pl_consensus.consensus.estimators.admm import AdmmSensor, Totals, starting_rule
from pl_consensus.consensus.estimators.local_fit import LocalFit
from pl_consensus.consensus.options import Options
from pl_consensus.model.estimates import Estimate, Votes, joint_estimate
from pl_consensus.model.network import Parameter
from pl_consensus.protocol.agreement.one_step import OneStepAgreement
from pl_consensus.protocol.messages import AdmmState, Message, Sender
from pl_consensus.protocol.peers.liveness import Budget
from pl_consensus.protocol.peers.peer import MAX_MESSAGE_RATE, Peer
from pl_consensus.watchdog.live.health import WARN, Finding

# While readings arrive the optimum keeps moving, so this share of a standard error is enough. A
# round figure: an error of that size adds 0.03^2, or 0.1%, to an estimate's variance.
_STREAMING_PRECISION = 0.03
# A sensor goes on to this share of the tolerance, lest its neighbours' last steps wake it. A rule
# of thumb: a smaller share costs more rounds before each rest.
_HYSTERESIS = 0.3
# Steps in one round when no neighbour is busy, so that there is no answer to wait for. A round
# figure, which trades messages for the time spent in one call.
_STEPS_ALONE = 20
# After a refit on up to this multiple of the rows, the old multipliers are still a good start. A
# rule of thumb: beyond it most of the rows are new.
_MAX_GROWTH_TO_RESUME = 2.0
# Rounds a second: a quarter of what a neighbour accepts, which leaves room for other messages.
_MAX_ROUND_RATE = MAX_MESSAGE_RATE / 4


class _Phase(Enum):
    AWAITING_VOTES = "a fresh start gives the neighbours' votes one tick to arrive"
    DUE = "it steps on the next tick at the latest"
    STEPPED = "it has stepped since the last tick, and so waits for answers through the next"
    CONVERGED = "it rests, with a residual under the tolerance"
    OUT_OF_ROUNDS = "it rests, because `admm_rounds` are used up"


class AdmmAgreement(OneStepAgreement):
    """Steps once every busy neighbour has answered, or within two ticks if one has not.

    It goes quiet when its residual is under the tolerance, and wakes when that stops being true.
    """

    def __init__(
        self, options: Options, peers: Mapping[str, Peer], next_revision: Callable[[], Sender]
    ) -> None:
        super().__init__(options, peers, next_revision)
        self._state: AdmmSensor | None = None
        self._budget = Budget(_MAX_ROUND_RATE, 0.0)
        self._phase = _Phase.DUE
        #: Rounds since the last fit, ours or a neighbour's.
        self._rounds = 0
        #: The last round's residual, and the tolerance that it was held to.
        self._residual = math.inf
        self._last_tolerance = math.inf
        #: When the sensor was last near the optimum. Infinite until `work` next sees the time.
        self._near_optimum_at = math.inf

    @property
    def _converged(self) -> bool:
        return self._phase is _Phase.CONVERGED

    @property
    def _quiet(self) -> bool:
        return self._phase in (_Phase.CONVERGED, _Phase.OUT_OF_ROUNDS)

    @property
    def at_rest(self) -> bool:
        return self._rests_at(self.options.admm_tolerance)

    @property
    def busy(self) -> bool:
        return not self._quiet

    def _rests_at(self, tolerance: float) -> bool:
        """Whether it is quiet, under a tolerance at least this strict, with no offer unread."""
        if not self._quiet or self._last_tolerance > tolerance:
            return False
        return not any(peer.fresh for peer in self.peers.values())

    def refitted(self, fit: LocalFit, votes: Votes) -> None:
        super().refitted(fit, votes)
        if self._converged:
            self._near_optimum_at = math.inf
        if self._quiet:
            self._phase = _Phase.DUE
        self._rounds = 0

    def peer_refitted(self) -> None:
        """A neighbour's new fit moves the optimum too, even if no row of ours is complete."""
        super().peer_refitted()
        self._rounds = 0

    # When to take a round.

    def work(self, now: float, *, streaming: bool, on_tick: bool) -> list[Message]:
        if self.fit is None:
            return []
        self._note_progress(self.fit, now)
        if self._state is None or self._state.fit is not self.fit:
            return self._begin(self.fit) if on_tick else []

        tolerance = self._tolerance(self.fit, streaming=streaming)
        if self._rests_at(tolerance):
            return []

        # The first tick after a step only starts the wait for answers. The second one ends it.
        has_waited_enough = on_tick and self._phase is not _Phase.STEPPED
        if on_tick and self._phase is _Phase.STEPPED:
            self._phase = _Phase.DUE
        busy_peers = [
            peer for peer in self.peers.values() if not peer.quiet and not peer.liveness.silent(now)
        ]
        all_have_answered = all(peer.fresh for peer in busy_peers)
        if not (all_have_answered or has_waited_enough):
            return []
        if not self._budget.spend(now):
            return []
        most_steps = 1 if busy_peers else _STEPS_ALONE
        return self._take_round(self._state, tolerance, most_steps)

    def _tolerance(self, fit: LocalFit, *, streaming: bool) -> float:
        """In the residual's unit, in which a standard error is 1 / sqrt(n)."""
        if not streaming:
            return self.options.admm_tolerance
        enough = _STREAMING_PRECISION / math.sqrt(max(fit.weight, 1))
        return max(self.options.admm_tolerance, enough)

    def _begin(self, fit: LocalFit) -> list[Message]:
        """Start on a new fit: from the last state if the rows are much the same, or else afresh."""
        earlier = self._state
        if earlier and not _can_resume(earlier.fit, fit):
            earlier = None
        if earlier is None and self._phase is not _Phase.AWAITING_VOTES:
            self._state = None
            self._phase = _Phase.AWAITING_VOTES
            return []
        ballots = [self.ballot(parameter) for parameter in fit.free]
        self._state = AdmmSensor(fit, self.options.admm_variant, ballots)
        if earlier:
            self._state.resume(earlier)
        self._phase = _Phase.STEPPED
        return self._announce(self._state)

    # One round.

    def _take_round(self, state: AdmmSensor, tolerance: float, most_steps: int) -> list[Message]:
        """Step on the neighbours' latest offers, and tell them if anything has changed."""
        others = self._totals(state)
        for peer in self.peers.values():
            peer.fresh = False
        self._last_tolerance = tolerance
        was_quiet = self._quiet
        has_moved = False
        for _ in range(most_steps):
            gap = state.gap(others)
            self._residual = state.residual(gap)
            if not math.isfinite(self._residual):
                # Nothing can be saved of this state. `work` begins again from the local fit.
                self._state = None
                self._phase = _Phase.DUE
                return []
            self._phase = self._next_phase(tolerance)
            if self._quiet:
                break
            state.advance(gap)
            if not has_moved:
                self._rounds += 1  # Steps that share one message count as one round.
            has_moved = True
        if has_moved or self._quiet != was_quiet:
            return self._announce(state)
        return []

    def _next_phase(self, tolerance: float) -> _Phase:
        """Whether to rest or to step, given the residual."""
        threshold = tolerance if self._quiet else _HYSTERESIS * tolerance
        if self._residual <= threshold:
            return _Phase.CONVERGED
        if self._rounds >= self.options.admm_rounds:
            return _Phase.OUT_OF_ROUNDS
        return _Phase.STEPPED

    def _totals(self, state: AdmmSensor) -> Totals:
        """`_sum_offers` for each free parameter."""
        sums = [self._sum_offers(parameter) for parameter in state.fit.free]
        rho, value, reflection = np.array(sums).reshape(len(sums), 3).T
        return Totals(rho, value, reflection)

    def _sum_offers(self, parameter: Parameter) -> tuple[float, float, float]:
        """The sums of rho, rho x and rho r over the other owners that have made an offer."""
        rho = 0.0
        value = 0.0
        reflection = 0.0
        for owner in parameter.sensors:
            if owner not in self.peers:
                continue
            offer = self.peers[owner].offers.get(parameter)
            if offer is not None:
                rho += offer.rho
                value += offer.rho * offer.value
                reflection += offer.rho * offer.reflection
        return rho, value, reflection

    def _announce(self, state: AdmmSensor) -> list[Message]:
        """Our offer on each shared parameter."""
        shared = state.shared
        self.latest = AdmmState(
            sender=self.next_revision(),
            parameters=tuple(p for p in state.fit.free if len(p.sensors) > 1),
            values=state.value[shared].tolist(),
            reflections=state.reflection[shared].tolist(),
            rhos=state.rho[shared].tolist(),
            quiet=self._quiet,
        )
        return [self.latest]

    # What it reports.

    def estimates(self) -> dict[Parameter, Estimate]:
        """theta_bar as it stands, or the one-step estimate until the rounds have begun."""
        estimates = dict(self.one_step(starting_rule(self.options.admm_variant)))
        state = self._state
        if state is None:
            return estimates
        theta_bar = state.consensus(self._totals(state))
        values = dict(zip(state.fit.free, theta_bar.tolist(), strict=True))
        for parameter in estimates.keys() - values.keys():
            # Our own rows say nothing of it, but the other owners' may.
            rho, weighted_sum, _ = self._sum_offers(parameter)
            if rho > 0:
                values[parameter] = weighted_sum / rho
        converged = self._converged
        for parameter, value in values.items():
            estimates[parameter] = joint_estimate(estimates[parameter], value, converged=converged)
        return estimates

    def _note_progress(self, fit: LocalFit, now: float) -> None:
        """Keep the time for `findings`. Slow work near the optimum is no cause for a warning."""
        within_standard_error = self._residual**2 * fit.weight < 1
        if self._converged or within_standard_error or math.isinf(self._near_optimum_at):
            self._near_optimum_at = now

    def findings(self, now: float, patience: float) -> list[Finding]:
        """A warning if the rounds are used up, or the optimum has been far off for too long."""
        if self._converged:
            return []
        is_overdue = now - self._near_optimum_at > patience
        if self._phase is _Phase.OUT_OF_ROUNDS or is_overdue:
            detail = f"ADMM's residual is {self._residual:.2g} after {self._rounds} rounds"
            return [Finding(WARN, "not converged", detail)]
        return []


def _can_resume(earlier: LocalFit, fit: LocalFit) -> bool:
    """Whether the rows have grown between two fits, and not by too much."""
    return fit.weight / _MAX_GROWTH_TO_RESUME <= earlier.weight <= fit.weight
