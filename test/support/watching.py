"""A watchdog as a sensor node has it: that of one neighbourhood, which learns its baseline."""

from pl_consensus.consensus.options import Options
from pl_consensus.model.network import Network
from pl_consensus.protocol.setup import Setup
from pl_consensus.watchdog.learning.online import OnlineLearner


class OneNeighbourhood:
    def __init__(self, members, saved=None, *, binary=False, half_life=0.0, **options):
        own, *others = members
        around = Network(members, [(own, other) for other in others]).neighbourhood(own)
        model = "ising" if binary else "gaussian"
        self.watchdog = Setup(around, model, Options(**options)).new_watchdog()
        self.learner = OnlineLearner(self.watchdog, saved, binary=binary, half_life=half_life)
        self.learner.install()
        self.learnt = self.learner.learnt

    def alarms(self, rows, *, learn=False):
        """(n, members)."""
        detect = self.learner.detect_and_learn if learn else self.watchdog.detect
        return detect(rows).alarms
