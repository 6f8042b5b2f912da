"""What one sensor predicts with: the agreed estimates, and its own view of its neighbourhood."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Family, Values, keyed, kinds_of
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.watchdog.baseline import Baseline


class Context(NamedTuple):
    """What a sensor's own rows show of its neighbourhood."""

    values: Values
    linear: LinearModel | None
    baseline: Baseline | None = None

    def mean_of(self, member: str) -> float:
        """The mean of a member's readings, or NaN."""
        if self.linear is None or member not in self.linear.members:
            return math.nan
        return float(self.linear.mean[self.linear.members.index(member)])


class LocalModel(NamedTuple):
    """`values` serve complete rows, and `linear` the others and a family with a memory.

    Unless the model is `trusted`, its surprises count for nothing.
    """

    values: Values
    linear: LinearModel | None = None
    trusted: bool = True


class SavedModel(NamedTuple):
    """A model to start from. A bare `estimates.csv` has no contexts."""

    estimates: Mapping[Parameter, Estimate] = MappingProxyType({})
    contexts: Mapping[str, Context] = MappingProxyType({})

    @property
    def baselines(self) -> dict[str, Baseline]:
        """What its sensors judge by."""
        return {name: each.baseline for name, each in self.contexts.items() if each.baseline}

    def mean_of(self, sensor: str) -> float:
        """The mean of the readings that a sensor learnt from, or NaN."""
        context = self.contexts.get(sensor)
        return context.mean_of(sensor) if context else math.nan

    def in_force(
        self, reported: Iterable[Estimate], new: Mapping[str, Context]
    ) -> dict[str, Context]:
        """The contexts that go with the reported estimates."""
        old = still_saved(reported)
        kept = {name: context for name, context in self.contexts.items() if name in old}
        return {name: context for name, context in new.items() if name not in old} | kept


def local_model(
    family: type[Family], sensor: str, estimates: Iterable[Estimate], context: Context | None
) -> LocalModel:
    """The context comes first: a neighbour's mean over other times would shift every prediction."""
    values = keyed({estimate.parameter: estimate.value for estimate in estimates})
    if context is None:
        return LocalModel(values)
    linear = context.linear
    if linear is None:
        return LocalModel({**values, **context.values})

    # A sensor that has never moved lacks an estimate, and so a spread to be judged by.
    own_kinds = [kind for kind, (fewest, _) in kinds_of(family).items() if fewest == 1]
    trusted = all(Parameter(kind, (sensor,)) in values for kind in own_kinds)

    members = set(linear.members)
    values = {p: value for p, value in values.items() if members.issuperset(p.sensors)}
    if linear.members[0] == sensor:
        agreed = family.agreed(linear, values)
        if np.isfinite(agreed.noise).all():
            linear = agreed
    return LocalModel({**values, **context.values}, linear, trusted)


def local_models(
    family: type[Family],
    network: Network,
    estimates: Iterable[Estimate],
    contexts: Mapping[str, Context],
) -> dict[str, LocalModel]:
    """Every sensor's model: from the parameters that it shares, and its members' own."""
    own: dict[str, list[Estimate]] = defaultdict(list)
    shared: dict[str, list[Estimate]] = defaultdict(list)
    for estimate in estimates:
        owners = estimate.parameter.sensors
        by_owner = shared if len(owners) > 1 else own
        for name in owners:
            by_owner[name].append(estimate)
    models = {}
    for name in network.sensors:
        near = list(shared[name])
        for member in network.neighbourhood(name).members:
            near += own[member]
        models[name] = local_model(family, name, near, contexts.get(name))
    return models


def still_saved(estimates: Iterable[Estimate]) -> set[str]:
    """The sensors at which the saved model is in force: those with a saved parameter of their own.

    Edges do not count, since one to a constant or absent neighbour is never renewed.
    """
    saved = (e.parameter.sensors for e in estimates if e.status is Status.SAVED)
    return {sensors[0] for sensors in saved if len(sensors) == 1}
