"""A fleet's recorded angles, on one turn throughout its recordings."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.signals.angles import TurnKeeper


class TableTurns:
    """Does for the columns of a table what each sensor's node does for its own readings."""

    def __init__(
        self, keepers: Mapping[int, TurnKeeper], recordings: Mapping[range, Iterable[Array]]
    ) -> None:
        """`keepers` are by column. A pass over each recording's blocks finds how they begin it."""
        self._at_start: dict[range, Mapping[int, TurnKeeper]] = {}
        for rows, blocks in recordings.items():
            self._at_start[rows] = copy.deepcopy(keepers)
            for _ in _shifted(keepers, blocks) if keepers else ():
                pass
            for keeper in keepers.values():
                keeper.restart()

    def shifted(self, recording: range, blocks: Iterable[Array]) -> Iterator[Array]:
        """A recording's blocks (n, sensors), whose angles are shifted in place."""
        return _shifted(copy.deepcopy(self._at_start[recording]), blocks)


def _shifted(keepers: Mapping[int, TurnKeeper], blocks: Iterable[Array]) -> Iterator[Array]:
    done = 0
    for block in blocks:
        for column, keeper in keepers.items():
            read = np.flatnonzero(~np.isnan(block[:, column]))
            block[read, column] = keeper.shifted(done + read, block[read, column])
        done += len(block)
        yield block
