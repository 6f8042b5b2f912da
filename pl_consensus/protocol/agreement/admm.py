"""When a sensor takes an ADMM step, without a lock-step and without waiting on anyone for ever."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from enum import Enum

import numpy as np

from pl_consensus.estimation.consensus.admm import AdmmSensor, Totals, joint_estimate, starting_rule
from pl_consensus.estimation.consensus.local_fit import LocalFit
from pl_consensus.estimation.options import Options
from pl_consensus.estimation.results import Estimate, Votes
from pl_consensus.model.network import Parameter
from pl_consensus.protocol.agreement.one_step import OneStepAgreement
from pl_consensus.protocol.health import WARN, Finding
from pl_consensus.protocol.messages import AdmmState, Message, Sender
from pl_consensus.protocol.peers.liveness import Budget
from pl_consensus.protocol.peers.peer import MAX_MESSAGE_RATE, Peer

# While readings arrive the optimum keeps moving, so this share of a standard error is enough.
_STREAMING_PRECISION = 0.03
# A sensor goes on to this share of the tolerance, lest its neighbours' last steps wake it.
_HYSTERESIS = 0.3
_STEPS_ALONE = 20
_MAX_GROWTH_TO_RESUME = 2.0


class _Phase(Enum):
    AWAITING_VOTES = "a fresh start gives the neighbours' votes one tick to arrive"
    DUE = "it steps on the next tick at the latest"
    STEPPED = "it has stepped since the last tick, and so waits for answers through the next"
    CONVERGED = "it rests, with a residual under the tolerance"
    OUT_OF_ROUNDS = "it rests, because `admm_rounds` are used up"


class AdmmAgreement(OneStepAgreement):
    """Steps once every busy neighbour has answered, or on the next tick if one has not.

    It goes quiet when its residual is under the tolerance, and wakes when that stops being true.
    """

    def __init__(
        self, options: Options, peers: Mapping[str, Peer], next_revision: Callable[[], Sender]
    ) -> None:
        super().__init__(options, peers, next_revision)
        self._state: AdmmSensor | None = None
        self._budget = Budget(MAX_MESSAGE_RATE / 4, 0.0)
        self._phase = _Phase.DUE
        self._rounds = 0
        self._checked_to = self._residual = math.inf
        self._converged_at = math.inf

    @property
    def _converged(self) -> bool:
        return self._phase is _Phase.CONVERGED

    @property
    def _quiet(self) -> bool:
        return self._phase in (_Phase.CONVERGED, _Phase.OUT_OF_ROUNDS)

    @property
    def at_rest(self) -> bool:
        unread = any(peer.fresh for peer in self.peers.values())
        return self._quiet and not unread and self._checked_to <= self.options.admm_tolerance

    @property
    def busy(self) -> bool:
        return not self._quiet

    def findings(self, now: float, patience: float) -> list[Finding]:
        if self._converged or not (self._quiet or now - self._converged_at > patience):
            return []
        detail = f"ADMM's residual is {self._residual:.2g} after {self._rounds} rounds"
        return [Finding(WARN, "not converged", detail)]

    def refitted(self, fit: LocalFit, votes: Votes) -> None:
        super().refitted(fit, votes)
        if self._converged:
            self._converged_at = math.inf
        if self._quiet:
            self._phase = _Phase.DUE
        self._rounds = 0

    def peer_refitted(self) -> None:
        """A neighbour's new fit moves the optimum too, even if no row of ours is complete."""
        super().peer_refitted()
        self._rounds = 0

    def estimates(self) -> dict[Parameter, Estimate]:
        estimates = dict(self.one_step(starting_rule(self.options.admm_variant)))
        if state := self._state:
            values = dict(
                zip(state.fit.free, state.consensus(self._totals(state)).tolist(), strict=True)
            )
            for parameter in estimates.keys() - values.keys():
                # Our own rows say nothing of it, but the other owners' may.
                rho, value, _ = self._sums(parameter)
                if rho > 0:
                    values[parameter] = value / rho
            for parameter, value in values.items():
                estimates[parameter] = joint_estimate(
                    estimates[parameter], value, converged=self._converged
                )
        return estimates

    def work(self, now: float, *, streaming: bool, on_tick: bool) -> list[Message]:
        if self.fit is None:
            return []
        # Slow work within a standard error of the optimum is no cause for alarm.
        close = self._residual**2 * self.fit.weight < 1
        if self._converged or close or math.isinf(self._converged_at):
            self._converged_at = now
        if self._state is None or self._state.fit is not self.fit:
            return self._begin(self.fit) if on_tick else []
        tolerance = self.options.admm_tolerance
        if streaming:
            tolerance = max(tolerance, _STREAMING_PRECISION / math.sqrt(max(self.fit.weight, 1)))
        peers = self.peers.values()
        if self._quiet and tolerance >= self._checked_to and not any(p.fresh for p in peers):
            return []
        busy = [peer for peer in peers if not peer.quiet and not peer.liveness.silent(now)]
        patient = not on_tick or self._phase is _Phase.STEPPED
        if on_tick and self._phase is _Phase.STEPPED:
            self._phase = _Phase.DUE
        if (patient and not all(peer.fresh for peer in busy)) or not self._budget.spend(now):
            return []
        return self._step(self._state, tolerance, 1 if busy else _STEPS_ALONE)

    def _begin(self, fit: LocalFit) -> list[Message]:
        earlier = self._state
        if earlier and not fit.weight / _MAX_GROWTH_TO_RESUME <= earlier.fit.weight <= fit.weight:
            earlier = None
        if not earlier and self._phase is not _Phase.AWAITING_VOTES:
            self._state, self._phase = None, _Phase.AWAITING_VOTES
            return []
        ballots = [self.ballot(parameter) for parameter in fit.free]
        self._state = AdmmSensor(fit, self.options.admm_variant, ballots)
        if earlier:
            self._state.resume(earlier)
        self._phase = _Phase.STEPPED
        return self._announce(self._state)

    def _step(self, state: AdmmSensor, tolerance: float, most: int) -> list[Message]:
        totals, was_quiet, moved = self._totals(state), self._quiet, False
        for peer in self.peers.values():
            peer.fresh = False
        self._checked_to = tolerance
        for _ in range(most):
            gap = state.gap(totals)
            residual = self._residual = state.residual(gap)
            if not math.isfinite(residual):
                self._state, self._phase = None, _Phase.DUE
                return []
            if residual <= tolerance * (1 if self._quiet else _HYSTERESIS):
                self._phase = _Phase.CONVERGED
            elif self._rounds >= self.options.admm_rounds:
                self._phase = _Phase.OUT_OF_ROUNDS
            else:
                self._phase = _Phase.STEPPED
            if self._quiet:
                break
            state.advance(gap)
            self._rounds += not moved
            moved = True
        return self._announce(state) if moved or self._quiet != was_quiet else []

    def _sums(self, parameter: Parameter) -> tuple[float, float, float]:
        rho = value = reflection = 0.0
        for owner in parameter.sensors:
            if owner in self.peers and (offer := self.peers[owner].offers.get(parameter)):
                rho += offer.rho
                value += offer.rho * offer.value
                reflection += offer.rho * offer.reflection
        return rho, value, reflection

    def _totals(self, state: AdmmSensor) -> Totals:
        return Totals(*np.array([self._sums(p) for p in state.fit.free]).reshape(-1, 3).T)

    def _announce(self, state: AdmmSensor) -> list[Message]:
        shared = state.shared
        self.latest = AdmmState(
            self.next_revision(),
            tuple(parameter for parameter in state.fit.free if len(parameter.sensors) > 1),
            state.value[shared].tolist(),
            state.reflection[shared].tolist(),
            state.rho[shared].tolist(),
            self._quiet,
        )
        return [self.latest]
