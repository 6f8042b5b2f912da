"""A user's program, written against the first release. It must never need an edit."""

import json
import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd

from pl_consensus import (
    Consensus,
    Estimate,
    Evaluation,
    Family,
    Forecast,
    InputError,
    Loss,
    Neighbourhood,
    Parameter,
    Status,
)


class CountLoss(Loss):
    def __init__(self, tally, penalty):
        self.rows, self.counts = np.array(list(tally)), np.array(list(tally.values()))
        self.prior = penalty * np.eye(self.rows.shape[1])

    def start(self):
        return np.zeros(len(self.prior))

    def evaluate(self, theta):
        x, seen = np.c_[np.ones(len(self.rows)), self.rows[:, 1:]], self.rows[:, 0]
        rate = np.exp(x @ theta)
        return Evaluation(
            value=self.counts @ (rate - seen * (x @ theta)) + theta @ self.prior @ theta / 2,
            gradient=x.T @ (self.counts * (rate - seen)) + self.prior @ theta,
            hessian=(x.T * self.counts * rate) @ x + self.prior,
        )

    def scores(self, theta, rows):
        x = np.c_[np.ones(len(rows)), rows[:, 1:]]
        return x * (rows[:, 0] - np.exp(x @ theta))[:, None]


class Counts(Family):
    def __init__(self, neighbourhood):
        pairs = [Parameter("coupling", term) for term in neighbourhood.terms]
        self.parameters = (Parameter(kind="base", sensors=(neighbourhood.sensor,)), *pairs)
        self.tally = Counter()

    def add(self, rows, weights=None):
        for row, weight in zip(rows, np.ones(len(rows)) if weights is None else weights):  # noqa: B905
            self.tally[tuple(row)] += weight

    def discount(self, factor):
        self.tally = Counter({row: count * factor for row, count in self.tally.items()})

    def loss(self, penalty):
        return CountLoss(self.tally, penalty)

    def predict(self, values, rows):
        theta = [values.get(parameter.key, 0.0) for parameter in self.parameters]
        rate = np.exp(theta[0] + rows[:, 1:] @ theta[1:])
        return Forecast(mean=rate, spread=rate**0.5, log_likelihood=-((rows[:, 0] - rate) ** 2))


def described(model, data):
    mean, spread = model.predict(data, return_std=True)
    return {
        "sensors": list(model.sensors_),
        "seen": model.n_samples_seen_,
        "names": [f"{p.kind} {p.label} {n} {status}" for p, _, _, n, status in model.estimates_],
        "values": [estimate.value for estimate in model.estimates_],
        "errors": [estimate.std_error for estimate in model.estimates_],
        "mean": np.asarray(mean)[:5].ravel().tolist(),
        "spread": np.asarray(spread)[:5].ravel().tolist(),
        "score": model.score(data),
    }


def main(table):
    frame, found = pd.read_csv(table), {}
    path, rows = nx.path_graph(frame.columns), frame.to_numpy()
    for method in ("admm", "max-diagonal", "linear-opt", "neighbourhood", "mle"):
        model = Consensus(path, model="gaussian", method=method, penalty=0.5).fit(frame)
        found[f"gaussian {method}"] = described(pickle.loads(pickle.dumps(model)), frame)
    cut = Consensus([(0, 1), (1, 2), (0, 1, 2)], threshold=[20, 0, 5], half_life=100)
    found["ising"] = described(cut.fit(rows[:100]).partial_fit(rows[100:]), rows)
    found["defaults"] = described(Consensus().fit(rows > rows.mean(0)), rows > rows.mean(0))
    counts = np.round(np.abs(rows - rows.mean(0)))
    own = Consensus("grid:1x3").set_params(model=Counts, half_life=200)
    found["own family"] = described(own.fit(counts), counts)
    try:
        Consensus().fit(frame)
    except InputError as error:
        found["refused"] = isinstance(error, ValueError)
    hood = Neighbourhood("b", (("a", "b"), ("b", "c")))
    first = own.estimates_[0]
    found["types"] = {
        "members": [hood.sensor, *hood.neighbours, *hood.members],
        "key": Parameter("coupling", ("b", "a")).key.label,
        "estimate": [isinstance(first, Estimate), first.status is Status.OK, first.status == "ok"],
        "params": {name: Consensus().get_params()[name] for name in ("graph", "model", "penalty")},
    }
    return json.loads(json.dumps(found))
