"""Alarms on other recordings of a robot than those it was learnt from: `husky`, `ur10e` and `auv`.

`init` and `fit` run with their defaults on all of `learn/`. The frozen model then judges each other
recording by itself. A row has an event if `predictions.csv` gives a sensor any fault but `silent`.
An `unusual` reading has an event and is not suspect.

- `healthy/`: the rows with any suspect, those with any event, and the unbroken stretches of each.
- `faults.csv`: each fault goes into a copy of its recording's raw file. It is found if some
  sensor's alarm begins during it, and blamed rightly if its own sensor is suspect in more of its
  rows than any other. Both are shares of all the faults.
- `faulty/`: a real fault is noticed if over a quarter of its rows have an event.

The baselines get the rows as `fit` lined them up, standardised, with the last value in each gap.
Each gives every reading a residual:

- range check: how far it lies outside its sensor's learnt range;
- ridge regression: its distance from a linear prediction by all the other sensors;
- nearest neighbours: its distance from the mean of the 5 learnt rows that are most like its row.

A sensor has an event while its mean absolute residual over 16 rows is past a threshold, and in each
row the one furthest past is suspect. The threshold is 1.5 times the 99.9th percentile of that mean
in `learn/`, where each recording is judged by a model of the others.
"""

import argparse
import contextlib
import io
import math
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from common import DATA, print_table  # isort: skip

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.neighbors import NearestNeighbors

from pl_consensus.cli.main import main as pl_consensus
from pl_consensus.model.family import Array

ROBOTS = ("husky", "ur10e", "auv")
KINDS = ("offset", "drift", "stuck")
NOTICED_SHARE = 0.25
SMOOTHED_ROWS = 16
QUANTILE = 0.999
MARGIN = 1.5
NEAREST_ROWS = 5
#: A longer history is thinned evenly before the search for nearest neighbours.
MOST_SEARCHED_ROWS = 5000

#: From standardised rows (n, sensors) to their residuals.
Residuals = Callable[[Array], Array]


class Judged(NamedTuple):
    """One recording. Each table has a row for each time, in seconds, and a column a sensor."""

    readings: pd.DataFrame
    suspect: pd.DataFrame
    event: pd.DataFrame


class Results(NamedTuple):
    """One detector on one robot: its recordings by name, and a line for each injected fault."""

    robot: str
    detector: str
    healthy: dict[str, Judged]
    faulty: dict[str, Judged]
    injected: pd.DataFrame


def command(*words: object) -> None:
    """Run `pl-consensus` in this process, quietly."""
    with contextlib.redirect_stdout(io.StringIO()):
        code = pl_consensus([str(word) for word in words])
    if code:
        sys.exit(f"failed: pl-consensus {' '.join(map(str, words))}")


def fit(recordings: Sequence[Path], out: Path, *flags: object) -> dict[str, Judged]:
    """What `fit` makes of several recordings, by their names without a suffix."""
    command("fit", *recordings, "--out", out, "--predictions", "true", *flags)
    lines = pd.read_csv(
        out / "predictions.csv",
        usecols=["recording", "time", "sensor", "reading", "suspect", "fault"],
        dtype={"recording": "category", "sensor": "category", "fault": "category"},
    )
    lines["event"] = lines["fault"].notna() & (lines["fault"] != "silent")
    judged = {}
    for name, own in lines.groupby("recording", observed=True):
        readings, suspect, event = (
            own.pivot(index="time", columns="sensor", values=column).sort_index(axis=1)
            for column in ("reading", "suspect", "event")
        )
        judged[Path(name).stem] = Judged(readings, suspect == 1, event)
    return judged


def with_fault(recording: Path, fault: Any, folder: Path) -> Path:
    """A copy of a table, or of a folder of tables, with one line of `faults.csv` put into it."""
    copy = folder / f"fault_{fault.Index}{recording.suffix}"
    if recording.is_dir():
        files = sorted(shutil.copytree(recording, copy, copy_function=shutil.copyfile).iterdir())
    else:
        files = [shutil.copyfile(recording, copy)]
    (file,) = (each for each in files if fault.sensor in pd.read_csv(each, nrows=0))
    table = pd.read_csv(file)
    during = table["time"].between(fault.start, fault.end)
    readings = table.loc[during, fault.sensor]
    ramp = (table.loc[during, "time"] - fault.start) / (fault.end - fault.start)
    table.loc[during, fault.sensor] = {
        "offset": readings + fault.size,
        "drift": readings + fault.size * ramp,
        "stuck": readings.iloc[0],
    }[fault.fault]
    table.to_csv(file, index=False)
    return copy


def range_check(history: Array) -> Residuals:
    low = history.min(axis=0)
    high = history.max(axis=0)
    return lambda rows: rows - rows.clip(low, high)


def ridge_regression(history: Array) -> Residuals:
    count = history.shape[1]
    weights = np.zeros((count, count))
    intercepts = np.zeros(count)
    for sensor in range(count):
        others = np.arange(count) != sensor
        model = Ridge().fit(history[:, others], history[:, sensor])
        weights[others, sensor] = model.coef_
        intercepts[sensor] = model.intercept_
    return lambda rows: rows - rows @ weights - intercepts


def nearest_neighbours(history: Array) -> Residuals:
    kept = history[:: math.ceil(len(history) / MOST_SEARCHED_ROWS)]
    search = NearestNeighbors(n_neighbors=NEAREST_ROWS).fit(kept)
    return lambda rows: rows - kept[search.kneighbors(rows, return_distance=False)].mean(axis=1)


BASELINES = {
    "range check": range_check,
    "ridge regression": ridge_regression,
    "nearest neighbours": nearest_neighbours,
}


class Baseline:
    """One of `BASELINES`, with thresholds from the recordings that it left out in turn."""

    def __init__(self, learn: Callable[[Array], Residuals], tables: list[pd.DataFrame]) -> None:
        history = pd.concat(tables)
        self._mean = history.mean()
        self._scale = history.std().replace(0, 1)
        recordings = [self._standardised(table) for table in tables]
        held_out = []
        for index, recording in enumerate(recordings):
            others = np.vstack(recordings[:index] + recordings[index + 1 :])
            held_out.append(smoothed(learn(others)(recording)))
        quantiles = np.quantile(np.vstack(held_out), QUANTILE, axis=0)
        # A sensor that never left its range still needs a threshold above rounding.
        self._thresholds = np.maximum(MARGIN * quantiles, 1e-9)
        self._residuals = learn(np.vstack(recordings))

    def _standardised(self, table: pd.DataFrame) -> Array:
        return ((table - self._mean) / self._scale).ffill().fillna(0).to_numpy()

    def judge(self, readings: pd.DataFrame) -> Judged:
        levels = smoothed(self._residuals(self._standardised(readings))) / self._thresholds
        event = pd.DataFrame(levels > 1, readings.index, readings.columns)
        is_highest = levels == levels.max(axis=1, keepdims=True)
        return Judged(readings, event & is_highest, event)


def smoothed(residuals: Array) -> Array:
    """The mean size over the latest rows. Those before the recording count as 0."""
    sums = pd.DataFrame(np.abs(residuals)).rolling(SMOOTHED_ROWS, min_periods=1).sum()
    return sums.to_numpy() / SMOOTHED_ROWS


def onsets(marks: Any) -> Any:
    """The first row of each stretch of true values, in a series or in each column of a table."""
    return marks & ~marks.shift(fill_value=False)


def outcome(fault: Any, judged: Judged) -> dict[str, Any]:
    """What became of one line of `faults.csv`."""
    times = judged.readings.index
    during = (times >= fault.start) & (times <= fault.end)
    suspect_rows = judged.suspect[during].sum()
    rows = np.flatnonzero(during) + 1
    return {
        **fault._asdict(),
        "rows": f"{rows[0]} to {rows[-1]}",
        "found": onsets(judged.event)[during].any(axis=None),
        "right": suspect_rows[fault.sensor] > suspect_rows.drop(fault.sensor).max(),
        "suspects": counted(judged.suspect[during]),
        "events": counted(judged.event[during]),
    }


def counted(marks: pd.DataFrame) -> str:
    """The marked sensors, each with its number of rows."""
    counts = marks.sum().sort_values(ascending=False)
    return ", ".join(f"{sensor} {count}" for sensor, count in counts[counts > 0].items()) or "-"


def measure(robot: str, work: Path) -> Iterator[Results]:
    """Ours, and then each baseline on the rows that ours judged."""
    data = DATA / robot
    learn, healthy, faulty = (
        sorted((data / part).iterdir()) for part in ("learn", "healthy", "faulty")
    )
    listed = data / "faults.csv"
    faults = list(pd.read_csv(listed).itertuples()) if listed.exists() else []
    copies = [with_fault(data / "healthy" / fault.recording, fault, work) for fault in faults]

    def results(detector: str, judged: dict[str, Judged]) -> Results:
        outcomes = [outcome(f, judged[copy.stem]) for f, copy in zip(faults, copies, strict=True)]
        return Results(
            robot=f"`{robot}`",
            detector=detector,
            healthy={path.stem: judged[path.stem] for path in healthy},
            faulty={path.stem: judged[path.stem] for path in faulty},
            injected=pd.DataFrame(outcomes),
        )

    command("init", *learn, "--out", work / "fleet.yaml")
    learnt = fit(learn, work / "learnt", "--config", work / "fleet.yaml")
    frozen = ["--start-from", work / "learnt", "--no-learn"]
    ours = fit([*healthy, *faulty, *copies], work / "judged", *frozen)
    yield results("ours", ours)
    for label, method in BASELINES.items():
        baseline = Baseline(method, [each.readings for each in learnt.values()])
        yield results(label, {name: baseline.judge(each.readings) for name, each in ours.items()})


def healthy_line(results: Results) -> list[str]:
    recordings = results.healthy.values()
    hours = sum(np.ptp(each.readings.index) for each in recordings) / 3600
    suspect = [each.suspect.any(axis=1) for each in recordings]
    event = [each.event.any(axis=1) for each in recordings]
    cells = [results.robot, results.detector, f"{60 * hours:.1f}"]
    cells += [f"{pd.concat(marks).mean():.2%}" for marks in (suspect, event)]
    for marks in (suspect, event):
        stretches = sum(onsets(each).sum() for each in marks)
        cells.append(f"{stretches / hours:.1f} ({stretches})")
    return cells


def injected_line(results: Results) -> list[str]:
    faults = results.injected
    cells = [results.robot, results.detector]
    cells += [f"{faults[score].mean():.0%} ({faults[score].sum()})" for score in ("found", "right")]
    for kind in KINDS:
        own = faults[faults["fault"] == kind]
        cells.append(f"{own['found'].sum()} / {own['right'].sum()} of {len(own)}")
    return cells


def event_share(judged: Judged) -> float:
    return judged.event.any(axis=1).mean()


def real_lines(every: list[Results]) -> Iterator[list[str]]:
    """A line for each kind of real fault, which is a recording's name up to its first number."""
    lines = [
        (each.robot, name, each.detector, event_share(judged) > NOTICED_SHARE)
        for each in every
        for name, judged in each.faulty.items()
    ]
    table = pd.DataFrame(lines, columns=["robot", "name", "detector", "noticed"])
    table["kind"] = table["name"].str.replace(r"_\d.*", "", regex=True)
    for (robot, kind), own in table.groupby(["robot", "kind"], sort=False):
        noticed = own.groupby("detector", sort=False)["noticed"]
        yield [robot, f"`{kind}`", *(f"{each.sum()} of {len(each)}" for _, each in noticed)]


def stretches_of(marks: pd.Series) -> str:
    """The rows of each stretch of true values, counted from 1."""
    edges = np.flatnonzero(np.diff(marks.to_numpy(int), prepend=0, append=0)).reshape(-1, 2)
    return ", ".join(f"{begin + 1}-{end}" for begin, end in edges) or "-"


def print_details(results: Results) -> None:
    """Every false alarm, every injected fault that was not blamed rightly, and every real one."""
    print_table(
        [f"{results.robot}, healthy", "sensor", "suspect rows", "unusual rows"],
        (
            [name, sensor, stretches_of(suspect[sensor]), stretches_of((event & ~suspect)[sensor])]
            for name, (_, suspect, event) in results.healthy.items()
            for sensor in event.columns[event.any()]
        ),
    )
    if len(results.injected):
        missed = results.injected.query("not (found and right)")
        columns = ["recording", "sensor", "fault", "size", "rows", "found", "suspects", "events"]
        print_table(columns, missed[columns].to_numpy())
    print_table(
        [f"{results.robot}, faulty", "rows", "with an event", "suspects", "events"],
        (
            [name, len(j.event), f"{event_share(j):.0%}", counted(j.suspect), counted(j.event)]
            for name, j in results.faulty.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", choices=ROBOTS, help="only this one")
    parser.add_argument("--details", action="store_true", help="list our false alarms and misses")
    arguments = parser.parse_args()
    every: list[Results] = []
    for robot in [arguments.robot] if arguments.robot else ROBOTS:
        if not (DATA / robot).exists():
            sys.exit(f"this benchmark needs {DATA / robot}")
        with tempfile.TemporaryDirectory() as folder:
            every += measure(robot, Path(folder))

    shares = ["rows suspect", "rows with an event"]
    rates = ["suspect stretches an hour (in all)", "stretches with an event"]
    print_table(["healthy", "detector", "minutes", *shares, *rates], map(healthy_line, every))
    if injected := [injected_line(each) for each in every if len(each.injected)]:
        print_table(["`faults.csv`", "detector", "found", "blamed rightly", *KINDS], injected)
        print("\nEach kind's figures are counts: found / blamed rightly.")
    print_table(["real faults noticed", "fault", "ours", *BASELINES], real_lines(every))
    for results in every:
        if arguments.details and results.detector == "ours":
            print_details(results)


if __name__ == "__main__":
    main()
