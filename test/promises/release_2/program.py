"""A user's program, written against the second release. It must never need an edit."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd

from pl_consensus import Consensus, Evaluation, Event, Family, Forecast, Loss, Parameter


class RateLoss(Loss):
    def __init__(self, rows, penalty):
        self.seen, self.x = rows[:, 0], np.c_[np.ones(len(rows)), rows[:, 1:]]
        self.prior = penalty * np.eye(rows.shape[1])

    def start(self):
        return np.zeros(len(self.prior))

    def evaluate(self, theta):
        rate = np.exp(self.x @ theta)
        return Evaluation(
            (rate - self.seen * (self.x @ theta)).sum() + theta @ self.prior @ theta / 2,
            self.x.T @ (rate - self.seen) + self.prior @ theta,
            (self.x.T * rate) @ self.x + self.prior,
        )

    def scores(self, theta, rows):
        x = np.c_[np.ones(len(rows)), rows[:, 1:]]
        return x * (rows[:, 0] - np.exp(x @ theta))[:, None]


class Rates(Family):
    """Uses the hooks that this release added: coding, checks and screening."""

    has_outliers = True

    def __init__(self, neighbourhood):
        pairs = [Parameter("coupling", term) for term in neighbourhood.terms]
        self.parameters = (Parameter("base", (neighbourhood.sensor,)), *pairs)
        self.rows = np.empty((0, len(neighbourhood.members)))

    @classmethod
    def code_readings(cls, values, threshold):
        return np.round(values)

    @classmethod
    def valid_readings(cls, coded):
        return coded >= 0

    def add(self, rows, weights=None):
        self.rows = np.r_[self.rows, rows]

    def loss(self, penalty):
        return RateLoss(self.rows, penalty)

    def predict(self, values, rows):
        theta = [values.get(parameter.key, 0.0) for parameter in self.parameters]
        rate = np.exp(theta[0] + rows[:, 1:] @ theta[1:])
        return Forecast(rate, rate**0.5, -((rows[:, 0] - rate) ** 2))


def estimates_of(model):
    return {
        "sensors": list(model.sensors_),
        "names": [f"{p.kind} {p.label} {n} {status}" for p, _, _, n, status in model.estimates_],
        "values": [estimate.value for estimate in model.estimates_],
        "errors": [estimate.std_error for estimate in model.estimates_],
        "seen": [model.n_samples_seen_, model.n_features_in_],
    }


def gaps_of(model, data):
    mean, spread = model.predict(data, return_std=True)
    gaps = data.isna().to_numpy()
    return {
        "mean": mean.to_numpy()[gaps].tolist(),
        "spread": spread.to_numpy()[gaps].tolist(),
        "filled": model.transform(data).to_numpy()[gaps].tolist(),
    }


def main(table):
    frame = pd.read_csv(table, index_col="time")
    later = pd.read_csv(table.with_name("later.csv"), index_col="time")
    ring, found = nx.cycle_graph(frame.columns), {}
    for family in ("dynamic", "gaussian"):
        model = Consensus(ring, model=family, drop_outliers=True, skip_suspects="auto")
        model = pickle.loads(pickle.dumps(model.fit(frame[:512]).partial_fit(frame[512:])))
        found[family] = estimates_of(model)
        found[f"{family} in gaps"] = gaps_of(model, later[:100])
    own = Consensus(ring, model=Rates).fit((frame - frame.mean()).abs())
    found["own family"] = estimates_of(own)

    watch = Consensus("learn", model="dynamic", within=ring, sensitivity=0.9)
    filled = watch.fit_transform(frame)
    levels, kinds = watch.alarms(later)
    worst = max(watch.events(later), key=lambda event: event.alarm)
    found["types"] = {
        "edges are within": all(ring.has_edge(*edge) for edge in watch.edges_),
        "features": list(watch.get_feature_names_out()),
        "filled": [list(filled.columns), int(filled.isna().sum().sum())],
        "alarm": [bool(levels["shed"].iloc[220] > 1), kinds["shed"].iloc[220]],
        "no alarm": [bool(levels["shed"].iloc[100] <= 1), kinds["shed"].iloc[100]],
        "event": [isinstance(worst, Event), worst.sensor, worst.fault, round(worst.size)],
        "start": bool(worst.start == later.index[worst.first_row - 1]),
    }
    return json.loads(json.dumps(found))
