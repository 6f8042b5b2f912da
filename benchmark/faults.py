"""False alarms and injected faults in real data, through `pl-consensus` with `--model dynamic`.

`intel` and `wind` are learnt from their first three quarters and judged in the last. Each fault
lasts 300 rows. An offset is 3 °C in `intel` and one standard deviation in `wind`, a drift grows to
twice that, and added noise has 1 °C or one standard deviation. Faults that share a table are far
apart, or in copies of the network.

An alarm is any event but `silent`, so also `unusual`, which makes no reading suspect. A fault is
found if its sensor or a neighbour raises an alarm that the clean table does not. The sensor is
right if it has more such rows than its neighbours together, and made suspect if it is suspect in a
row where the clean table's is not. "Learning" replays the whole table through real nodes, from a
cold start, and needs `--nodes`. `skab` has its own protocol, and counts any alarm too.

`events.csv` joins whatever is unusual at one time into one line, with the further sensors in
`could_be`. Without a fault, each of them counts as named for that whole line. Faults that share a
table would lend each other their alarms in that way, so they are scored by `predictions.csv`.
Nodes write none, and are scored by `events.csv`.

The baselines smooth each sensor's z-score, or its residual from the principal components that hold
95% of the variance, over 16 rows. Their thresholds are 1.5 times the 99.9th percentile in training.
Each of their alarms counts as a suspect.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from common import DATA, print_table  # isort: skip

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from pl_consensus import Consensus
from pl_consensus.model.family import Array

ROWS, PAUSE = 300, 100
FAULTS: dict[str, Callable[[Array, float, float, np.random.Generator], Array]] = {
    "offset": lambda x, size, noise, rng: x + size,
    "stuck": lambda x, size, noise, rng: np.full(len(x), x[0]),
    "drift": lambda x, size, noise, rng: x + np.linspace(0, 2 * size, len(x)),
    "noise": lambda x, size, noise, rng: x + rng.normal(0, noise, len(x)),
}
FALSE_ALARM_COLUMNS = ["suspect without a fault", "named by any event", "longest"]


class Marks(NamedTuple):
    """Tables of the shape of the judged rows."""

    suspect: pd.DataFrame
    #: The readings that have an alarm of their own.
    alarm: pd.DataFrame
    #: Those that a line of `events.csv` covers.
    named: pd.DataFrame


Detector = Callable[[pd.DataFrame], Marks]


class Trial(NamedTuple):
    sensor: str
    start: int
    dead: str


def principal_components(scaled: pd.DataFrame) -> PCA:
    """Those that hold 95% of the variance, but not all, whose residual would be mere rounding."""
    rows = scaled.to_numpy()
    count = min(PCA(0.95).fit(rows).n_components_, rows.shape[1] - 1)
    return PCA(count, svd_solver="full").fit(rows)


def baseline(train: pd.DataFrame, groups: list[list[str]], *, pca: bool) -> Detector:
    mean, scale = train.mean(), train.std().replace(0, 1)
    scaled = (train - mean) / scale
    models = [principal_components(scaled[group]) for group in groups if pca]

    def statistic(table: pd.DataFrame) -> pd.DataFrame:
        scores = (table - mean) / scale
        for group, model in zip(groups, models, strict=False):
            known = scores[group].fillna(0).to_numpy()
            scores[group] -= model.inverse_transform(model.transform(known))
        return scores.abs().ewm(alpha=1 / 16).mean().where(table.notna())

    threshold = 1.5 * statistic(train).quantile(0.999)

    def detect(table: pd.DataFrame) -> Marks:
        alarm = statistic(table) > threshold
        return Marks(alarm, alarm, alarm)

    return detect


def command(verb: str, table: pd.DataFrame, folder: Path, *flags: object) -> None:
    """Run it on a table."""
    folder.mkdir(exist_ok=True)
    table.to_csv(data := folder.with_suffix(".csv"), index_label="time")
    source = [data] if verb == "fit" else ["--data", data]
    words = [sys.executable, "-m", "pl_consensus", verb, *source, "--out", folder, *flags]
    subprocess.run(list(map(str, words)), check=True, capture_output=True)


def marks_of_events(folder: Path, table: pd.DataFrame) -> Marks:
    suspect = pd.DataFrame(False, table.index, table.columns)
    named = suspect.copy()
    events = pd.read_csv(folder / "events.csv", keep_default_na=False)
    for event in events.query("fault != 'silent'").itertuples():
        rows = table.index[event.first_row - 1 : event.last_row]
        named.loc[rows, event.sensor] = True
        if event.fault != "unusual":
            suspect.loc[rows, event.sensor] = True
        elif event.could_be:
            named.loc[rows, event.could_be.split("|")] = True
    return Marks(suspect, named, named)


def learn(train: pd.DataFrame, work: Path, *flags: object) -> Detector:
    """`fit` with the model of these rows, frozen."""
    command("fit", train, work / "learnt", "--predictions", "false", *flags)

    def detect(table: pd.DataFrame) -> Marks:
        folder = work / "judged"
        frozen = ["--start-from", work / "learnt", "--no-learn"]
        command("fit", table, folder, *frozen, "--predictions", "true")
        columns = ["row", "sensor", "fault"]
        lines = pd.read_csv(folder / "predictions.csv", usecols=columns, dtype={"fault": str})
        lines["alarm"] = lines["fault"].notna() & (lines["fault"] != "silent")
        alarm = lines.pivot(index="row", columns="sensor", values="alarm")[table.columns]
        return marks_of_events(folder, table)._replace(alarm=alarm.set_axis(table.index))

    return detect


def false_alarms(clean: Marks, sensors: list[str]) -> list[str]:
    """The cells of `FALSE_ALARM_COLUMNS`: sensors and shares of the readings, and a length."""
    tables = (clean.suspect[sensors], clean.named[sensors])
    cells = [f"{marks.any().sum()}, {marks.to_numpy().mean():.2%}" for marks in tables]
    return [*cells, " / ".join(str(longest_stretch(marks)) for marks in tables)]


def longest_stretch(marks: pd.DataFrame) -> int:
    """The most rows on end that are marked at one sensor."""
    so_far = marks.cumsum()
    before_stretch = so_far.mask(marks, 0).cummax()
    return int((so_far - before_stretch).max(axis=None))


def plan(graph: nx.Graph, length: int, repeats: int, rng: np.random.Generator) -> list[Trial]:
    """Each sensor has so many turns, in the first copy where its neighbourhood is free."""
    starts = range(PAUSE, length - ROWS + 1, ROWS + PAUSE)
    taken: set[tuple[int, int, str]] = set()
    trials = []
    for turn, (index, sensor) in itertools.product(range(repeats), enumerate(graph)):
        start, near = starts[(index + turn) % len(starts)], [sensor, *graph[sensor]]
        copy = next(c for c in itertools.count() if taken.isdisjoint((c, start, n) for n in near))
        taken.update((copy, start, name) for name in near)
        trials.append(Trial(f"{sensor}_{copy}", start, f"{rng.choice(near[1:])}_{copy}"))
    return trials


def scores(trials: list[Trial], graph: nx.Graph, faulty: Marks, clean: Marks) -> str:
    new_alarms = faulty.alarm & ~clean.alarm
    new_suspects = faulty.suspect & ~clean.suspect
    found, right, held, suspected = [], [], [], []
    for sensor, start, _ in trials:
        during = slice(start, start + ROWS)
        counts = new_alarms.iloc[during][[sensor, *graph[sensor]]].sum()
        found.append(counts.any())
        if counts.any():
            right.append(counts.iloc[0] > counts.iloc[1:].sum())
        held.append(faulty.alarm[sensor].iloc[start + ROWS - 1])
        suspected.append(new_suspects[sensor].iloc[during].any())
    return " / ".join(
        f"{100 * np.mean(each):.0f}" if each else "-" for each in (found, right, held, suspected)
    )


def injected(name: str, file: str, repeats: int, work: Path, nodes: bool) -> Iterator[list[str]]:
    one = pd.read_csv(DATA / name / file).drop(columns=["year", "month", "day"], errors="ignore")
    edges = pd.read_csv(DATA / name / "edges.csv").iloc[:, :2].to_numpy()
    original, split = nx.Graph(edges.tolist()).subgraph(one.columns), 3 * len(one) // 4
    trials = plan(
        nx.Graph(sorted(original.edges)), len(one) - split, repeats, np.random.default_rng(0)
    )
    copies = range(1 + max(int(trial.sensor.rpartition("_")[2]) for trial in trials))
    table = pd.concat([one.add_suffix(f"_{copy}") for copy in copies], axis=1)
    graph = nx.Graph((f"{a}_{copy}", f"{b}_{copy}") for a, b in original.edges for copy in copies)
    nx.to_pandas_edgelist(graph).to_csv(work / "edges.csv", index=False)
    train, test, flags = (
        table[:split],
        table[split:],
        ["--model", "dynamic", "--graph", work / "edges.csv"],
    )
    frozen = learn(train, work, *flags)
    # Alarms do not depend on the method, and ADMM would take most of the time.
    quick = ["--processes", 2, "--method", "linear-diagonal"]
    groups = [[f"{sensor}_{copy}" for sensor in one] for copy in copies]

    def learning(rows: pd.DataFrame) -> Marks:
        whole = pd.concat([train, rows])
        command("run", whole, work / "run", *flags, *quick)
        return Marks(*(marks[split:] for marks in marks_of_events(work / "run", whole)))

    detectors = {"ours": frozen, "ours, a neighbour dead": frozen}
    detectors |= {"ours, learning": learning} if nodes else {}
    detectors |= {n: baseline(train, groups, pca=n == "PCA") for n in ("z-score", "PCA")}
    for label, detect in detectors.items():
        healthy, rng = test.copy(), np.random.default_rng(1)
        for _, start, dead in trials if "dead" in label else ():
            healthy.loc[test.index[start - PAUSE : start + ROWS], dead] = np.nan
        clean, cells = detect(healthy), []
        for fault in FAULTS.values():
            faulty = healthy.copy()
            for sensor, start, _ in trials:
                size, noise = (3, 1) if name == "intel" else (train[sensor].std(),) * 2
                during = test.index[start : start + ROWS]
                readings = faulty.loc[during, sensor].to_numpy()
                faulty.loc[during, sensor] = fault(readings, size * rng.choice([-1, 1]), noise, rng)
            cells.append(scores(trials, graph, detect(faulty), clean))
        yield [f"`{name}`", label, *false_alarms(clean, groups[0]), *cells]


def learnt_graph(work: Path) -> list[str]:
    table = pd.read_csv(DATA / "intel" / "temperature.csv")
    split = 3 * len(table) // 4
    detect = learn(table[:split], work, "--model", "dynamic", "--graph", "learn")
    return ["`intel`", "ours, `--graph learn`", *false_alarms(detect(table[split:]), list(table))]


def skab() -> Iterator[list[str]]:
    def ours(train: pd.DataFrame) -> Detector:
        model = Consensus(model="dynamic").fit(train)

        def detect(table: pd.DataFrame) -> Marks:
            _, kinds = model.alarms(table)
            alarm = ~kinds.isin(["", "silent"])
            return Marks(alarm & (kinds != "unusual"), alarm, alarm)

        return detect

    makers: dict[str, Callable[[pd.DataFrame], Detector]] = {
        "ours": ours,
        "z-score": lambda train: baseline(train, [list(train)], pca=False),
        "PCA": lambda train: baseline(train, [list(train)], pca=True),
    }
    tables = [pd.read_csv(path, sep=";") for path in sorted((DATA / "skab").glob("*/*.csv"))]
    truth = np.concatenate([table["anomaly"][400:] > 0 for table in tables])
    for label, make in makers.items():
        pairs = ((table.iloc[:400, 1:9], table.iloc[400:, 1:9]) for table in tables)
        alarm = np.concatenate([make(train)(test).alarm.any(axis=1) for train, test in pairs])
        f1 = 2 * (alarm & truth).sum() / (alarm.sum() + truth.sum())
        yield [label, f"{f1:.3f}", f"{alarm[~truth].mean():.1%}", f"{1 - alarm[truth].mean():.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", action="store_true", help="Also run real nodes.")
    nodes = parser.parse_args().nodes
    print_table(["detector", "F1", "false alarms", "missed"], skab())
    with tempfile.TemporaryDirectory() as folder:
        cases = (("wind", "speed.csv", 4), ("intel", "temperature.csv", 1))
        print_table(
            ["data", "detector", *FALSE_ALARM_COLUMNS, *FAULTS],
            (row for case in cases for row in injected(*case, Path(folder), nodes)),
        )
        print_table(["data", "detector", *FALSE_ALARM_COLUMNS], [learnt_graph(Path(folder))])
    print("\nWithout a fault: sensors, share of the readings, and rows suspect / with any event.")
    print("Each fault has percentages: found / right sensor / raised at its end / made suspect.")


if __name__ == "__main__":
    main()
