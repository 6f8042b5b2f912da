"""A family of your own: counts, each Poisson with log-rate `base + sum of coupling * neighbour`."""

from collections import Counter

import networkx as nx
import numpy as np
from scipy.special import gammaln

from pl_consensus import Consensus, Evaluation, Family, Forecast, Loss, Parameter


def features(rows):
    """A 1 for the base rate, in place of the sensor's own count, and then its neighbours'."""
    return np.c_[np.ones(len(rows)), rows[:, 1:]]


class PoissonLoss(Loss):
    def __init__(self, tally, penalty):
        self.rows, self.counts = np.array(list(tally)), np.array(list(tally.values()))
        self.prior = penalty * np.eye(self.rows.shape[1])

    def start(self):
        return np.zeros(len(self.prior))

    def evaluate(self, theta):
        x, seen = features(self.rows), self.rows[:, 0]
        rate = np.exp(x @ theta)
        return Evaluation(
            self.counts @ (rate - seen * (x @ theta)) + theta @ self.prior @ theta / 2,
            x.T @ (self.counts * (rate - seen)) + self.prior @ theta,
            (x.T * self.counts * rate) @ x + self.prior,
        )

    def scores(self, theta, rows):
        x = features(rows)
        return x * (rows[:, 0] - np.exp(x @ theta))[:, None]


class Poisson(Family):
    def __init__(self, neighbourhood):
        couplings = [Parameter("coupling", term) for term in neighbourhood.terms]
        self.parameters = (Parameter("base", (neighbourhood.sensor,)), *couplings)
        self.tally = Counter()

    @classmethod
    def valid_readings(cls, coded):
        return (coded >= 0) & (coded % 1 == 0)

    def add(self, rows, weights=None):
        self.tally.update(map(tuple, rows.tolist()))

    def loss(self, penalty):
        return PoissonLoss(self.tally, penalty)

    def predict(self, values, rows):
        log_rate = features(rows) @ [values.get(p.key, 0.0) for p in self.parameters]
        rate, seen = np.exp(log_rate), rows[:, 0]
        return Forecast(rate, np.sqrt(rate), seen * log_rate - rate - gammaln(seen + 1))


if __name__ == "__main__":
    # Four counters in a ring, with base 1 and coupling -0.2, by Gibbs sampling.
    rng, counts = np.random.default_rng(0), np.zeros((5000, 4))
    for i in list(range(4)) * 30:
        counts[:, i] = rng.poisson(np.exp(1 - 0.2 * (counts[:, i - 1] + counts[:, (i + 1) % 4])))

    model = Consensus(nx.cycle_graph(4), model=Poisson).fit(counts)
    for estimate in model.estimates_:
        print(estimate.parameter.kind, estimate.parameter.label, round(estimate.value, 2))
