"""What each panel of the paper's Figures 1 to 4 shows, as jobs that can run side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_consensus.consensus.analysis.asymptotics import Asymptotics
from pl_consensus.consensus.analysis.trials import COMPARED, Trial, toy_variances
from pl_consensus.consensus.options import ADMM_VARIANTS
from pl_consensus.model.family import Array
from pl_consensus.model.ising import Ising
from pl_consensus.model.network import Network, Parameter

REGIONS = ("I: joint ≤ uniform ≤ max", "II: joint ≤ max ≤ uniform", "III: max ≤ joint ≤ uniform")
_FIRST_SEED = 100
_ADMM_ROUNDS = 12


class Point(NamedTuple):
    """A row of a panel's CSV file. `kind` is exact, empirical or region."""

    series: str
    kind: str
    x: float
    y: float


Job = Callable[[], list[Point]]


@dataclass(frozen=True)
class Panel:
    """Jobs, each for one random model. Points that differ only in y are averaged."""

    name: str
    title: str
    x_label: str
    y_label: str
    jobs: Sequence[Job]
    logarithmic: str = ""


def _region(moments: Array) -> str:
    variance = toy_variances(moments)
    beaten = [
        variance["max-diagonal"] < variance[m] * (1 - 1e-12)
        for m in ("linear-uniform", "joint-mple")
    ]
    return REGIONS[sum(beaten)]


def _toy_regions(ratio: float, steps: int) -> list[Point]:
    points = []
    for correlation in np.linspace(0, 1, steps).tolist():
        shared = correlation * math.sqrt(ratio)
        region = _region(np.array([[ratio, shared], [shared, 1.0]]))
        points.append(Point(region, "region", ratio, correlation))
    return points


def _pair_regions(first: float, steps: int) -> list[Point]:
    points = []
    pair = Network("ab", ["ab"])
    for second in np.linspace(-2, 2, steps).tolist():
        fields = {Parameter("field", ("a",)): first, Parameter("field", ("b",)): second}
        truth = {**fields, Parameter("coupling", ("a", "b")): 1.0}
        moments = Asymptotics(Ising, pair, truth, known_fields=True).moments
        points.append(Point(_region(moments), "region", first, second))
    return points


def _hub_and_leaves(trial: Trial) -> list[Point]:
    variances = trial.exact.moments.diagonal()
    leaves = len(trial.network.terms)
    means = {"hub": variances[:leaves].mean(), "leaves": variances[leaves:].mean()}
    return [Point(series, "exact", leaves, float(mean)) for series, mean in means.items()]


def _empirical(x: float, errors: Array) -> list[Point]:
    """A point for each of the `COMPARED` methods."""
    named = zip(COMPARED, errors.tolist(), strict=True)
    return [Point(method, "empirical", x, error) for method, error in named]


def _efficiency(trial: Trial, x: float, samples: int = 0, datasets: int = 0) -> list[Point]:
    points = [Point(method, "exact", x, trial.exact.efficiency(method)) for method in COMPARED]
    if datasets:
        least = trial.exact.covariance("mle").trace() / samples
        errors = trial.mean_squared_errors(samples, datasets) / least
        points += _empirical(x, errors)
    return points


def _errors(
    trial: Trial, sizes: Iterable[int], datasets: int, *, scaled: bool = False
) -> list[Point]:
    points = []
    for samples in sizes:
        errors = trial.mean_squared_errors(samples, datasets) * (samples if scaled else 1)
        points += _empirical(samples, errors)
        for method in COMPARED if scaled else ():
            limit = float(trial.exact.covariance(method).trace())
            points.append(Point(method, "exact", samples, limit))
    return points


def _admm(trial: Trial, datasets: int) -> list[Point]:
    errors = trial.admm_errors(1000, datasets, ADMM_VARIANTS, _ADMM_ROUNDS)
    return [
        Point(variant, "empirical", number, error)
        for variant, row in zip(ADMM_VARIANTS, errors.tolist(), strict=True)
        for number, error in enumerate(row)
    ]


def panels(*, quick: bool) -> list[Panel]:
    """Every panel: at the paper's numbers of models and datasets, or with a few of each."""
    models, large_models, datasets, steps = (3, 1, 3, 41) if quick else (50, 5, 50, 161)
    seeds = range(_FIRST_SEED, _FIRST_SEED + models)
    stars = (3, 5, 7, 10, 13)
    sizes = (100, 300, 1000, 3000, 10_000)

    def star(count: int = 10, sigma: float = 0.5) -> list[Trial]:
        return [Trial(f"star:{count}", seed, True, sigma) for seed in seeds]

    def grid(sigma: float = 0.5) -> list[Trial]:
        return [Trial("grid:4x4", seed, True, sigma) for seed in seeds]

    def large(graph: str) -> list[Job]:
        trials = [Trial(graph, seed) for seed in seeds[:large_models]]
        return [partial(_errors, trial, [n], datasets) for trial in trials for n in sizes[1:]]

    efficiency = "tr(V) / tr(V of the MLE)"
    error = "mean squared error"
    spread = "spread of the fields"
    return [
        Panel(
            "fig1a",
            "Two estimators of one parameter",
            "ratio of variances",
            "correlation",
            [partial(_toy_regions, x, steps) for x in np.linspace(1 / steps, 1, steps).tolist()],
        ),
        Panel(
            "fig1b",
            "Two sensors with coupling 1",
            "first field",
            "second field",
            [partial(_pair_regions, x, steps) for x in np.linspace(-2, 2, steps).tolist()],
        ),
        Panel(
            "fig2a",
            "Star: the ends of an edge",
            "degree of the hub",
            "variance of a local estimate",
            [partial(_hub_and_leaves, trial) for count in range(2, 14) for trial in star(count)],
        ),
        Panel(
            "fig2b",
            "Star: efficiency (empirical at n = 10,000)",
            "sensors",
            efficiency,
            [
                partial(_efficiency, t, count, 10_000, datasets)
                for count in stars
                for t in star(count)
            ],
        ),
        Panel(
            "fig2c",
            "Star of 10: exact efficiency",
            spread,
            efficiency,
            [
                partial(_efficiency, t, s)
                for s in (0.5, 0.75, 1, 1.25, 1.5, 1.75, 2)
                for t in star(10, s)
            ],
        ),
        Panel(
            "fig2d",
            "Star of 10: error",
            "samples",
            error,
            [partial(_errors, trial, sizes, datasets) for trial in star()],
            logarithmic="xy",
        ),
        Panel(
            "fig3a",
            "4x4 grid: exact efficiency",
            spread,
            efficiency,
            [partial(_efficiency, t, s) for s in (0, 0.25, 0.5, 0.75, 1) for t in grid(s)],
        ),
        Panel(
            "fig3b",
            "4x4 grid: error and its limit",
            "samples",
            f"samples * {error}",
            [partial(_errors, trial, sizes[1:], datasets, scaled=True) for trial in grid()],
            logarithmic="x",
        ),
        Panel(
            "fig3c",
            "4x4 grid: ADMM at n = 1,000",
            "round",
            error,
            [partial(_admm, trial, datasets) for trial in grid()],
            logarithmic="y",
        ),
        Panel("fig4a", "Scale-free graph of 100", "samples", error, large("scale-free:100"), "xy"),
        Panel("fig4b", "Euclidean graph of 100", "samples", error, large("euclidean:100"), "xy"),
    ]


def averaged(points: Iterable[Point]) -> list[Point]:
    """The mean over models. The points of a map stay as they are."""
    regions = []
    groups = dict[tuple[str, str, float], list[float]]()
    for point in points:
        if point.kind == "region":
            regions.append(point)
        else:
            groups.setdefault(point[:3], []).append(point.y)
    return regions + [Point(*key, float(np.mean(values))) for key, values in groups.items()]
