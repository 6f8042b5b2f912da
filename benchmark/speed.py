"""Our fits beside the usual tools, on one core, each from the same float64 table in memory."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from common import print_table  # isort: skip

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_matrix
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from pl_consensus.estimation.central import CentralFit
from pl_consensus.estimation.options import Options
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import Array
from pl_consensus.model.network import Network
from pl_consensus.model.topologies import generate

SAMPLES, ACCURACY = 100_000, 1e-4
SOLVERS = ("newton-cholesky", "lbfgs", "newton-cg")


def best_time(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - begin)
    return min(times), result


def problem(family: str, graph: str, samples: int = SAMPLES) -> tuple[Network, Array]:
    network, rng = generate(graph), np.random.default_rng(0)
    truth = FAMILIES[family].random_model(network, rng, 0.5, 0.5)
    draw = FAMILIES[family].sampler(network.sensors, truth)
    return network, np.ascontiguousarray(draw(samples, rng), float)


def ours(
    family: str,
    network: Network,
    rows: Array,
    method: str = "linear-diagonal",
    errors: bool = False,
) -> tuple[CentralFit, Array]:
    central = CentralFit(FAMILIES[family], network, Options(method, penalty=0), errors=errors)
    central.add(rows)
    return central, np.array([estimate.value for estimate in central.estimates()])


def loop(estimator: Any, network: Network, rows: Array) -> Array:
    """Every sensor's regression coefficients on its neighbours."""
    columns, found = np.asfortranarray(rows), []
    for name in network.sensors:
        own, *others = map(network.sensors.index, network.neighbourhood(name).members)
        if others:
            found += list(np.ravel(estimator.fit(columns[:, others], columns[:, own]).coef_))
    return np.array(found)


def against_scikit_learn(family: str, graph: str) -> list[str]:
    network, rows = problem(family, graph)
    seconds, (central, _) = best_time(partial(ours, family, network, rows), 9)
    with_errors, _ = best_time(partial(ours, family, network, rows, errors=True), 5)
    points = [learner.fit(errors=False).point for learner in central.learners.values()]
    exact = np.concatenate([2 * p[1:] if family == "ising" else -p[2:] / p[1] for p in points])
    rivals = {"LinearRegression": [LinearRegression()]}
    if family == "ising":
        # Each solver gets the loosest tolerance at which it is as accurate as we ask.
        tolerances = 10.0 ** np.arange(-4, -11, -1)
        rivals = {
            s: [LogisticRegression(C=np.inf, solver=s, tol=t, max_iter=1000) for t in tolerances]
            for s in SOLVERS
        }
    results = []
    for name, estimators in rivals.items():
        for estimator in estimators:
            first, found = best_time(partial(loop, estimator, network, rows), 1)
            if results and first > 1.3 * min(results)[0]:
                break
            if (gap := np.abs(found - exact).max()) <= ACCURACY:
                again, _ = best_time(partial(loop, estimator, network, rows), 2)
                results.append((min(first, again), name, gap))
                break
    theirs, name, gap = min(results)
    ratios = [f"{theirs / each:.1f}" for each in (seconds, with_errors)]
    return [family, graph, f"{seconds:.3f}", f"{theirs:.2f} ({name})", f"{gap:.0e}", *ratios]


def on_raw_rows(network: Network, rows: Array, stop: Callable[[Array], None]) -> None:
    """The joint pseudo-likelihood by L-BFGS, with its exact gradient."""
    count = len(network.sensors)
    i, j = np.array([[network.sensors.index(name) for name in term] for term in network.terms]).T
    columns = np.ascontiguousarray(rows.T)

    def loss(theta: Array) -> tuple[float, Array]:
        half = csr_matrix((theta[count:], (i, j)), (count, count))
        margin = 2 * columns * ((half + half.T) @ columns + theta[:count, None])
        miss = expit(-margin)
        pull = -2 * columns * miss
        crossed = pull @ rows
        gradient = np.r_[pull.sum(axis=1), crossed[i, j] + crossed[j, i]]
        return -np.log1p(-miss).sum() / len(rows), gradient / len(rows)

    options = {"gtol": 0, "ftol": 0, "maxiter": 1000}
    minimize(
        loss, np.zeros(count + len(i)), jac=True, method="L-BFGS-B", callback=stop, options=options
    )


def against_lbfgs(graph: str) -> list[str]:
    network, rows = problem("ising", graph)
    seconds, (_, exact) = best_time(partial(ours, "ising", network, rows, "joint-mple"), 5)
    gaps = []

    def stop(theta: Array) -> None:
        gaps.append(np.abs(theta - exact).max())
        if gaps[-1] <= ACCURACY:
            raise StopIteration

    theirs, _ = best_time(partial(on_raw_rows, network, rows, stop), 1)
    return [graph, f"{seconds:.3f}", f"{theirs:.1f}", f"{gaps[-1]:.0e}", f"{theirs / seconds:.0f}"]


def growth(family: str, kind: str) -> list[str]:
    def seconds(sensors: int, samples: int) -> float:
        return best_time(partial(ours, family, *problem(family, f"{kind}:{sensors}", samples)), 5)[
            0
        ]

    small, base = seconds(100, SAMPLES // 10), seconds(100, SAMPLES)
    ratios = (base / small, seconds(100, 10 * SAMPLES) / base)
    ratios += (seconds(1000, SAMPLES // 10) / small, seconds(1000, SAMPLES) / base)
    return [family, kind, *(f"{ratio:.1f}" for ratio in ratios)]


def main() -> None:
    warnings.simplefilter("ignore")
    kinds = ("scale-free", "euclidean")
    print_table(
        [
            "model",
            "graph",
            "ours, s",
            "scikit-learn, s",
            "differ by",
            "times faster",
            "with errors",
        ],
        (
            against_scikit_learn(family, f"{kind}:100")
            for family in ("ising", "gaussian")
            for kind in kinds
        ),
    )
    print_table(
        ["model", "graph", "n to 10^5", "n to 10^6", "sensors, n = 10^4", "sensors, n = 10^5"],
        (growth(family, kind) for family in ("ising", "gaussian") for kind in kinds),
    )
    print_table(
        ["graph", "joint-mple, s", "L-BFGS, s", "differ by", "times faster"],
        (against_lbfgs(f"{kind}:100") for kind in kinds),
    )


if __name__ == "__main__":
    main()
