"""Steps of one topic's clock, which the recorder's clock and the other topics do not share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pl_consensus.signals.cells import seconds_text

# A shorter excursion is a late or a wild message, which is dropped where it is put in order.
_LEAST_MESSAGES = 3
_MOST_STEPS = 1000
_MOST_NOTES = 3


class Step(NamedTuple):
    """From the message of this number on, stamps are `size` later. Times are nanoseconds."""

    message: int
    recorded: int
    size: int


class StepFinder:
    """One sensor's stamps in turn. `skew` is their lead over the recording at the start."""

    def __init__(self, skew: int, interval: int, least: int) -> None:
        self.steps: list[Step] = []
        self._skew = skew
        self._interval = max(interval, 1)
        self._least = least
        self._count = 0
        self._last_recorded = 0
        self._last_stamp = 0

    def see(self, recorded: int, stamp: int) -> None:
        """A leap that only brings a delayed link back to its usual lead is no step."""
        waited = recorded - self._last_recorded
        moved = stamp - self._last_stamp
        leapt = self._count and (moved - waited > self._least or moved < -self._least)
        usual = abs(self._last_stamp - self._last_recorded - self._skew) < self._least
        if leapt and usual and len(self.steps) < _MOST_STEPS:
            size = moved - self._interval * max(1, round(waited / self._interval))
            self.steps.append(Step(self._count, recorded, size))
            self._skew += size
        self._count += 1
        self._last_recorded = recorded
        self._last_stamp = stamp

    def lasting(self) -> list[Step]:
        """The steps, less those that were undone at once."""
        kept: list[Step] = []
        for step in self.steps:
            earlier = kept[-1] if kept else None
            undone = earlier and abs(step.size + earlier.size) < self._least
            if earlier and undone and step.message - earlier.message < _LEAST_MESSAGES:
                kept.pop()
            elif earlier and undone:
                kept.append(step._replace(size=-earlier.size))
            else:
                kept.append(step)
        return kept


def lone_steps(steps: Mapping[str, Sequence[Step]], within: int) -> dict[str, list[Step]]:
    """Those that not every sensor takes at about the same time, as all do when a bag loops."""

    def shared(step: Step, others: Sequence[Step]) -> bool:
        near = (other for other in others if abs(other.recorded - step.recorded) <= within)
        return any(abs(other.size - step.size) <= within for other in near)

    lone = {
        name: [step for step in own if not all(shared(step, each) for each in steps.values())]
        for name, own in steps.items()
    }
    return {name: own for name, own in lone.items() if own}


def step_notes(topics: Mapping[str, Sequence[Step]]) -> list[str]:
    """What was corrected."""
    return [
        f"the stamps on {topic} step by {step.size / 1e9:+.3g} s at "
        f"{seconds_text(step.recorded / 1e9)} s, and the others' do not: the step is taken out"
        for topic, steps in topics.items()
        for step in steps[:_MOST_NOTES]
    ]
