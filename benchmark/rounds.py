"""ADMM rounds until every parameter is within 1e-3 of the joint estimate, at n = 5,000."""

from common import print_table  # isort: skip

import numpy as np

from pl_consensus.consensus.analysis.trials import Dataset, Trial

SEEDS, MOST = range(2000, 2020), 2000


def rounds(data: Dataset, variant: str) -> int:
    joint = data.estimates("joint-mple")
    for number, found in enumerate(data.admm(variant)):
        if number == MOST or max(abs(v - joint[p].value) for p, v in found.items()) <= 1e-3:
            break
    return number


def row(graph: str) -> list[str]:
    datasets = (data for seed in SEEDS for data in Trial(graph, seed).datasets(5000, 1))
    paper, fast = np.array([[rounds(data, v) for v in ("paper", "fast")] for data in datasets]).T
    counts = [f"{np.median(each):g} ({each.min()} to {each.max()})" for each in (paper, fast)]
    return [graph, *counts, f"{np.median(fast / paper):.2f}", f"{np.max(fast / paper):.2f}"]


if __name__ == "__main__":
    print_table(
        ["graph", "paper: median (range)", "fast", "median ratio", "worst ratio"],
        map(row, ("scale-free:100", "euclidean:100")),
    )
