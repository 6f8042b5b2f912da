"""Every sensor's `Predictor` over a whole table, for `fit` and the library."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pl_consensus.alarms.baseline import Baseline
from pl_consensus.alarms.detector import FaultDetector
from pl_consensus.alarms.faults import Alarms
from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.network import Neighbourhood, Network
from pl_consensus.prediction import surprise
from pl_consensus.prediction.local_model import LocalModel
from pl_consensus.prediction.predictor import Predictor, Verdicts

# Of the neighbourhoods that fill a gap, each counts by this power of its precision.
_SHARPNESS = 3
_LOOK_AHEAD = 256
_CELLS_TO_SMOOTH = 1 << 21


class NetworkPredictor:
    """A `Predictor` and a `FaultDetector` for each sensor, for rows (n, sensors).

    Results are (n, sensors). With a `fixed` threshold on the lasting surprise, that decides the
    alarms, and no reading is set aside.
    """

    def __init__(
        self,
        family: type[Family],
        network: Network,
        models: Sequence[Mapping[str, LocalModel]],
        baselines: Mapping[str, Baseline] | None = None,
        *,
        sensitivity: float = 1.0,
        fixed: float | None = None,
        memory: float = surprise.MEMORY,
    ) -> None:
        self._baselines, self._sensitivity, self._fixed = baselines or {}, sensitivity, fixed
        self._hoods = list(map(network.neighbourhood, network.sensors))
        column = {name: index for index, name in enumerate(network.sensors)}
        self._parts = []
        for hood in self._hoods:
            predictor = Predictor(family, hood, memory)
            own = (each[hood.sensor] for each in models if hood.sensor in each)
            predictor.models = [model for model in own if model.values or model.linear]
            self._parts.append((predictor, [column[member] for member in hood.members]))
        # Sensors with the same members and baseline, as in a complete graph, share a detector.
        first: dict[object, int] = {}
        self._judges = [first.setdefault(self._key(h), i) for i, h in enumerate(self._hoods)]
        self.restart()

    def _key(self, hood: Neighbourhood) -> object:
        members, baseline = tuple(sorted(hood.members)), self._baselines.get(hood.sensor)
        return members, baseline and baseline.of(members).packed().tobytes()

    def restart(self) -> None:
        """The next rows follow no others."""
        self._detectors = {
            index: FaultDetector(
                h.members, self._baselines.get(h.sensor), sensitivity=self._sensitivity
            )
            for index, h in enumerate(self._hoods)
            if self._judges[index] == index
        }
        for predictor, _ in self._parts:
            predictor.restart()

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood from every reading, for rows that follow no others."""
        self.restart()
        found = [predictor.forecast(rows[:, members]) for predictor, members in self._parts]
        return Forecast(*np.array(found).transpose(1, 2, 0))

    def fill(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The rows of consecutive blocks, with gaps and suspect readings filled in."""
        self.restart()
        widest = max(len(members) for _, members in self._parts)
        size = int(np.clip(_CELLS_TO_SMOOTH // (6 * widest**2), _LOOK_AHEAD, 8192))
        rows = np.empty((0, len(self._parts)))
        for block in blocks:
            if self._baselines and self._fixed is None:
                block = np.where(self._own_alarms(self._alarms(block)).suspect, np.nan, block)
            rows = np.concatenate([rows, block])
            while len(rows) >= size + _LOOK_AHEAD:
                yield self._filled(rows[: size + _LOOK_AHEAD], size)
                rows = rows[size:]
        if len(rows):
            yield self._filled(rows, len(rows))

    def _filled(self, rows: Array, kept: int) -> Array:
        sums, weights = np.zeros((2, kept, rows.shape[1]))
        least = np.full(sums.shape, np.inf)
        for predictor, members in self._parts:
            means, variances = predictor.smooth(rows[:, members], kept)
            # Weights are relative to the least variance so far, which keeps their powers finite.
            lower = np.fmin(least[:, members], variances)
            with np.errstate(invalid="ignore"):
                old, new = np.nan_to_num((lower / [least[:, members], variances]) ** _SHARPNESS)
            sums[:, members] = old * sums[:, members] + new * np.nan_to_num(means)
            weights[:, members], least[:, members] = old * weights[:, members] + new, lower
        filled = np.divide(sums, weights, out=np.full(sums.shape, np.nan), where=weights > 0)
        return np.where(np.isnan(rows[:kept]), filled, rows[:kept])

    def _alarms(self, rows: Array) -> Iterator[Alarms]:
        last, kept = {judge: index for index, judge in enumerate(self._judges)}, {}
        for index, judge in enumerate(self._judges):
            members, theirs = self._parts[index][1], self._parts[judge][1]
            if judge == index:
                kept[judge] = self._detectors[judge].judge(rows[:, members])
            found = kept.pop(judge) if last[judge] == index else kept[judge]
            order = np.array([theirs.index(member) for member in members])
            yield found if judge == index else found.reordered(order)

    def _own_alarms(self, found: Iterable[Alarms]) -> Alarms:
        """What each says of itself. One that might be either of two yields if the other is sure."""
        columns = [[array[:, 0].copy() for array in alarms] for alarms in found]
        own = Alarms(*(np.array(arrays).T for arrays in zip(*columns, strict=True)))
        sure = own.suspect & (own.could_be < 0)
        for column in np.flatnonzero((own.could_be >= 0).any(axis=0)):
            rows = np.flatnonzero(own.could_be[:, column] >= 0)
            twins = np.array(self._parts[column][1])[own.could_be[rows, column]]
            own.could_be[rows, column] = twins
            own.excuse((rows[sure[rows, twins]], column))
        return own

    def judge(self, rows: Array) -> tuple[Verdicts, Alarms]:
        """What the sensors make of the next rows. Each predicts without its suspects."""
        found = []

        def alarms() -> Iterator[Alarms]:
            for near, (predictor, members) in zip(self._alarms(rows), self._parts, strict=True):
                aside = near if self._fixed is None else None
                found.append(predictor.judge(rows[:, members], aside))
                yield near

        own = self._own_alarms(alarms())
        forecasts, surprises, levels, judged = map(np.array, zip(*found, strict=True))
        forecast = Forecast(*forecasts.transpose(1, 2, 0))
        if self._fixed is not None:
            blamed = [
                surprise.suspect(levels[m[0]], levels[m[1:]], self._fixed) for _, m in self._parts
            ]
            own = surprise.fixed_alarms(own, levels.T, (blamed & judged).T, self._fixed)
        return Verdicts(forecast, surprises.T, levels.T, judged.T), own
