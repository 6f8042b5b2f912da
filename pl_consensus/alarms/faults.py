"""The kinds of fault, and what a detector finds."""

from __future__ import annotations

from collections import Counter
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pl_consensus.model.linear import Array


class Fault(IntEnum):
    """`docs/alarms.md` describes each."""

    NONE = 0
    SPIKE = 1
    OFFSET = 2
    NOISE = 3
    STUCK = 4
    SILENT = 5


#: Each fault's name in files and messages, by its number.
FAULT_NAMES = tuple(fault.name.lower() if fault else "" for fault in Fault)
# NumPy takes twenty times as long to compare with a member of an enum.
_SILENT = int(Fault.SILENT)


class Alarms(NamedTuple):
    """Arrays of one shape, with a row for each time."""

    #: 1 is the threshold. NaN where there is none yet.
    level: Array
    #: A `Fault`.
    fault: Array
    #: The reading less what the neighbours imply.
    size: Array
    #: The member that could be the faulty one instead, or -1.
    could_be: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Alarms:
        """Nothing has been judged."""
        level, size = (np.full(shape, np.nan, order="F") for _ in range(2))
        return cls(level, np.zeros(shape, np.int8, "F"), size, np.full(shape, -1, np.int16, "F"))

    def at(self, index: Any) -> Alarms:
        """The same part of each array."""
        return Alarms(*(array[index] for array in self))

    def reordered(self, order: Array) -> Alarms:
        """Alarms (n, members) with the members in another order."""
        level, fault, size, twins = self.at((slice(None), order))
        return Alarms(level, fault, size, np.r_[order.argsort(), -1].astype(np.int16)[twins])

    @property
    def suspect(self) -> Array:
        """Mask of the readings that are not to be used."""
        return (self.fault > 0) & (self.fault < _SILENT)

    def excuse(self, index: Any) -> None:
        """Take some alarms back."""
        self.fault[index], self.could_be[index] = Fault.NONE, -1
        self.level[index] = np.minimum(self.level[index], 1)

    def skipped(self, rows: Array) -> Counter[str]:
        """How many readings in column 0 of the rows (n, m) are suspect, by a counter's name."""
        faults = self.fault[:, 0][self.suspect[:, 0] & (rows[:, 0] == rows[:, 0])]
        spikes = int((faults == Fault.SPIKE).sum())
        return +Counter(outlier=spikes, suspect=len(faults) - spikes)
