"""`pl-consensus fit`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.cli.common import config_of
from pl_consensus.cli.expect import Expectation
from pl_consensus.errors import InputError
from pl_consensus.estimation.central import CentralFit
from pl_consensus.estimation.local_model import context_of, local_models
from pl_consensus.estimation.network_prediction import NetworkPredictor
from pl_consensus.estimation.results import Estimate, or_saved, squared_error
from pl_consensus.estimation.switches import SwitchReadings
from pl_consensus.fleet.description import Fleet, open_fleet
from pl_consensus.io.files import replacing
from pl_consensus.io.progress import progress_bar
from pl_consensus.io.results import folder as results
from pl_consensus.io.results.model import model_file
from pl_consensus.io.results.predictions import PredictionWriter, write_filled
from pl_consensus.model.family import Array, keyed
from pl_consensus.protocol.health import ERROR, OK, WARN
from pl_consensus.report.console import closing_lines
from pl_consensus.report.excerpts import Excerpts
from pl_consensus.report.page import write_report

_MOST_PREDICTIONS_BY_DEFAULT = 1_000_000
_MOST_RESIDUALS = 1000


def main(arguments: argparse.Namespace) -> int:
    """Estimate from recorded data, and judge each reading by the model."""
    config = config_of(arguments)
    if not config.data:
        raise InputError("fit needs a table or a bag: pl-consensus fit DATA --graph GRAPH")
    if not (config.learn or config.start_from):
        raise InputError("learn is false, so fit needs a model: give --start-from")
    folder, expectation = Path(config.out), Expectation(arguments, config.model)
    start = config.start_from and str(model_file(config.start_from))
    inputs = [config.data, config.graph, config.truth, start, expectation.path]
    with open_fleet(config) as fleet, results.claim(folder, inputs):
        config, network, saved = fleet.config, fleet.network, fleet.saved
        tables = _tables(fleet)
        for note in fleet.notes:
            print(f"note: {note}")
        fit = _learn(fleet)
        found, residuals = _agree(fit)
        estimates = [or_saved(estimate, saved.estimates, config.half_life) for estimate in found]
        contexts = {name: context_of(learner) for name, learner in fit.learners.items()}
        models = [
            local_models(config.family, network, saved.estimates.values(), saved.contexts),
            local_models(config.family, network, found, contexts),
        ]
        limits = (config.surprise_threshold, config.surprise_memory)
        predictor = NetworkPredictor(config.family, network, models, *limits)
        file = folder / results.PREDICTIONS if tables else None
        facts: dict[str, Any] = {
            "command": "fit",
            "outcome": "done",
            "notes": fleet.notes,
            **_judge(fleet, fit, predictor, file),
            "admm_residuals": residuals[:_MOST_RESIDUALS],
            "files": [results.REPORT, *tables],
        }
        if results.FILLED in tables:
            with replacing(folder / results.FILLED) as filled:
                write_filled(filled, network.sensors, _filled(fleet, predictor))
        if fleet.truth:
            facts["error"] = squared_error(estimates, keyed(fleet.truth))
        contexts = saved.in_force(estimates, contexts)
        summary = results.write_results(folder, config, estimates, contexts, facts)
        write_report(folder)
    print("\n".join(closing_lines(summary, folder)))
    return expectation.check(folder)


def _tables(fleet: Fleet) -> list[str]:
    """The files with a line for each row that are to be written."""
    wanted = fleet.config.predictions
    if (
        wanted == "auto"
        and fleet.length * len(fleet.network.sensors) > _MOST_PREDICTIONS_BY_DEFAULT
    ):
        fleet.notes.append(f"{results.PREDICTIONS} would be large: --predictions true writes it")
        return []
    if wanted == "false":
        return []
    gaps = any(np.isnan(rows).any() for rows in fleet.rows())
    return [results.PREDICTIONS, results.FILLED] if gaps else [results.PREDICTIONS]


def _learn(fleet: Fleet) -> CentralFit:
    config = fleet.config
    fit = CentralFit(config.family, fleet.network, config.options(fleet.known))
    with progress_bar("learning", unit=" rows") as advance:
        for rows in fleet.coded_rows() if config.learn else ():
            fit.add(rows)
            advance(fit.rows, fleet.length)
    return fit


def _agree(fit: CentralFit) -> tuple[list[Estimate], list[float]]:
    residuals = []
    with progress_bar("agreeing", unit=" rounds") as advance:

        def observe(number: int, residual: float) -> None:
            residuals.append(residual)
            advance(number, 0)

        return fit.estimates(observe), residuals


def _judge(
    fleet: Fleet, fit: CentralFit, predictor: NetworkPredictor, path: Path | None
) -> dict[str, Any]:
    """Each sensor's health, and excerpts to plot. Writes the predictions if there is a `path`."""
    names, done, learners = fleet.network.sensors, 0, fit.learners
    blamed, first, excerpts = (
        np.zeros(len(names), int),
        np.full(len(names), np.inf),
        Excerpts(names),
    )
    with ExitStack() as stack, progress_bar("predicting", unit=" rows") as advance:
        writer = PredictionWriter(stack.enter_context(replacing(path)), names) if path else None
        for rows in fleet.coded_rows():
            verdicts, suspect = predictor.judge(rows)
            excerpts.add(rows, verdicts.forecast)
            if writer:
                writer.write(rows, verdicts, suspect)
            here = np.where(suspect.any(axis=0), suspect.argmax(axis=0), np.inf)
            blamed, first = blamed + suspect.sum(axis=0), np.minimum(first, done + here + 1)
            done += len(rows)
            advance(done, fleet.length)
    sensors = {}
    for name, count, row in zip(names, blamed.tolist(), first.tolist(), strict=True):
        level, health = OK, "ok"
        if name in fleet.absent:
            level, health = ERROR, "no input: the data hold no reading of it"
        if count:
            level = WARN
            health = (
                f"suspect sensor: far from its prediction in {count} row(s), first row {row:.0f}"
            )
        samples = learners[name].samples if name in learners else 0
        sensors[name] = {"samples": samples, "level": level, "health": health}
    return {"sensors": sensors, "excerpts": excerpts.entries()}


def _filled(fleet: Fleet, predictor: NetworkPredictor) -> Iterator[Array]:
    """The readings as measured, with each gap filled."""
    switches, waiting = SwitchReadings(len(fleet.network.sensors)), fleet.rows()
    for rows in fleet.rows() if fleet.config.family.binary else ():
        switches.add(rows, fleet.coded(rows))
    measured, done = np.empty((0, len(fleet.network.sensors))), 0
    with progress_bar("filling gaps", unit=" rows") as advance:
        for filled in predictor.fill(fleet.coded_rows()):
            while len(measured) < len(filled):
                measured = np.concatenate([measured, next(waiting)])
            rows, measured = measured[: len(filled)], measured[len(filled) :]
            filled = switches.of(filled) if fleet.config.family.binary else filled
            yield np.where(np.isnan(rows), filled, rows)
            advance(done := done + len(rows), fleet.length)
