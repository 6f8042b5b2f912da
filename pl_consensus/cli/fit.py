"""`pl-consensus fit`."""

from __future__ import annotations

import argparse
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pl_consensus.cli.common import config_of
from pl_consensus.cli.cores import on_two_cores
from pl_consensus.cli.expect import Expectation
from pl_consensus.cli.filling import filled
from pl_consensus.cli.judging import Suspects, write_verdicts
from pl_consensus.errors import InputError
from pl_consensus.fleet.description import Fleet, open_fleet
from pl_consensus.fleet.table_fit import CentralFit
from pl_consensus.fleet.watching import coverages, fleet_watchdog
from pl_consensus.formats.files import replacing
from pl_consensus.formats.progress import progress_bar
from pl_consensus.formats.results import folder as results
from pl_consensus.formats.results.model import model_file, read_stored
from pl_consensus.formats.results.predictions import write_filled
from pl_consensus.formats.results.sensors import (
    entries_with_stretches,
    may_write_sensors,
    write_sensors,
)
from pl_consensus.formats.results.traces import TRACES
from pl_consensus.model.estimates import Estimate, or_saved, squared_error
from pl_consensus.model.family import keyed
from pl_consensus.report.console import closing_lines
from pl_consensus.report.events import described, rows_of
from pl_consensus.report.page import write_report
from pl_consensus.signals.cells import some
from pl_consensus.watchdog.prediction.local_model import SavedModel

_MOST_PREDICTIONS_BY_DEFAULT = 1_000_000
_MOST_RESIDUALS = 1000


def main(arguments: argparse.Namespace) -> int:
    """Estimate from recorded data, and judge each reading by the model."""
    config = config_of(arguments)
    if not config.data:
        raise InputError("fit needs a table or a bag: pl-consensus fit DATA --graph GRAPH")
    if not (config.learn or config.start_from):
        raise InputError("learn is false, so fit needs a model: give --start-from")
    folder = Path(config.out)
    expectation = Expectation(arguments, config.model)
    start = config.start_from and str(model_file(config.start_from))
    inputs = [*config.all_data, config.graph, config.within, config.truth, start, expectation.path]
    with (
        open_fleet(config) as fleet,
        results.claim(folder, inputs),
        results.staged(folder) as stage,
    ):
        config = fleet.config
        network = fleet.network
        saved = fleet.saved
        tables = _tables(fleet)
        said = _say(fleet.notes)
        fit = _learn(fleet)
        found, residuals = _agree(fit)
        estimates = [or_saved(estimate, saved.estimates, config.half_life) for estimate in found]
        contexts = fit.contexts()
        baselines = SavedModel({}, contexts).baselines | saved.baselines
        if not baselines and not saved.estimates:
            fleet.notes.append("there are too few readings to learn thresholds for alarms")
        watchdog = fleet_watchdog(fleet, baselines, found, contexts)
        suspects = Suspects()
        known = fit.detections(baselines)
        judged = write_verdicts(fleet, watchdog, known, stage, suspects if tables else None)
        watched = coverages(config, baselines, fleet.surprise_rule)
        facts: dict[str, Any] = {
            "command": "fit",
            "outcome": "done",
            "notes": fleet.notes,
            **judged,
            "watched": entries_with_stretches(watched, fleet.clock, saved.baselines),
            "admm_residuals": residuals[:_MOST_RESIDUALS],
            "files": [results.REPORT, results.GRAPH, *tables, TRACES],
            "units": fleet.recording.units if fleet.recording else {},
            "judged_by_own_model": not saved.estimates,
        }
        if fleet.clock.recordings:
            named = zip(fleet.clock.recordings, fleet.recordings, strict=False)
            facts["recordings"] = [
                {"name": name, "rows": fleet.clock.number(rows[-1])} for name, rows in named
            ]
        _counted(fleet, fit, facts["sensors"])
        _say(fleet.notes[said:])
        if not results.is_input(folder / results.GRAPH, inputs):
            results.write_graph(stage, network)
        if may_write_sensors(folder):
            write_sensors(stage, facts["watched"])
        if results.FILLED in tables:
            with replacing(stage / results.FILLED) as file:
                dated = bool(fleet.recording and fleet.recording.rearranged)
                blocks = filled(fleet, lambda rows: watchdog.fill(map(suspects.removed, rows)))
                write_filled(
                    file, network.sensors, blocks, fleet.clock, dated=dated, mapper=on_two_cores
                )
        if fleet.truth:
            facts["error"] = squared_error(estimates, keyed(fleet.truth))
        contexts = saved.in_force(estimates, contexts)
        period, spacing = _learnt_at(fleet)
        config = replace(config, period=period)
        summary = results.write_results(stage, config, estimates, contexts, facts, spacing)
        write_report(stage)
    print("\n".join(closing_lines(summary, folder)))
    code = expectation.check(folder)
    if arguments.fail_on_alarm and summary["events"]["count"]:
        print(_alarm_line(summary["events"]), file=sys.stderr)
        return 1
    return code


def _learnt_at(fleet: Fleet) -> tuple[float, float]:
    """A model holds at the period and the spacing of the rows that it was learnt from."""
    if fleet.config.learn:
        return fleet.spacing, fleet.clock.spacing
    stored = read_stored(fleet.config.start_from, fleet.config.model)
    return stored.period, stored.spacing


def _alarm_line(events: Mapping[str, Any]) -> str:
    worst = events["worst"][0]
    return (
        f"error: --fail-on-alarm, and there are {events['count']} event(s). The worst is at "
        f"{worst['sensor']!r}: {described(worst)}, {rows_of(worst)}"
    )


def _say(notes: Sequence[str]) -> int:
    for note in notes:
        print(f"note: {note}")
    return len(notes)


def _tables(fleet: Fleet) -> list[str]:
    """The files with a line for each row that are to be written."""
    wanted = fleet.config.predictions
    lines = fleet.clock.shown(0, fleet.length).sum() * len(fleet.network.sensors)
    if wanted == "auto" and lines > _MOST_PREDICTIONS_BY_DEFAULT:
        fleet.notes.append(f"{results.PREDICTIONS} would be large: --predictions true writes it")
        return []
    if wanted == "false":
        return []
    done = 0
    gaps = False
    for rows in fleet.rows():
        shown = rows[fleet.clock.shown(done, len(rows))]
        gaps |= bool(np.isnan(fleet.coding.in_range(shown)).any())
        done += len(rows)
    return [results.PREDICTIONS, results.FILLED] if gaps else [results.PREDICTIONS]


def _learn(fleet: Fleet) -> CentralFit:
    config = fleet.config
    options = config.options(fleet.known)
    fit = CentralFit(
        config.family, fleet.network, options, baselines=fleet.saved.baselines, mapper=on_two_cores
    )
    with progress_bar("learning", unit=" rows") as advance:
        for recording in fleet.recordings if config.learn else ():
            if recording.start:
                fit.interrupt()
            for rows in fleet.coded_rows(recording):
                fit.add(rows)
                advance(fit.rows, fleet.length)
    if config.learn and (cause := _why_nothing(fleet, fit)):
        if not fleet.saved.estimates:
            raise InputError(f"{config.data_name}: {cause}")
        fleet.notes.append(cause)
    return fit


def _why_nothing(fleet: Fleet, fit: CentralFit) -> str:
    learners = fit.learners.values()
    edges = fleet.network.without(fleet.absent).terms
    if any(each.samples and (each.neighbourhood.terms or not edges) for each in learners):
        return ""
    if not edges or len(learners) < 2:
        return "nothing was learnt, as every reading was dropped: see the notes"
    return (
        "nothing was learnt, as no row has a reading of a sensor and of all its neighbours: give "
        "a longer --period (a table needs times for that), fewer edges, or --model dynamic"
    )


def _agree(fit: CentralFit) -> tuple[list[Estimate], list[float]]:
    residuals = []
    with progress_bar("agreeing", unit=" rounds") as advance:

        def observe(number: int, residual: float) -> None:
            residuals.append(residual)
            advance(number, 0)

        return fit.estimates(observe), residuals


def _counted(fleet: Fleet, fit: CentralFit, sensors: dict[str, dict[str, Any]]) -> None:
    """Add each sensor's samples and counters, and a note on what was not learnt from."""
    learners = fit.learners
    causes = defaultdict[str, dict[str, int]](dict)
    for name, entry in sensors.items():
        learner = learners.get(name)
        dropped = fit.skipped[name] + Counter(outlier=learner.outliers if learner else 0)
        entry["samples"] = learner.samples if learner else 0
        entry["counters"] = {f"dropped/{cause}": count for cause, count in dropped.items()}
        for cause, count in dropped.items():
            causes[cause][name] = count
    for cause, counts in causes.items():
        fleet.notes.append(
            f"not learnt from: {sum(counts.values())} {cause} reading(s) of {some(counts)}"
        )
