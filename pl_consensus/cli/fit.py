"""`pl-consensus fit`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pl_consensus.cli.common import config_of
from pl_consensus.cli.expect import Expectation
from pl_consensus.errors import InputError
from pl_consensus.estimation.central import CentralFit
from pl_consensus.io import results
from pl_consensus.io.fleet import Fleet, open_fleet
from pl_consensus.io.progress import progress_bar
from pl_consensus.model.families import FAMILIES
from pl_consensus.report.console import closing_lines


def main(arguments: argparse.Namespace) -> int:
    """Estimate from recorded data."""
    config = config_of(arguments)
    if not config.data:
        raise InputError("fit needs a table or a bag: pl-consensus fit DATA --graph GRAPH")
    folder = Path(config.out)
    expectation = Expectation(arguments)
    inputs = [config.data, config.graph, config.truth, expectation.path]
    with open_fleet(config) as fleet, results.claim(folder, inputs):
        for note in fleet.notes:
            print(f"note: {note}")
        fit = _learn(fleet)
        with progress_bar("agreeing", unit=" rounds") as advance:
            estimates = fit.estimates(observer=lambda number, _: advance(number, 0))
        sensors = {name: {"samples": learner.samples} for name, learner in fit.learners.items()}
        facts = {"command": "fit", "outcome": "done", "notes": fleet.notes, "sensors": sensors}
        summary = results.write_results(folder, fleet.config, estimates, {**facts, "files": []})
    print("\n".join(closing_lines(summary, folder)))
    return expectation.check(folder)


def _learn(fleet: Fleet) -> CentralFit:
    config = fleet.config
    fit = CentralFit(
        FAMILIES[config.model], fleet.network, config.options(fleet.known), fleet.absent
    )
    with progress_bar("learning", unit=" rows") as advance:
        for rows in fleet.coded_rows():
            fit.add(rows)
            advance(fit.rows, fleet.length)
    return fit
