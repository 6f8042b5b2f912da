"""The reference method `mle`, behind the same screen as the sensors' own learners."""

from __future__ import annotations

import copy

from pl_consensus.consensus.learning.screen import Rows, Screen
from pl_consensus.consensus.options import Options
from pl_consensus.consensus.references.mle import Likelihood
from pl_consensus.model.family import Family
from pl_consensus.model.network import Network


class ScreenedLikelihood:
    """For `mle`: the whole network's likelihood, from its complete rows without gross outliers."""

    def __init__(self, family: type[Family], network: Network, options: Options) -> None:
        self._likelihood = Likelihood(family, network, options)
        self._screen = Screen(len(network.sensors), enabled=options.screens(family), hold_back=True)

    def add(self, rows: Rows) -> None:
        """Take the next rows (n, sensors)."""
        for screened in self._screen.add(rows.complete()):
            self._likelihood.add(*screened)

    def interrupt(self) -> None:
        """The next rows are of another recording."""
        self._likelihood = self.current()
        self._screen = self._screen.restarted()

    def current(self) -> Likelihood:
        """The likelihood of every row so far, also of those that wait."""
        likelihood = copy.deepcopy(self._likelihood)
        _, rest = self._screen.finished()
        likelihood.add(*rest)
        return likelihood
