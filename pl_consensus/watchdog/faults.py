"""The kinds of fault, and what a detector finds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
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
    UNUSUAL = 6


#: Each fault's name in files and messages, by its number.
FAULT_NAMES = tuple(fault.name.lower() if fault else "" for fault in Fault)
#: Those that make a reading suspect.
SUSPECT_NAMES = FAULT_NAMES[Fault.SPIKE : Fault.SILENT]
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

    @classmethod
    def joined(cls, parts: Sequence[Alarms]) -> Alarms:
        """The rows of one after those of the other."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def reordered(self, places: Array) -> Alarms:
        """Alarms (n, members) for the members at these places. One at -1 has not been judged."""
        found = Alarms(*(array.T[places].T for array in self))
        if (unjudged := places < 0).any():
            for array, nothing in zip(found, Alarms.none((1, 1)), strict=True):
                array[:, unjudged] = nothing
        if (has_twin := found.could_be >= 0).any():
            new_place = np.full(self.fault.shape[1], -1)
            new_place[places[~unjudged]] = np.flatnonzero(~unjudged)
            found.could_be[has_twin] = new_place[found.could_be[has_twin]]
        return found

    @property
    def suspect(self) -> Array:
        """Mask of the readings that are not to be used."""
        return (self.fault > 0) & (self.fault < _SILENT)

    def excuse(self, index: Any) -> None:
        """Take some alarms back."""
        self.fault[index] = Fault.NONE
        self.could_be[index] = -1
        self.level[index] = np.minimum(self.level[index], 1)

    def skipped(self, rows: Array) -> Counter[str]:
        """How many readings in column 0 of the rows (n, m) are suspect, by a counter's name."""
        faults = self.fault[:, 0][self.suspect[:, 0] & ~np.isnan(rows[:, 0])]
        spikes = int((faults == Fault.SPIKE).sum())
        return +Counter(outlier=spikes, suspect=len(faults) - spikes)
