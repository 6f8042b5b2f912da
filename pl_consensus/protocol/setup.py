"""Everything that a sensor is told when it starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pl_consensus.compat.surprise import SurpriseRule
from pl_consensus.consensus.options import Options
from pl_consensus.model.families import family_named
from pl_consensus.model.family import Family
from pl_consensus.model.network import Neighbourhood, Parameter
from pl_consensus.signals.ranges import ValidRange
from pl_consensus.watchdog.prediction.local_model import SavedModel
from pl_consensus.watchdog.watchdog import Watchdog

# So a neighbour is gone only after several heartbeats in a row were lost.
_BEATS_PER_TIMEOUT = 5


@dataclass(frozen=True)
class Setup:
    """A sensor's place in the network and its settings. Times are in seconds."""

    neighbourhood: Neighbourhood
    model: str = "ising"
    options: Options = field(default_factory=Options)
    period: float = 0.1
    threshold: float = math.nan
    valid_range: tuple[float, float] = (-math.inf, math.inf)
    neighbour_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    refit_period: float = 5.0
    peer_timeout: float = 10.0
    #: Whether slots are the present time, and not the rows of a replay.
    live: bool = False
    #: How far apart two clocks may seem through batching and waiting alone.
    clock_tolerance: float = 1.0
    surprise_rule: SurpriseRule = field(default_factory=SurpriseRule)
    saved: SavedModel = field(default_factory=SavedModel)
    learn: bool = True

    @cached_property
    def name(self) -> str:
        """The sensor's own name."""
        return self.neighbourhood.sensor

    @cached_property
    def family(self) -> type[Family]:
        """The class of its conditional model."""
        return family_named(self.model)

    @property
    def is_command(self) -> bool:
        """Whether its readings are inputs, which are never judged or replaced."""
        return self.name in self.options.commands

    def new_watchdog(self) -> Watchdog:
        """That of its own neighbourhood, with no baseline or model yet."""
        limits = {self.name: self.valid_range, **self.neighbour_ranges}
        ranges = {
            name: ValidRange(low, high, self.options.wraps.get(name, 0.0))
            for name, (low, high) in limits.items()
            if not self.family.binary  # A switch has a range of its own.
        }
        return Watchdog(
            self.family,
            self.neighbourhood.members,
            [self.neighbourhood],
            commands=self.options.commands,
            turns=self.options.wraps,
            ranges=ranges,
            sensitivity=self.options.sensitivity,
        )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that it owns."""
        return self.family(self.neighbourhood).parameters

    @cached_property
    def period_ns(self) -> int:
        """The length of a time slot."""
        return round(self.period * 1e9)

    @cached_property
    def input_timeout(self) -> float:
        """The time without a reading after which an input counts as stopped."""
        return max(self.peer_timeout, _BEATS_PER_TIMEOUT * self.period)

    @property
    def heartbeat(self) -> float:
        """The longest that it stays silent."""
        return self.peer_timeout / _BEATS_PER_TIMEOUT
