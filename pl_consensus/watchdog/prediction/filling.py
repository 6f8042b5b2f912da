"""Fills a table's gaps from the rows before and after them, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.model.linear import zero_for_nan
from pl_consensus.model.threads import in_threads
from pl_consensus.watchdog.prediction.predictor import Predictor

# Of the neighbourhoods that fill a gap, each counts by this power of its precision. It lies between
# 1, which would be right for independent guesses, and taking the surest alone.
_SHARPNESS = 3
# The rows that are looked at past the end of a gap. The filter has forgotten all else by then.
_LOOK_AHEAD = 256
# The usual number of rows that are filled at once, against which that look ahead costs little.
_PIECE = 8192
# A gap's end is waited for until the rows that wait hold so many readings, which take 32 MB.
_MOST_WAITING = 1 << 22


def fill_gaps(
    predictors: Sequence[Predictor], columns: Sequence[list[int]], blocks: Iterable[Array]
) -> Iterator[Array]:
    """The rows (n, sensors) of consecutive blocks, with a value for each NaN that can have one.

    `columns` are those of each predictor's members. The rows go out in pieces. A piece waits until
    the gaps that run on past its end have closed, so that it sees both of their ends.
    """
    most_rows = max(_MOST_WAITING // len(predictors), 4 * _LOOK_AHEAD)
    rows = np.empty((0, len(predictors)))
    for block in blocks:
        rows = np.concatenate([rows, block])
        if len(rows) < min(2 * _PIECE, most_rows):
            continue
        # Half of the rows stay, so that none is looked at more than a few times.
        count = len(rows) // 2
        a_gap_is_open = np.isnan(rows[count - 1 : -_LOOK_AHEAD]).all(axis=0).any()
        if not a_gap_is_open or len(rows) >= most_rows:
            yield _filled(predictors, columns, rows, count)
            rows = rows[count:]
    if len(rows):
        yield _filled(predictors, columns, rows, len(rows))


def _filled(
    predictors: Sequence[Predictor], columns: Sequence[list[int]], rows: Array, count: int
) -> Array:
    """The first `count` rows, each gap with the weighted mean of every neighbourhood's guess."""
    piece = rows[:count]
    # 0 for a sensor that has a reading in the piece's last row, or none from there on.
    rows_to_reading = np.isnan(rows[count - 1 :]).argmin(axis=0)
    sums = np.zeros(piece.shape)
    weights = np.zeros(piece.shape)
    least_variance = np.full(piece.shape, np.inf)

    def smoothed(index: int) -> tuple[Array, Array]:
        end = count + rows_to_reading[columns[index]].max() + _LOOK_AHEAD
        return predictors[index].smooth(rows[:end, columns[index]], count)

    guesses = in_threads(smoothed, range(len(predictors)), count)
    for members, (means, variances) in zip(columns, guesses, strict=True):
        slots, places = np.nonzero(np.isnan(piece[:, members]) & ~np.isnan(variances))
        gaps = (slots, np.array(members)[places])
        # Weights are relative to the least variance so far, which keeps their powers finite.
        least = np.minimum(least_variance[gaps], variances[slots, places])
        with np.errstate(invalid="ignore"):
            rescaling = zero_for_nan((least / least_variance[gaps]) ** _SHARPNESS)
            weight = zero_for_nan((least / variances[slots, places]) ** _SHARPNESS)
        sums[gaps] = rescaling * sums[gaps] + weight * np.nan_to_num(means[slots, places])
        weights[gaps] = rescaling * weights[gaps] + weight
        least_variance[gaps] = least
    filled = np.divide(sums, weights, out=np.full(piece.shape, np.nan), where=weights > 0)
    return np.where(np.isnan(piece), filled, piece)
