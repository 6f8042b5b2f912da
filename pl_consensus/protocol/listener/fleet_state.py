"""The whole fleet as a listener sees it: one estimate a parameter, and whether it has settled."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.estimation.results import Estimate, stale
from pl_consensus.model.family import keyed
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.prediction import local_model
from pl_consensus.protocol.messages import Combined, Context, Progress


class FleetState:
    """The latest `Combined`, `Context` and `Progress` of every sensor."""

    def __init__(self, sensors: Sequence[str], timeout: float) -> None:
        self.sensors = tuple(sensors)
        self.progress: dict[str, Progress] = {}
        self._timeout = timeout
        self._heard: dict[str, float] = {}
        self._combined: dict[str, Combined] = {}
        self._contexts: dict[str, Context] = {}
        self._beliefs: dict[str, dict[Parameter, Estimate]] = {}

    def hear(self, sensor: str, message: Combined | Context | Progress, now: float) -> None:
        """Take a message from one of `sensor`'s topics, unless a newer one is here."""
        books = {Combined: self._combined, Context: self._contexts, Progress: self.progress}
        held = cast("Mapping[str, Any]", books[type(message)]).get(sensor)
        _, boot, sequence = message.sender
        if held and held.sender.boot == boot and held.sender.sequence > sequence:
            return
        self._heard[sensor] = now
        if isinstance(message, Progress):
            self.progress[sensor] = message
        elif isinstance(message, Context):
            self._contexts[sensor] = message
        else:
            self._combined[sensor] = message
            self._beliefs[sensor] = {e.parameter.key: e for e in message.estimates}

    def gone(self, now: float) -> set[str]:
        """The sensors that have been heard and have since fallen silent."""
        return {name for name, time in self._heard.items() if now - time > self._timeout}

    def present(self, now: float) -> list[Progress]:
        """The progress of the sensors that are still talking."""
        gone = self.gone(now)
        return [progress for name, progress in self.progress.items() if name not in gone]

    def missing_links(self) -> list[str]:
        """What discovery has not connected yet, in words."""
        missing = [
            f"{name} has not been heard" for name in self.sensors if name not in self.progress
        ]
        for name, progress in self.progress.items():
            missing += [f"{name} does not hear {other}" for other in progress.unheard]
            if not progress.has_input:
                missing.append(f"{name} does not hear its input")
        return missing

    def settled(self, now: float) -> bool:
        """Whether every sensor is at rest on its neighbours' latest state, and has said so."""
        if len(self.progress) < len(self.sensors):
            return False
        gone = self.gone(now)
        for name, progress in self.progress.items():
            if name in gone:
                continue
            combined = self._combined.get(name)
            result = (progress.sender.boot, progress.combined)
            if not progress.settled or not combined or combined.sender[1:] != result:
                return False
            context = self._contexts.get(name)
            if not context or (context.sender.boot, context.samples) != (
                result[0],
                progress.samples,
            ):
                return False
            for other, revision in progress.heard.items():
                known = other in self.progress and other not in gone
                if known and self.progress[other].revision != revision:
                    return False
        return True

    def _opinions(self, parameter: Parameter) -> Iterator[tuple[str, Estimate]]:
        key = parameter.key
        for owner in key.sensors:
            if estimate := self._beliefs.get(owner, {}).get(key):
                yield owner, estimate

    def estimates(self, parameters: Sequence[Parameter], now: float) -> list[Estimate]:
        """Each parameter as its best placed owner has it: one with a value, and still running."""
        gone, estimates = self.gone(now), []
        for parameter in parameters:
            nothing = ("", Estimate(parameter, math.nan, math.nan, 0, Status.NO_DATA))
            _, best = min(
                self._opinions(parameter),
                key=lambda opinion: (math.isnan(opinion[1].value), opinion[0] in gone),
                default=nothing,
            )
            best = best._replace(parameter=parameter)
            estimates.append(stale(best) if gone.intersection(parameter.sensors) else best)
        return estimates

    def contexts(self) -> dict[str, local_model.Context]:
        """Each sensor's latest context, unless it is malformed."""
        contexts = {}
        for name, said in self._contexts.items():
            with contextlib.suppress(ValueError):
                linear = LinearModel.unpacked(said.members, said.numbers) if said.members else None
                values = keyed(dict(zip(said.parameters, said.values, strict=True)))
                usual = Baseline.unpacked(said.judged, said.baseline) if said.judged else None
                contexts[name] = local_model.Context(values, linear, usual)
        return contexts

    def disagreement(self, parameters: Sequence[Parameter], now: float) -> float:
        """The largest difference between two running owners' estimates of one parameter."""
        gone, largest = self.gone(now), 0.0
        for parameter in parameters:
            values = [
                estimate.value
                for owner, estimate in self._opinions(parameter)
                if owner not in gone and not math.isnan(estimate.value)
            ]
            largest = max(largest, max(values, default=0.0) - min(values, default=0.0))
        return largest
