"""Do nominal 95% intervals cover the truth, and are they no wider than the real spread asks?

Three models each on `star:10` and `grid:3x3`. Gaussian rows are AR(1), and Ising ones repeat the
last row by chance. The second table, of the default method, counts by status.
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

from common import fit, print_table  # isort: skip

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pl_consensus import Consensus
from pl_consensus.consensus.options import METHODS
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import Array
from pl_consensus.model.topologies import generate

GRAPHS, MODELS, DATASETS, SAMPLES = ("star:10", "grid:3x3"), 3, 60, 4000


def chain(family: str, rows: Array, lag: float, rng: np.random.Generator) -> Array:
    """Rows with the same distribution and the given lag-1 autocorrelation."""
    if family == "ising":
        moves = np.where(rng.random(len(rows)) >= lag, np.arange(len(rows)), 0)
        return rows[np.maximum.accumulate(moves)]
    return lfilter([np.sqrt(1 - lag**2)], [1, -lag], rows, axis=0, zi=lag * rows[-1:])[0]


def measure(case: tuple[str, str, float]) -> str:
    """Coverage, and the mean over parameters of the mean standard error over the real one."""
    method, family, lag = case
    covered, widths = [], []
    for graph, seed in itertools.product(GRAPHS, range(MODELS)):
        network, rng = generate(graph), np.random.default_rng(seed)
        truth = FAMILIES[family].random_model(network, rng, 0.5, 0.5)
        draw = FAMILIES[family].sampler(network.sensors, truth)
        means = np.array([value for p, value in truth.items() if p.kind == "mean"] or 0.0)
        found = []
        for _ in range(DATASETS):
            rows = means + chain(family, draw(SAMPLES, rng) - means, lag, rng)
            found.append([e[1:3] for e in fit(family, network, rows, method=method)])
        values, std_errors = np.array(found).transpose(2, 0, 1)
        errors = values - list(truth.values())
        covered += list(np.mean(np.abs(errors) < 1.96 * std_errors, axis=0))
        widths += list(std_errors.mean(axis=0) / np.sqrt(np.mean(errors**2, axis=0)))
    return f"{np.mean(covered):.1%}, {np.mean(widths):.2f}"


def slow(case: tuple[str, float, int]) -> list[str]:
    """The share of the estimates that are `ok`, and the coverage of those and of the others."""
    family, lag, samples = case
    warnings.simplefilter("ignore")
    found = []
    for graph, seed in itertools.product(GRAPHS, range(DATASETS // 2)):
        network, rng = generate(graph), np.random.default_rng(seed)
        truth = FAMILIES[family].random_model(network, rng, 0.5, 0.5)
        truth = {p: lag if p.kind == "lag" else value for p, value in truth.items()}
        rows = FAMILIES[family].sampler(network.sensors, truth)(samples, rng)
        means = np.array([value for p, value in truth.items() if p.kind == "mean"] or 0.0)
        rows = rows if family == "dynamic" else means + chain(family, rows - means, lag, rng)
        model = Consensus(graph, model=family).fit(pd.DataFrame(rows, columns=network.sensors))
        for parameter, value, error, _, status in model.estimates_:
            found.append((status == "ok", abs(value - truth[parameter]) < 1.96 * error))
    ok, covered = np.array(found).T
    parts = (ok, covered[ok], covered[~ok])
    return [*map(str, case), *(f"{part.mean():.1%}" if len(part) else "" for part in parts)]


def main() -> None:
    settings = list(itertools.product(("ising", "gaussian"), (0.0, 0.8)))
    cases = [*itertools.product(("ising", "gaussian"), (0.99, 0.999), (4000, 20_000))]
    cases += [("dynamic", lag, 4000) for lag in (0.99, 0.999)]
    with ProcessPoolExecutor() as pool:
        print_table(
            ["coverage, width", *(f"{family}, lag-1 {lag:g}" for family, lag in settings)],
            (
                [f"`{m}`", *pool.map(measure, [(m, *each) for each in settings])]
                for m in sys.argv[1:] or METHODS
            ),
        )
        header = ["model", "lag-1", "rows", "`ok`", "their coverage", "the others'"]
        print_table(header, pool.map(slow, cases))


if __name__ == "__main__":
    main()
