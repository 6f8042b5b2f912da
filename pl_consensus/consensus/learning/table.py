"""Every sensor learns from the rows of one table, as its node would."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.learning.candidates import Candidates
from pl_consensus.consensus.learning.learners import ScreenedLearner
from pl_consensus.consensus.learning.likelihood import ScreenedLikelihood
from pl_consensus.consensus.learning.screen import STRETCH, Rows, plain_stretches
from pl_consensus.consensus.options import Options
from pl_consensus.model.family import Array, Family
from pl_consensus.model.linear import transposed
from pl_consensus.model.mapping import Mapper
from pl_consensus.model.network import Network
from pl_consensus.model.outliers import Extent

#: From a sensor's name to the mask (n, members) of the readings that it is not to learn from.
Suspects = Callable[[str], Array]


class TableLearner:
    """A sensor without a reading so far is left out, and its neighbours learn without it."""

    def __init__(
        self, family: type[Family], network: Network, options: Options, mapper: Mapper = map
    ) -> None:
        self.options = options
        self._mapper = mapper
        #: Each sensor's missing readings.
        self.gaps = np.zeros(len(network.sensors), int)
        self.likelihood: ScreenedLikelihood | None = None
        self._rows = 0
        #: The row with which the present recording began.
        self._first_row = 0
        self._family = family
        self._network = network
        self._absent = frozenset(network.sensors)
        self._column = {name: index for index, name in enumerate(network.sensors)}
        self._candidates = {
            name: Candidates(family, network.neighbourhood(name), options)
            for name in network.sensors
        }

    @property
    def learners(self) -> dict[str, Learner]:
        """The learner in force at each sensor that has given a reading."""
        return {
            name: own.in_force(final=True).learner.current()
            for name, own in self._candidates.items()
            if name not in self._absent
        }

    def add(self, readings: Array, suspects: Suspects | None = None) -> None:
        """Learn from the next rows (n, sensors), less the `suspects` among their readings."""
        if not len(readings):
            return
        rows = Rows(np.arange(self._rows, self._rows + len(readings)), readings)
        self._rows += len(readings)
        arrivals = self._arrivals(rows)
        self._absent = self._absent.difference(arrivals)
        if self.options.method == "mle":
            self._add_to_likelihood(rows, renew=bool(arrivals))
        if not (suspects or self._absent or any(arrivals.values())):
            rows = self._add_together(rows)
        self._add_one_by_one(rows, arrivals, suspects)

    def interrupt(self) -> None:
        """End a recording. The next rows follow no others, and are screened afresh."""
        self._first_row = self._rows
        for learner in self._every_learner():
            learner.interrupt()
        if self.likelihood:
            self.likelihood.interrupt()

    def _arrivals(self, rows: Rows) -> dict[str, int]:
        """The slot of the first reading of each sensor that has been absent."""
        arrivals = {}
        for name in self._absent:
            column = rows.readings[:, self._column[name]]
            first = 0 if not np.isnan(column[0]) else np.isnan(column).argmin()
            if not np.isnan(column[first]):
                arrivals[name] = int(rows.slots[first])
        return arrivals

    def _add_to_likelihood(self, rows: Rows, *, renew: bool) -> None:
        if renew:
            network = self._network.without(self._absent)
            self.likelihood = ScreenedLikelihood(self._family, network, self.options)
        if self.likelihood:
            present = [name not in self._absent for name in self._network.sensors]
            self.likelihood.add(Rows(rows.slots, rows.readings[:, present]))

    def _add_one_by_one(
        self, rows: Rows, arrivals: Mapping[str, int], suspects: Suspects | None
    ) -> None:
        """Give each sensor its own members' columns of the rows."""
        if not len(rows.slots):
            return
        missing = np.isnan(rows.readings)
        self.gaps += missing.sum(axis=0)
        dtype = float if suspects or missing.any() else self._family.storage
        columns = transposed(rows.readings, dtype)

        def taught(name: str) -> tuple[str, Candidates]:
            members = self._network.neighbourhood(name).members
            near = columns[[self._column[member] for member in members]].T
            if suspects:
                near = np.where(suspects(name), np.nan, near)
            self._teach(name, Rows(rows.slots, near), arrivals)
            return name, self._candidates[name]

        self._candidates.update(self._mapper(taught, self._network.sensors))

    def _teach(self, sensor: str, rows: Rows, arrivals: Mapping[str, int]) -> None:
        """Each neighbour's first reading starts a candidate that includes that neighbour."""
        candidates = self._candidates[sensor]
        neighbours = self._network.neighbourhood(sensor).neighbours
        first = int(rows.slots[0])
        late = {name: arrivals[name] - first for name in neighbours if name in arrivals}
        starts = sorted({0, *(row for row in late.values() if row > 0)})
        for begin, end in itertools.pairwise([*starts, len(rows.slots)]):
            still_to_come = {name for name, row in late.items() if row > begin}
            candidates.open(self._absent.intersection(neighbours) | still_to_come)
            for candidate in candidates:
                candidates.teach(candidate, *rows.at(slice(begin, end)))

    def _add_together(self, rows: Rows) -> Rows:
        """A short cut: add the first rows to all the sensors at once. Returns the other rows.

        It serves while every sensor has learnt every row, and it changes no result.
        """
        candidates = [each for own in self._candidates.values() for each in own]
        if (
            self.options.half_life
            or self._family.has_memory
            or any(each.left_out for each in candidates)
        ):
            return rows
        if not self.options.screens(self._family):
            return rows.at(slice(0)) if self._add_table(rows) else rows

        # The short cut begins where a stretch does, and after the one that finds the first range.
        first = int(rows.slots[0])
        rows_before = first - self._first_row
        head = -rows_before % STRETCH if rows_before else STRETCH
        self._add_one_by_one(rows.at(slice(head)), {}, None)
        rows = rows.at(slice(head, None))
        screened = [each for each in self._every_learner() if isinstance(each, ScreenedLearner)]
        if not all(each.screen.is_empty and each.samples == first + head for each in screened):
            return rows
        own_columns = [np.array(each.screen.extent)[:, 0] for each in screened]
        extent, count = plain_stretches(Extent(*np.transpose(own_columns)), rows.readings)
        if not count or not self._add_table(rows.at(slice(count))):
            return rows
        for learner in screened:
            learner.screen.extent = extent.select(self._columns(learner))
        return rows.at(slice(count, None))

    def _every_learner(self) -> list[Learner]:
        return [each.learner for own in self._candidates.values() for each in own]

    def _add_table(self, rows: Rows) -> bool:
        """Returns whether the family could add the rows to every model at once."""
        learners = self._every_learner()
        members = [self._columns(learner) for learner in learners]
        models = [learner.model for learner in learners]
        if not self._family.add_table(models, members, rows.readings):
            return False
        latest = rows.at(slice(max(0, len(rows.slots) - self.options.window), None))
        columns = transposed(latest.readings, self._family.storage)
        for learner, own in zip(learners, members, strict=True):
            learner.window.add(latest.slots, columns[own].T)
            learner.count(len(rows.slots))
        return True

    def _columns(self, learner: Learner) -> list[int]:
        return [self._column[member] for member in learner.neighbourhood.members]
