"""Whole jobs that users wait for, each beside its baseline in the same run.

`fit` on `aqi36` stands beside one pass of statsmodels' compiled filter and smoother over the same
neighbourhoods, with a state of the same size (`pip install statsmodels`). `init` and `fit` on
`turtlebot` stand beside the `pl-consensus` of another release, which `--beside` names. Each time is
the best of five.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from common import DATA, print_table, timed  # isort: skip

import numpy as np

from pl_consensus.fleet.description import open_fleet
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.slow_mean import SLOW_RATE

OURS = [sys.executable, "-m", "pl_consensus"]
AQI = {"data": DATA / "aqi36/missing.csv", "graph": DATA / "aqi36/stations.csv", "nearest": 4}
REPEATS = 5


def smoother_seconds() -> float:
    from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, KalmanSmoother

    settings = {name: str(value) for name, value in AQI.items()} | {"model": "dynamic"}
    with open_fleet(load_config(None, settings)) as fleet:
        rows = np.concatenate(list(fleet.rows()))
    network = fleet.network
    began = time.monotonic()
    for name in network.sensors:
        columns = list(map(network.sensors.index, network.neighbourhood(name).members))
        count = len(columns)
        identity = np.eye(count)
        smoother = KalmanSmoother(count, 2 * count, count, smoother_output=SMOOTHER_STATE)
        smoother.bind(np.ascontiguousarray(rows[:, columns]))
        smoother["design"] = np.eye(count, 2 * count)
        smoother["transition"] = np.kron([[0.8, 0.1], [0.05, 0.94]], identity)
        smoother["selection"] = np.kron([[1], [SLOW_RATE]], identity)
        smoother["state_cov"] = identity + 1
        smoother.initialize_known(np.zeros(2 * count), np.eye(2 * count))
        # The public `smooth` would also copy every matrix of every slot into a results object.
        smoother._filter()
        smoother._smooth()
    return time.monotonic() - began


def gaps_seconds() -> float:
    flags = ["--model", "dynamic", "--graph", AQI["graph"], "--nearest", AQI["nearest"]]
    return timed([*OURS, "fit", AQI["data"], *flags])[0]


def small_job_seconds(command: list[str]) -> float:
    bag = DATA / "turtlebot"
    with tempfile.TemporaryDirectory() as folder:
        fleet = Path(folder, "fleet.yaml")
        drafting = timed([*command, "init", bag, "--out", fleet])[0]
        return drafting + timed([*command, "fit", bag, "--config", fleet])[0]


def line(job: str, baseline: str, pairs: list[tuple[float, float]]) -> list[str]:
    ours, other = np.min(pairs, axis=0)
    return [job, f"{ours:.1f}", baseline, f"{other:.1f}", f"{ours / other:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMAND")
    beside = parser.parse_args().beside
    pairs = [(gaps_seconds(), smoother_seconds()) for _ in range(REPEATS)]
    lines = [line("`fit` on `aqi36`", "statsmodels' pass", pairs)]
    if beside:
        pairs = [(small_job_seconds(OURS), small_job_seconds([beside])) for _ in range(REPEATS)]
        lines.append(line("`init` and `fit` on `turtlebot`", "the other release", pairs))
    print_table(["job", "s", "beside", "s", "ratio"], lines)


if __name__ == "__main__":
    main()
