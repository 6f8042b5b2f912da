"""How well gaps are filled in real data, through `pl-consensus fit` with its defaults.

`aqi36` follows its published protocol, with each station joined to its 4 nearest. In `wind` and
`intel`, 5% of the readings are hidden singly and about 10% in runs of 12 to 47 rows. A model learns
from the first three quarters, gaps and all, and is scored on the hidden readings of the last.

"No consensus" is `dynamic` with each sensor's own fit. `--nodes` replays the whole table through
real nodes, in one pass from a cold start. The baselines see the same rows. Both
`IterativeImputer`s use all the sensors, and the second also the rows before and after.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from common import DATA, print_table  # isort: skip

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from pl_consensus.consensus.options import Options
from pl_consensus.fleet.table_fit import network_watchdog
from pl_consensus.formats.results.model import read_stored
from pl_consensus.model.dynamic import Dynamic
from pl_consensus.model.family import Array
from pl_consensus.ros.startup import isolation
from pl_consensus.watchdog.prediction.local_model import LocalModel

COMMAND = [sys.executable, "-m", "pl_consensus"]


class Case(NamedTuple):
    name: str
    graph: list[str]
    train: pd.DataFrame
    seen: pd.DataFrame
    truth: pd.DataFrame
    #: Everything that a fleet would read in one pass, and where the scored rows are in it.
    whole: pd.DataFrame
    scored: Array

    @property
    def hidden(self) -> Array:
        return (self.seen.isna() & self.truth.notna()).to_numpy()

    def error(self, guess: Array) -> float:
        return float(np.abs(np.asarray(guess) - self.truth.to_numpy())[self.hidden].mean())


def with_outages(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    hidden = rng.random(table.shape) < 0.05
    for row, column in np.argwhere(rng.random(table.shape) < 0.1 / 29.5):
        hidden[row : row + rng.integers(12, 48), column] = True
    return table.mask(hidden)


def cases(seed: int) -> Iterator[Case]:
    ground, missing = (
        pd.read_csv(DATA / f"aqi36/{name}.csv", index_col=0, parse_dates=True)
        for name in ("ground", "missing")
    )
    test = ground.index.month % 3 == 0
    whole = ground.copy()
    whole[test] = missing[test]
    graph = ["--graph", str(DATA / "aqi36/stations.csv"), "--nearest", "4"]
    yield Case("aqi36", graph, ground[~test], missing[test], ground[test], whole, test)
    for name, file in (("wind", "speed.csv"), ("intel", "temperature.csv")):
        table = pd.read_csv(DATA / name / file)
        table = table.drop(columns=["year", "month", "day"], errors="ignore")
        seen, test = with_outages(table, seed), np.arange(len(table)) >= 3 * len(table) // 4
        graph = ["--graph", str(DATA / name / "edges.csv")]
        yield Case(name, graph, seen[~test], seen[test], table[test], seen, test)


def fit(table: pd.DataFrame, out: Path, *flags: object) -> float:
    """Run the command, and return its seconds."""
    table.to_csv(data := out.with_suffix(".csv"), index_label="time")
    began = time.perf_counter()
    command = [*COMMAND, "fit", data, "--out", out, *flags]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - began


def predicted(out: Path, like: pd.DataFrame, column: str = "predicted") -> Array:
    lines = pd.read_csv(out / "predictions.csv", dtype={"sensor": str, "fault": str})
    return lines.pivot(index="row", columns="sensor", values=column)[like.columns].to_numpy()


def filled(out: Path, like: pd.DataFrame) -> Array:
    return pd.read_csv(out / "filled.csv")[like.columns].to_numpy()


def without_consensus(learnt: Path, case: Case) -> tuple[Array, Array]:
    stored = read_stored(str(learnt), "dynamic")
    models = {name: LocalModel({}, c.linear) for name, c in stored.saved.contexts.items()}
    watchdog = network_watchdog(Dynamic, stored.network, Options(), {})
    watchdog.use_models([models])
    names = stored.network.sensors
    rows, order = case.whole[list(names)].to_numpy(), [names.index(n) for n in case.seen.columns]
    found = (watchdog.judge(rows).predicted, np.concatenate([*watchdog.fill([rows])]))
    return found[0][case.scored][:, order], found[1][case.scored][:, order]


def imputed(case: Case, shifts: tuple[int, ...]) -> Array:
    train, seen = (np.hstack([t.shift(s) for s in shifts]) for t in (case.train, case.seen))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return IterativeImputer(random_state=0).fit(train).transform(seen)[:, : case.seen.shape[1]]


def on_nodes(case: Case, folder: Path) -> Array:
    """What the nodes publish on `prediction` while they replay the table at 200 rows a second."""
    os.environ.update(isolation.loopback_environment())
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    from pl_consensus.msg import Prediction
    from pl_consensus.signals.names import token

    case.whole.to_csv(data := folder / "whole.csv", index_label="time")
    found, names = np.full(case.whole.shape, np.nan), list(case.whole.columns)

    def hear(message: Prediction) -> None:
        found[message.slots, names.index(message.sender.sensor)] = message.predicted

    with ExitStack() as stack:
        domain = isolation.free_domain(stack)
        rclpy.init(domain_id=int(domain))
        stack.callback(rclpy.shutdown)
        node, executor = rclpy.create_node("listener"), SingleThreadedExecutor()
        for name in names:
            node.create_subscription(Prediction, f"/fleet/{token(name)}/prediction", hear, 1000)
        executor.add_node(node)
        flags = [
            "--data",
            data,
            *case.graph,
            "--model",
            "dynamic",
            "--rate",
            20,
            "--out",
            folder / "run",
        ]
        environment = os.environ | {"ROS_DOMAIN_ID": domain}
        run = subprocess.Popen(
            [*COMMAND, "run", *map(str, flags)],
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while run.poll() is None:
            executor.spin_once(timeout_sec=0.1)
    return found[case.scored]


def measure(case: Case, folder: Path, arguments: argparse.Namespace) -> dict[str, str]:
    found, seconds = {}, {}
    for model in ("gaussian", "dynamic"):
        learnt, judged = folder / model, folder / f"{model}_judged"
        seconds[model] = fit(case.whole, folder / "timed", *case.graph, "--model", model)
        fit(case.train, learnt, *case.graph, "--model", model)
        fit(case.whole, judged, "--start-from", learnt, "--no-learn")
        found[f"`{model}`, `predictions.csv`"] = live = predicted(judged, case.seen)[case.scored]
    found["`dynamic`, `filled.csv`"] = filled(judged, case.seen)[case.scored]
    band = 1.96 * predicted(judged, case.seen, "spread")[case.scored]
    covered = (np.abs(live - case.truth.to_numpy()) < band)[case.hidden].mean()
    fit(case.seen, judged, "--start-from", learnt, "--no-learn")
    found["the same, given the scored rows alone"] = filled(judged, case.seen)
    found["no consensus, live"], found["no consensus, filled"] = without_consensus(learnt, case)
    if arguments.nodes:
        found["`dynamic` on nodes, from a cold start"] = on_nodes(case, folder)
    found["last value"] = case.whole.ffill().bfill()[case.scored]
    found["straight line"] = case.whole.interpolate(limit_direction="both")[case.scored]
    if arguments.imputer:
        found["`IterativeImputer`"] = imputed(case, (0,))
        found["`IterativeImputer`, with the rows around"] = imputed(case, (0, 1, -1))
    return {name: f"{case.error(each):.4g}" for name, each in found.items()} | {
        "our 95% band covers": f"{covered:.1%}",
        "time of `fit`, `dynamic` ÷ `gaussian`": f"{seconds['dynamic'] / seconds['gaussian']:.1f}",
    }


def complete_intel(folder: Path) -> str:
    table = pd.read_csv(DATA / "intel/temperature.csv")
    cut, graph = 3 * len(table) // 4, ["--graph", DATA / "intel/edges.csv"]
    fit(table[:cut], folder / "learnt", *graph, "--model", "dynamic")
    fit(table, folder / "judged", "--start-from", folder / "learnt", "--no-learn")
    guesses = (predicted(folder / "judged", table), table.shift().to_numpy())
    ours, last = (np.abs(guess - table.to_numpy())[cut:].mean() for guess in guesses)
    return f"complete intel, last quarter: {ours:.4f}, and the last value {last:.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", action="store_true", help="also run real nodes")
    parser.add_argument("--imputer", action="store_true", help="also run scikit-learn's, slowly")
    parser.add_argument("--seed", type=int, default=0, help="of the outages")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        columns = {c.name: measure(c, Path(folder), arguments) for c in cases(arguments.seed)}
        rows = [[name, *(c[name] for c in columns.values())] for name in columns["wind"]]
        print_table(["mean absolute error in gaps", *columns], rows)
        print(f"\n{complete_intel(Path(folder))}")


if __name__ == "__main__":
    main()
