"""Learnt graphs: their edges on simulated models, their predictions on real data, and their cost.

Simulated couplings are 0.2 to 0.5 in size. A diagonal entry is its row's absolute sum plus 1/2.
The peers choose their penalties by cross-validation, and L1 logistic regression needs both ends.
Real data are split and hidden as in `gaps.py`.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from common import print_table  # isort: skip

import gaps
import numpy as np
import pandas as pd
from sklearn.covariance import GraphicalLassoCV
from sklearn.linear_model import LogisticRegressionCV

from pl_consensus import Consensus, Parameter
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network
from pl_consensus.model.topologies import generate


def simulated(family: str, graph: str, count: int, seed: int) -> tuple[Network, pd.DataFrame]:
    network, rng = generate(graph, seed), np.random.default_rng(seed)
    truth = FAMILIES[family].random_model(network, rng, 1, 0.3)
    edges = {p: rng.uniform(0.2, 0.5) * rng.choice([-1, 1]) for p in truth if len(p.sensors) == 2}
    for name in network.sensors if family == "gaussian" else ():
        own = (abs(edges[Parameter("precision", t)]) for t in network.neighbourhood(name).terms)
        truth[Parameter("precision", (name,))] = 0.5 + sum(own)
    rows = FAMILIES[family].sampler(network.sensors, truth | edges)(count, rng)
    return network, pd.DataFrame(rows, columns=network.sensors)


def peer(family: str, rows: Array) -> Array:
    if family == "gaussian":
        return GraphicalLassoCV().fit(rows / rows.std(axis=0)).precision_ != 0
    chosen = np.zeros((rows.shape[1],) * 2, bool)
    for k, others in enumerate(~np.eye(len(chosen), dtype=bool)):
        model = LogisticRegressionCV(
            Cs=6, cv=3, penalty="l1", solver="liblinear", scoring="neg_log_loss"
        )
        chosen[k, others] = model.fit(rows[:, others], rows[:, k]).coef_[0] != 0
    return chosen & chosen.T


def edges() -> Iterator[list[str]]:
    for family in ("gaussian", "ising"):
        for graph in ("grid:6x6", "scale-free:36", "euclidean:36"):
            scores = []
            for seed in range(100, 103):
                network, table = simulated(family, graph, 4000, seed)
                ours = Consensus("learn", model=family).fit(table).edges_
                theirs = np.array(network.sensors)[
                    np.argwhere(np.triu(peer(family, table.to_numpy(float)), 1))
                ]
                true, *found = (
                    {frozenset(e) for e in each} for each in (network.terms, ours, theirs)
                )
                scores.append([2 * len(each & true) / (len(each) + len(true)) for each in found])
            yield [family, f"`{graph}`", *(f"{score:.3f}" for score in np.mean(scores, axis=0))]


def predictions(folder: Path) -> Iterator[list[str]]:
    for case in gaps.cases(0):
        errors, counts = [], []
        for graph in (["--graph", "learn"], case.graph):
            gaps.fit(
                case.train,
                folder / "learnt",
                *graph,
                "--model",
                "dynamic",
                "--predictions",
                "false",
            )
            gaps.fit(case.seen, folder / "new", "--start-from", folder / "learnt", "--no-learn")
            guess = gaps.predicted(folder / "new", case.seen)
            errors.append([case.error(guess), np.nanmean(np.abs(guess - case.seen.to_numpy()))])
            counts.append(pd.read_csv(folder / "learnt/graph.csv")["target"].count())
        yield [f"`{case.name}`", *map(str, counts), *(f"{r:.2f}" for r in np.divide(*errors))]


def cost(folder: Path) -> list[str]:
    network, table = simulated("gaussian", "scale-free:1000", 10_000, 0)
    table.to_csv(folder / "wide.csv", index=False, float_format="%.4f")
    pd.DataFrame(network.terms, columns=["source", "target"]).to_csv(
        folder / "known.csv", index=False
    )
    seconds = []
    for graph in ("learn", folder / "known.csv"):
        words = [*gaps.COMMAND, "fit", folder / "wide.csv", "--model", "gaussian", "--graph", graph]
        began = time.perf_counter()
        subprocess.run([*map(str, words), "--out", folder / "out"], check=True, capture_output=True)
        seconds.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
    return [f"{seconds[0] / seconds[1]:.2f}", f"{peak:.0f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    wanted = sys.argv[1:] or ["cost", "predictions", "edges"]
    with tempfile.TemporaryDirectory() as folder:
        if "cost" in wanted:
            print_table(["1,000 sensors: learnt ÷ known graph", "MB"], [cost(Path(folder))])
        if "predictions" in wanted:
            header = [
                "data",
                "edges, learnt",
                "geographic",
                "error in gaps ÷ geographic",
                "elsewhere",
            ]
            print_table(header, predictions(Path(folder)))
    if "edges" in wanted:
        print_table(["model", "graph", "F1, ours", "scikit-learn"], edges())


if __name__ == "__main__":
    main()
