"""Each sensor's prediction from its neighbours. `fit`, the library and the nodes all use this."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.estimation import surprise
from pl_consensus.estimation.local import Learner
from pl_consensus.estimation.results import Estimate
from pl_consensus.model.family import Array, Family, Forecast, Values, keyed
from pl_consensus.model.network import Neighbourhood, Network


class LocalModel(NamedTuple):
    """What one sensor predicts with. Unless it is `trusted`, its surprises count for nothing."""

    values: Values
    trusted: bool = True


class Context(NamedTuple):
    """What a sensor's own rows show of the `members` that they cover."""

    members: tuple[str, ...]
    values: Values


def context_of(learner: Learner) -> Context:
    """The context of the rows so far."""
    return Context(learner.neighbourhood.members, learner.model.context())


def local_model(estimates: Iterable[Estimate], context: Context | None = None) -> LocalModel:
    """Agreed estimates, with what the sensor's own rows show of its neighbourhood.

    Its own rows come first: a neighbour's mean over other times would shift every prediction.
    """
    values = keyed({estimate.parameter: estimate.value for estimate in estimates})
    if context is None:
        return LocalModel(values)
    members = set(context.members)
    values = {p: value for p, value in values.items() if members.issuperset(p.sensors)}
    return LocalModel({**values, **context.values})


def local_models(
    network: Network, estimates: Iterable[Estimate], learners: Mapping[str, Learner]
) -> dict[str, LocalModel]:
    """Every sensor's model, from the whole network's estimates."""
    own, shared = (defaultdict[str, list[Estimate]](list) for _ in range(2))
    for estimate in estimates:
        for name in estimate.parameter.sensors:
            (shared if len(estimate.parameter.sensors) > 1 else own)[name].append(estimate)
    return {
        name: local_model(
            [*shared[name], *(e for m in network.neighbourhood(name).members for e in own[m])],
            context_of(learners[name]) if name in learners else None,
        )
        for name in network.sensors
    }


class Verdicts(NamedTuple):
    """Arrays with a row for each time. NaN where there is no prediction, or no reading."""

    forecast: Forecast
    surprises: Array
    lasting: Array
    #: Whether the surprise went into the lasting one.
    judged: Array


class Predictor:
    """One sensor's predictions for rows (n, members), each by the first of `models` that can."""

    def __init__(
        self, family: type[Family], neighbourhood: Neighbourhood, memory: float = surprise.MEMORY
    ) -> None:
        self.models: Sequence[LocalModel] = ()
        self.lasting = surprise.Lasting(memory)
        self._family = family(neighbourhood)

    def _forecast(self, rows: Array) -> tuple[Forecast, Array]:
        found, trusted = np.full((3, len(rows)), np.nan), np.zeros(len(rows), bool)
        for model in self.models:
            if model.values and (left := np.isnan(found[0])).any():
                found[:, left] = self._family.predict(model.values, rows[left])
                trusted[left] = model.trusted
        return Forecast(*found), trusted

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood of column 0."""
        return self._forecast(rows)[0]

    def judge(self, rows: Array) -> Verdicts:
        """The forecasts with their surprises. Calls must follow each other in time."""
        forecast, trusted = self._forecast(rows)
        surprises = surprise.surprises(rows[:, 0], forecast)
        judged = np.isfinite(surprises) & trusted
        levels = np.r_[self.lasting.level, self.lasting.update(surprises[judged])]
        return Verdicts(forecast, surprises, levels[np.cumsum(judged)], judged)


class NetworkPredictor:
    """A `Predictor` for each sensor, applied to rows (n, sensors). Results are (n, sensors)."""

    def __init__(
        self,
        family: type[Family],
        network: Network,
        models: Sequence[Mapping[str, LocalModel]],
        threshold: float = surprise.THRESHOLD,
        memory: float = surprise.MEMORY,
    ) -> None:
        self._threshold = threshold
        column = {name: index for index, name in enumerate(network.sensors)}
        self._parts = []
        for hood in map(network.neighbourhood, network.sensors):
            predictor = Predictor(family, hood, memory)
            predictor.models = [each[hood.sensor] for each in models]
            self._parts.append((predictor, [column[member] for member in hood.members]))

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood."""
        found = [predictor.forecast(rows[:, members]) for predictor, members in self._parts]
        return Forecast(*np.array(found).transpose(1, 2, 0))

    def judge(self, rows: Array) -> tuple[Verdicts, Array]:
        """What the sensors make of the next rows, and where each is suspect."""
        found = [predictor.judge(rows[:, members]) for predictor, members in self._parts]
        forecasts, surprises, levels, judged = map(np.array, zip(*found, strict=True))
        blamed = [
            surprise.suspect(levels[m[0]], levels[m[1:]], self._threshold) for _, m in self._parts
        ]
        forecast = Forecast(*forecasts.transpose(1, 2, 0))
        return Verdicts(forecast, surprises.T, levels.T, judged.T), (blamed & judged).T
