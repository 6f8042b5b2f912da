"""`neighbourhood` against the paper's five methods: exactly, and on samples.

Its shrinkage was chosen on the seeds under 100. These trials use others.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import print_table  # isort: skip

import numpy as np

from pl_consensus.consensus.analysis.trials import COMPARED, Trial
from pl_consensus.model.family import Array

FIRST_SEED = 2000
#: Graph, whether the fields are known (as in the paper), models, and datasets for each model.
SAMPLED = (
    ("star:10", True, 50, 10),
    ("grid:4x4", True, 50, 10),
    ("scale-free:100", False, 100, 2),
    ("euclidean:100", False, 100, 2),
)


def efficiencies(trial: Trial) -> list[float]:
    return [trial.exact.efficiency(method) for method in (*COMPARED, "matrix-opt")]


def errors(samples: int, datasets: int, trial: Trial) -> Array:
    return trial.mean_squared_errors(samples, datasets, errors=True)


def trials(graph: str, known: bool, count: int) -> list[Trial]:
    return [Trial(graph, seed, known) for seed in range(FIRST_SEED, FIRST_SEED + count)]


def exact_row(pool: ProcessPoolExecutor, graph: str, known: bool) -> list[str]:
    found = np.array(list(pool.map(efficiencies, trials(graph, known, 50))))
    wins = np.sum(found[:, 5] < found[:, :5].min(axis=1))
    means = [f"{mean:.3f}" for mean in found.mean(axis=0)]
    return [graph, "known" if known else "estimated", *means, f"{wins}"]


def sampled_row(
    pool: ProcessPoolExecutor, samples: int, case: tuple[str, bool, int, int]
) -> list[str]:
    graph, known, models, datasets = case
    found = np.array(
        list(pool.map(partial(errors, samples, datasets), trials(graph, known, models)))
    )
    best = found[:, found.mean(axis=0)[:5].argmin()]
    ratio = found[:, 5].mean() / best.mean()
    std_error = np.std(found[:, 5] - ratio * best, ddof=1) / np.sqrt(models) / best.mean()
    means = [f"{mean:.4g}" for mean in found.mean(axis=0)]
    return [graph, f"{samples:,}", *means, f"{ratio:.3f} ± {std_error:.3f}"]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        print_table(
            ["graph", "fields", *COMPARED, "matrix-opt", "models of 50 where it is best"],
            (exact_row(pool, g, known) for g in ("star:10", "grid:4x4") for known in (True, False)),
        )
        print_table(
            ["graph", "n", *COMPARED, "÷ best of the five"],
            (sampled_row(pool, samples, case) for samples in (1000, 10_000) for case in SAMPLED),
        )


if __name__ == "__main__":
    main()
