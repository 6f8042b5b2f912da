"""Virtual readings on robots: one sensor is hidden for every other 5 s of each healthy recording.

`init` and `fit` run with their defaults on all of `learn/`, and the frozen model predicts the rest.
An error is the mean absolute one in the hidden rows, over that of the last value.

The peer is scikit-learn's `HistGradientBoostingRegressor` with its defaults. It learns from the
rows as `fit` lined them up, and gets all the other signals with their changes over 1 and 4 rows.
"""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from common import DATA, print_table  # isort: skip

import pandas as pd
from robots import command
from sklearn.ensemble import HistGradientBoostingRegressor

HIDDEN = {"ur10e": [f"cur{joint}" for joint in range(1, 7)], "husky": ["wz", "velL", "velR"]}
GAP_SECONDS = 5


def fit(recordings: Sequence[Path], out: Path, *flags: object) -> pd.DataFrame:
    """A line for each recording and time, with the columns (quantity, sensor)."""
    command("fit", *recordings, "--out", out, "--predictions", "true", *flags)
    lines = pd.read_csv(out / "predictions.csv", dtype={"fault": str})
    lines["recording"] = lines["recording"].map(lambda name: Path(name).name)
    quantities = ["reading", "predicted", "spread"]
    return lines.pivot(index=["recording", "time"], columns="sensor", values=quantities)


def with_gaps(recording: Path, sensor: str, folder: Path) -> Path:
    """A copy of a table, or of a folder of tables."""
    copy = folder / recording.name
    if recording.is_dir():
        files = sorted(shutil.copytree(recording, copy, copy_function=shutil.copyfile).iterdir())
    else:
        files = [shutil.copyfile(recording, copy)]
    (file,) = (each for each in files if sensor in pd.read_csv(each, nrows=0))
    table = pd.read_csv(file)
    table.loc[table["time"] // GAP_SECONDS % 2 == 1, sensor] = None
    table.to_csv(file, index=False)
    return copy


def features(readings: pd.DataFrame, sensor: str) -> pd.DataFrame:
    others = readings.drop(columns=sensor)
    changes = [others.groupby("recording").diff(lag).add_suffix(f" {lag}") for lag in (1, 4)]
    return pd.concat([others, *changes], axis=1)


def boosted(history: pd.DataFrame, readings: pd.DataFrame, sensor: str) -> pd.Series:
    read = history[sensor].notna()
    model = HistGradientBoostingRegressor(random_state=0)
    model.fit(features(history, sensor)[read], history[sensor][read])
    return pd.Series(model.predict(features(readings, sensor)), readings.index)


def measure(robot: str, work: Path) -> Iterator[list[str]]:
    learn, healthy = (sorted((DATA / robot / part).iterdir()) for part in ("learn", "healthy"))
    command("init", *learn, "--out", work / "fleet.yaml")
    history = fit(learn, work / "learnt", "--config", work / "fleet.yaml")["reading"]
    frozen = ["--start-from", work / "learnt", "--no-learn"]
    truth = fit(healthy, work / "judged", *frozen)["reading"]
    scores = {}
    for sensor in HIDDEN[robot]:
        (folder := work / sensor).mkdir()
        copies = [with_gaps(recording, sensor, folder) for recording in healthy]
        found = fit(copies, work / "judged", *frozen)
        filled = pd.read_csv(work / "judged/filled.csv")[sensor].set_axis(found.index)
        seen = found["reading", sensor]
        actual = truth[sensor].reindex(found.index).where(seen.isna()).dropna()
        guesses = {
            "live": found["predicted", sensor],
            "filled": filled,
            "boosting": boosted(history, found["reading"], sensor),
        }
        last_value = (seen.groupby("recording").ffill() - actual).abs().mean()
        own = {name: (guess - actual).abs().mean() / last_value for name, guess in guesses.items()}
        surprises = ((guesses["live"] - actual) / found["spread", sensor])[actual.index]
        scores[f"`{sensor}`"] = own | {"covered": (surprises.abs() < 1.96).mean()}
    table = pd.DataFrame(scores).T
    table.loc["mean"] = table.mean()
    for name, (live, filled, boosting, covered) in table.iterrows():
        errors = [f"{error:.2f}" for error in (live, filled, boosting)]
        yield [f"`{robot}`", name, *errors, f"{covered:.1%}"]


def main() -> None:
    rows = []
    for robot in HIDDEN:
        with tempfile.TemporaryDirectory() as folder:
            rows += measure(robot, Path(folder))
    errors = ["`predictions.csv`", "`filled.csv`", "gradient boosting"]
    print_table(["robot", "hidden", *errors, "in our 95% band"], rows)


if __name__ == "__main__":
    main()
