"""A user's program, written against the third release. It must never need an edit."""

import json
import pickle

import numpy as np
import pandas as pd

from pl_consensus import Consensus

SENSORS = ["gyro", "left", "right"]


def main(table):
    paths = [table, *sorted(table.with_name("runs").iterdir())]
    runs = [pd.read_csv(path)[SENSORS] for path in paths]
    frame = pd.concat(runs, ignore_index=True)
    days = np.repeat([path.stem for path in paths], [len(run) for run in runs])
    later = pd.read_csv(table.with_name("later.csv"), index_col="time")[SENSORS]
    halves = np.arange(len(later)) >= 100

    model = Consensus(model="dynamic").fit(frame[:1200], groups=days[:1200])
    model = pickle.loads(pickle.dumps(model.partial_fit(frame[1200:], groups=days[1200:])))
    gaps = later.isna().to_numpy()
    mean, spread = model.predict(later, return_std=True, groups=halves)
    found = {
        "groups": {
            "sensors": list(model.sensors_),
            "values": [estimate.value for estimate in model.estimates_],
            "errors": [estimate.std_error for estimate in model.estimates_],
            "mean": mean.to_numpy()[gaps].tolist(),
            "spread": spread.to_numpy()[gaps].tolist(),
            "filled": model.transform(later, groups=halves).to_numpy()[gaps].tolist(),
            "score": [model.score(later.iloc[:140], groups=halves[:140])],
        }
    }

    model = pickle.loads(pickle.dumps(model))
    levels, kinds = model.alarms(later, groups=halves)
    worst = max(model.events(later, groups=halves), key=lambda event: event.alarm)
    framed = Consensus(model="gaussian").set_output(transform="pandas")
    found["types"] = {
        "frame": isinstance(framed.fit_transform(frame.to_numpy()), pd.DataFrame),
        "names in": list(model.feature_names_in_),
        "alarm": [bool(levels["gyro"].iloc[190] > 1), kinds["gyro"].iloc[190]],
        "no alarm": [bool(levels["gyro"].iloc[130] <= 1), kinds["gyro"].iloc[130]],
        "event": [worst.sensor, worst.fault, round(worst.size, 1)],
    }
    return json.loads(json.dumps(found))
