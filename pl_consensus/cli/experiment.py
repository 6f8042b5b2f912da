"""`pl-consensus experiment`."""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import os
import signal
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.files import write_text
from pl_consensus.formats.progress import progress_bar
from pl_consensus.formats.results.estimates import csv_text
from pl_consensus.formats.results.folder import claim
from pl_consensus.report.figures import draw
from pl_consensus.report.panels import Job, Panel, Point, averaged, panels


def _chosen(names: list[str], every: list[Panel]) -> list[Panel]:
    wanted = ["fig" + name.lower().removeprefix("figure").removeprefix("fig") for name in names]
    known = sorted({name for panel in every for name in (panel.name, panel.name[:-1])})
    for name, tidy in zip(names, wanted, strict=True):
        if tidy not in known:
            raise InputError(f"there is no experiment {name!r}: choose from {', '.join(known)}")
    return [panel for panel in every if not wanted or panel.name.startswith(tuple(wanted))]


def _call(job: Job) -> list[Point]:
    return job()


def main(arguments: argparse.Namespace) -> int:
    """Compute and draw panels, on all cores. The numbers do not depend on how many there are."""
    chosen, folder = _chosen(arguments.names, panels(quick=arguments.quick)), Path(arguments.out)
    jobs = [job for panel in chosen for job in panel.jobs]
    # The workers start afresh, and so take this up. Each has a core, and no use for threads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    ignore_interrupt = (signal.SIGINT, signal.SIG_IGN)
    with (
        claim(folder, []),
        multiprocessing.get_context("spawn").Pool(None, signal.signal, ignore_interrupt) as pool,
    ):
        answers = pool.imap(_call, jobs)
        for figure, group in itertools.groupby(chosen, key=lambda panel: panel.name[:-1]):
            results = []
            for panel in group:
                points = []
                with progress_bar(panel.name, unit=" jobs") as advance:
                    for done, answer in enumerate(itertools.islice(answers, len(panel.jobs)), 1):
                        points += answer
                        advance(done, len(panel.jobs))
                results.append((panel, averaged(points)))
                write_text(folder / f"{panel.name}.csv", csv_text([Point._fields, *results[-1][1]]))
                draw(results[-1:], folder / f"{panel.name}.png")
                print(f"{folder / panel.name}.png, .csv: {panel.title}", flush=True)
            if len(results) > 1:
                draw(results, folder / f"{figure}.png")
    return 0
