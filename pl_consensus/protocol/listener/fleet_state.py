"""The whole fleet as a listener sees it: one estimate a parameter, and whether it has settled."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

from pl_consensus.compat.baselines import read_baseline
from pl_consensus.model.estimates import Estimate, stale
from pl_consensus.model.family import keyed
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import Combined, Context, Progress, Sender
from pl_consensus.watchdog.prediction import local_model


def _unpacked(message: Context) -> local_model.Context:
    """The reverse of `Reporter.context`. Raises `ValueError` if the message is malformed."""
    values = keyed(dict(zip(message.parameters, message.values, strict=True)))
    linear = None
    if message.members:
        linear = LinearModel.unpacked(message.members, message.numbers)
    baseline = None
    if message.judged:
        baseline = read_baseline(message.judged, message.baseline)
    return local_model.Context(values, linear, baseline)


class FleetState:
    """The latest `Combined`, `Context` and `Progress` of every sensor."""

    def __init__(self, sensors: Sequence[str], timeout: float) -> None:
        self.sensors = tuple(sensors)
        self.progress: dict[str, Progress] = {}
        self._timeout = timeout
        self._heard_at: dict[str, float] = {}
        # The sender of the latest message, by sensor and type of message.
        self._senders: dict[tuple[str, type], Sender] = {}
        self._contexts: dict[str, Context] = {}
        # The estimates of each sensor's `Combined`, by the key of their parameter.
        self._beliefs: dict[str, dict[Parameter, Estimate]] = {}

    def hear(self, sensor: str, message: Combined | Context | Progress, now: float) -> None:
        """Take a message from one of `sensor`'s topics, unless a newer one is here."""
        kind = type(message)
        held = self._senders.get((sensor, kind))
        if held and held.boot == message.sender.boot and held.sequence > message.sender.sequence:
            return
        self._senders[sensor, kind] = message.sender
        self._heard_at[sensor] = now
        if isinstance(message, Progress):
            self.progress[sensor] = message
        elif isinstance(message, Context):
            self._contexts[sensor] = message
        else:
            self._beliefs[sensor] = {e.parameter.key: e for e in message.estimates}

    def gone(self, now: float) -> set[str]:
        """The sensors that have been heard and have since fallen silent."""
        return {name for name, time in self._heard_at.items() if now - time > self._timeout}

    def present(self, now: float) -> list[Progress]:
        """The progress of the sensors that are still talking."""
        gone = self.gone(now)
        return [progress for name, progress in self.progress.items() if name not in gone]

    def missing_links(self) -> list[str]:
        """What discovery has not connected yet, in words."""
        missing = []
        for name in self.sensors:
            if name not in self.progress:
                missing.append(f"{name} has not been heard")
        for name, progress in self.progress.items():
            for other in progress.unheard:
                missing.append(f"{name} does not hear {other}")
            if not progress.has_input:
                missing.append(f"{name} does not hear its input")
        return missing

    def settled(self, now: float) -> bool:
        """Whether every sensor is at rest on its neighbours' latest state, and has said so."""
        if len(self.progress) < len(self.sensors):
            return False
        running = self.progress.keys() - self.gone(now)
        return all(
            self.progress[name].settled
            and self._has_results_of(name)
            and self._is_up_to_date(name, running)
            for name in running
        )

    def _has_results_of(self, name: str) -> bool:
        """Whether the `Combined` and the `Context` here are those that its `Progress` tells of."""
        progress = self.progress[name]
        combined = self._senders.get((name, Combined))
        context = self._contexts.get(name)
        if combined is None or context is None:
            return False
        return (
            combined.boot == progress.sender.boot
            and combined.sequence == progress.combined
            and context.sender.boot == progress.sender.boot
            and context.samples == progress.samples
        )

    def _is_up_to_date(self, name: str, running: set[str]) -> bool:
        """Whether a sensor holds the latest state of each of its running neighbours."""
        for neighbour, revision in self.progress[name].heard.items():
            if neighbour in running and self.progress[neighbour].revision != revision:
                return False
        return True

    def _opinions(self, parameter: Parameter) -> dict[str, Estimate]:
        """The estimate of each owner that has sent one."""
        key = parameter.key
        opinions = {}
        for owner in key.sensors:
            estimate = self._beliefs.get(owner, {}).get(key)
            if estimate is not None:
                opinions[owner] = estimate
        return opinions

    def estimates(self, parameters: Sequence[Parameter], now: float) -> list[Estimate]:
        """Each parameter as its best placed owner has it: one with a value, and still running."""
        gone = self.gone(now)
        estimates = []
        for parameter in parameters:
            estimate = self._best_opinion(parameter, gone)
            if not gone.isdisjoint(parameter.sensors):
                estimate = stale(estimate)
            estimates.append(estimate)
        return estimates

    def _best_opinion(self, parameter: Parameter, gone: set[str]) -> Estimate:
        opinions = self._opinions(parameter)
        if not opinions:
            return Estimate(parameter, math.nan, math.nan, 0, Status.NO_DATA)

        def drawbacks(owner: str) -> tuple[bool, bool]:
            return math.isnan(opinions[owner].value), owner in gone

        best_owner = min(opinions, key=drawbacks)
        return opinions[best_owner]._replace(parameter=parameter)

    def contexts(self) -> dict[str, local_model.Context]:
        """Each sensor's latest context, unless it is malformed."""
        contexts = {}
        for name, message in self._contexts.items():
            with contextlib.suppress(ValueError):
                contexts[name] = _unpacked(message)
        return contexts

    def disagreement(self, parameters: Sequence[Parameter], now: float) -> float:
        """The largest difference between two running owners' estimates of one parameter."""
        gone = self.gone(now)
        largest = 0.0
        for parameter in parameters:
            values = [
                estimate.value
                for owner, estimate in self._opinions(parameter).items()
                if owner not in gone and not math.isnan(estimate.value)
            ]
            if values:
                largest = max(largest, max(values) - min(values))
        return largest
