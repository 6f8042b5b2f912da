"""Every sensor's `Predictor` over a whole table, for `fit` and the library."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pl_consensus.estimation import surprise
from pl_consensus.estimation.local_model import LocalModel
from pl_consensus.estimation.prediction import Predictor, Verdicts
from pl_consensus.model.family import Array, Family, Forecast
from pl_consensus.model.kalman import State
from pl_consensus.model.network import Network

# Of the neighbourhoods that fill a gap, each counts by this power of its precision.
_SHARPNESS = 3
_LOOK_AHEAD = 256
_CELLS_TO_SMOOTH = 1 << 21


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
            predictor.models = [each[hood.sensor] for each in models if hood.sensor in each]
            self._parts.append((predictor, [column[member] for member in hood.members]))

    def forecast(self, rows: Array) -> Forecast:
        """Mean, spread and log-likelihood, for rows that follow no others."""
        self._restart()
        found = [predictor.forecast(rows[:, members]) for predictor, members in self._parts]
        return Forecast(*np.array(found).transpose(1, 2, 0))

    def _restart(self) -> None:
        for predictor, _ in self._parts:
            predictor.state = State()

    def fill(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The rows of consecutive blocks, with each gap filled from the rows around it."""
        self._restart()
        widest = max(len(members) for _, members in self._parts)
        size = int(np.clip(_CELLS_TO_SMOOTH // (6 * widest**2), _LOOK_AHEAD, 8192))
        rows = np.empty((0, len(self._parts)))
        for block in blocks:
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

    def judge(self, rows: Array) -> tuple[Verdicts, Array]:
        """What the sensors make of the next rows, and where each is suspect."""
        found = [predictor.judge(rows[:, members]) for predictor, members in self._parts]
        forecasts, surprises, levels, judged = map(np.array, zip(*found, strict=True))
        blamed = [
            surprise.suspect(levels[m[0]], levels[m[1:]], self._threshold) for _, m in self._parts
        ]
        forecast = Forecast(*forecasts.transpose(1, 2, 0))
        return Verdicts(forecast, surprises.T, levels.T, judged.T), (blamed & judged).T
