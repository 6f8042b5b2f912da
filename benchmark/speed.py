"""`Consensus.fit` with its defaults beside the usual tools, from the same table in memory.

Ours agrees by ADMM and gives standard errors. The others make each sensor's own fit, and no more.
scikit-learn gets the fastest of three solvers, at the loosest tolerance within 1e-4 of the optimum.
Each time is the best of a few, on one core, for 100,000 rows.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from common import print_table  # isort: skip

import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression

from pl_consensus import Consensus
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import Array
from pl_consensus.model.topologies import generate

SAMPLES, ACCURACY = 100_000, 1e-4
SOLVERS = ("newton-cholesky", "lbfgs", "newton-cg")
Hoods = list[list[int]]


def best_time(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - begin)
    return min(times), result


def on_rows(estimator: Any, hoods: Hoods, rows: Array) -> Array:
    columns = np.asfortranarray(rows)
    fits = (estimator.fit(columns[:, others], columns[:, own]) for own, *others in hoods)
    return np.concatenate([np.ravel(fit.coef_) for fit in fits])


def on_patterns(estimator: Any, hoods: Hoods, rows: Array) -> Array:
    bits, found = np.ascontiguousarray((rows > 0).T), []
    for members in hoods:
        codes = sum(bits[member].astype(np.int32) << k for k, member in enumerate(members))
        if len(members) <= 16:
            counts = np.bincount(codes)
            seen, counts = np.flatnonzero(counts), counts[counts > 0]
        else:
            seen, counts = np.unique(codes, return_counts=True)
        patterns = 2.0 * (seen[:, None] >> np.arange(len(members)) & 1) - 1
        found.append(estimator.fit(patterns[:, 1:], patterns[:, 0], counts).coef_[0])
    return np.concatenate(found)


def by_covariance(hoods: Hoods, rows: Array) -> list[Array]:
    matrix = np.cov(rows, rowvar=False)
    return [np.linalg.solve(matrix[np.ix_(o, o)], matrix[o, own]) for own, *o in hoods]


def logistic(fits: Callable[[Any], Array], exact: Array, repeats: int) -> float:
    times = []
    for solver in SOLVERS:
        for tolerance in 10.0 ** np.arange(-4, -11, -1):
            work = partial(fits, LogisticRegression(C=np.inf, solver=solver, tol=tolerance))
            first, found = best_time(work, 1)
            if times and first > 1.3 * min(times):
                break
            if np.abs(found - exact).max() <= ACCURACY:
                times.append(min(first, best_time(work, repeats)[0]))
                break
    return min(times)


def compared(family: str, graph: str) -> Iterator[list[str]]:
    network, rng = generate(graph), np.random.default_rng(0)
    draw = FAMILIES[family].sampler(
        network.sensors, FAMILIES[family].random_model(network, rng, 0.5, 0.5)
    )
    rows = np.ascontiguousarray(draw(SAMPLES, rng), float)
    members = (network.neighbourhood(name).members for name in network.sensors)
    hoods = [list(map(network.sensors.index, each)) for each in members if len(each) > 1]
    ours = best_time(partial(Consensus(graph, model=family).fit, rows), 9)[0]
    if family == "ising":
        tight = LogisticRegression(C=np.inf, solver=SOLVERS[0], tol=1e-12)
        exact = on_patterns(tight, hoods, rows)
        peers = {
            f"scikit-learn on {label}": logistic(partial(fits, hoods=hoods, rows=rows), exact, n)
            for label, fits, n in (("rows", on_rows, 1), ("pattern counts", on_patterns, 8))
        }
    else:
        peers = {
            "scikit-learn": best_time(partial(on_rows, LinearRegression(), hoods, rows), 3)[0],
            "`np.cov` and `solve`": best_time(partial(by_covariance, hoods, rows), 9)[0],
        }
    for name, seconds in peers.items():
        yield [family, f"`{graph}`", name, f"{ours:.2f}", f"{seconds:.2f}", f"{ours / seconds:.2f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    print_table(
        ["model", "graph", "peer", "ours, s", "the peer, s", "ours ÷ the peer"],
        (line for family in ("ising", "gaussian") for line in compared(family, "euclidean:100")),
    )


if __name__ == "__main__":
    main()
