"""`pl-consensus fit`."""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.cli.common import config_of
from pl_consensus.cli.expect import Expectation
from pl_consensus.errors import InputError
from pl_consensus.estimation.central import CentralFit
from pl_consensus.estimation.prediction import NetworkPredictor, local_models
from pl_consensus.estimation.results import Estimate, or_saved, squared_error
from pl_consensus.fleet.description import Fleet, open_fleet
from pl_consensus.io.files import replacing
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.results import folder as results
from pl_consensus.io.results.predictions import PredictionWriter
from pl_consensus.model.family import keyed
from pl_consensus.protocol.health import ERROR, OK, WARN
from pl_consensus.report.console import closing_lines
from pl_consensus.report.page import write_report

_MOST_PREDICTIONS_BY_DEFAULT = 1_000_000
_MOST_RESIDUALS = 1000


def main(arguments: argparse.Namespace) -> int:
    """Estimate from recorded data, and judge each reading by the model."""
    config = config_of(arguments)
    if not config.data:
        raise InputError("fit needs a table or a bag: pl-consensus fit DATA --graph GRAPH")
    folder, expectation = Path(config.out), Expectation(arguments, config.model)
    inputs = [config.data, config.graph, config.truth, config.start_from, expectation.path]
    with open_fleet(config) as fleet, results.claim(folder, inputs):
        small = fleet.length * len(fleet.network.sensors) <= _MOST_PREDICTIONS_BY_DEFAULT
        wanted = small if config.predictions == "auto" else config.predictions == "true"
        if config.predictions == "auto" and not small:
            fleet.notes.append(
                f"{results.PREDICTIONS} would be large: --predictions true writes it"
            )
        for note in fleet.notes:
            print(f"note: {note}")
        fit, residuals = _learn(fleet), []
        with progress_bar("agreeing", unit=" rounds") as advance:

            def observe(number: int, residual: float) -> None:
                residuals.append(residual)
                advance(number, 0)

            found = fit.estimates(observe)
        estimates = [or_saved(estimate, fleet.saved, config.half_life) for estimate in found]
        file = folder / results.PREDICTIONS if wanted else None
        facts: dict[str, Any] = {
            "command": "fit",
            "outcome": "done",
            "notes": fleet.notes,
            "sensors": _judge(fleet, fit, found, file),
            "admm_residuals": residuals[:_MOST_RESIDUALS],
            "files": [results.REPORT, *[results.PREDICTIONS] * wanted],
        }
        if fleet.truth:
            facts["error"] = squared_error(estimates, keyed(fleet.truth))
        summary = results.write_results(folder, fleet.config, estimates, facts)
        write_report(folder)
    print("\n".join(closing_lines(summary, folder)))
    return expectation.check(folder)


def _learn(fleet: Fleet) -> CentralFit:
    config = fleet.config
    fit = CentralFit(config.family, fleet.network, config.options(fleet.known), fleet.absent)
    with progress_bar("learning", unit=" rows") as advance:
        for rows in fleet.coded_rows():
            fit.add(rows)
            advance(fit.rows, fleet.length)
    return fit


def _judge(
    fleet: Fleet, fit: CentralFit, found: list[Estimate], path: Path | None
) -> dict[str, dict[str, Any]]:
    """Each sensor's health over the recording. Writes the predictions if there is a `path`."""
    config, names, done = fleet.config, fleet.network.sensors, 0
    models = [
        local_models(fleet.network, fleet.saved.values(), {}),
        local_models(fleet.network, found, fit.learners),
    ]
    predictor = NetworkPredictor(
        config.family,
        fleet.network,
        models,
        config.surprise_threshold,
        config.surprise_memory,
    )
    blamed, first = np.zeros(len(names), int), np.full(len(names), math.inf)
    with ExitStack() as stack, progress_bar("predicting", unit=" rows") as advance:
        writer = PredictionWriter(stack.enter_context(replacing(path)), names) if path else None
        for rows in fleet.coded_rows():
            verdicts, suspect = predictor.judge(rows)
            if writer:
                writer.write(rows, verdicts, suspect)
            here = np.where(suspect.any(axis=0), suspect.argmax(axis=0), math.inf)
            blamed, first = (
                blamed + suspect.sum(axis=0),
                np.minimum(first, done + here + 1),
            )
            done += len(rows)
            advance(done, fleet.length)
    sensors = {}
    for name, count, row in zip(names, blamed.tolist(), first.tolist(), strict=True):
        level, health, samples = ERROR, "no input: the data hold no reading of it", 0
        if name in fit.learners:
            level, health, samples = OK, "ok", fit.learners[name].samples
        if count:
            level = WARN
            health = (
                f"suspect sensor: far from its prediction in {count} row(s), first row {row:.0f}"
            )
        sensors[name] = {"samples": samples, "level": level, "health": health}
    return sensors
