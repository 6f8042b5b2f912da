"""`report.html`: one page that needs no network. `assets/` has its frame, style and scripts."""

from __future__ import annotations

import base64
import hashlib
from pathlib import Path
from string import Template

from pl_consensus.errors import InputError
from pl_consensus.formats.files import write_text
from pl_consensus.formats.results import folder as results
from pl_consensus.formats.results.estimates import family_of, network_of, read_estimates
from pl_consensus.formats.results.traces import TRACES, read_traces
from pl_consensus.model.families import family_named
from pl_consensus.report import words
from pl_consensus.report.model_sections import model_sections
from pl_consensus.report.watch_sections import watch_sections

_ASSETS = Path(__file__).with_name("assets")


def write_report(folder: Path) -> Path:
    """Build the page from the files of a results folder. Only `estimates.csv` is needed."""
    summary = results.read_summary(folder) if (folder / results.SUMMARY).exists() else {}
    model = str(summary.get("model", ""))
    try:
        family_named(model)
    except InputError:
        model = ""
    estimates = read_estimates(folder / results.ESTIMATES, model)
    model = family_of((estimate.parameter for estimate in estimates), model)
    is_fit = summary.get("command") == "fit"
    log = results.read_log(folder) if not is_fit and (folder / results.LOG).exists() else []
    traces = read_traces(folder) if is_fit and (folder / TRACES).exists() else None
    try:
        sections = [
            *watch_sections(summary, traces),
            *model_sections(family_named(model), estimates, summary, log),
        ]
    except (KeyError, TypeError, AttributeError, IndexError, ValueError, OverflowError) as error:
        raise InputError(
            f"{folder / results.SUMMARY}: an entry is missing or damaged: {error}"
        ) from None
    sensors = network_of(estimate.parameter for estimate in estimates).sensors
    title = f"{model.title()} model of {words.counted(len(sensors), 'sensor')}"
    write_text(folder / results.REPORT, _page(title, "\n".join(sections)))
    return folder / results.REPORT


def _page(title: str, body: str) -> str:
    """The page's policy names the hash of its script, so no other script can run in it."""
    licence = f"/*! uPlot:\n{_asset('uPlot.LICENSE.txt')}*/"
    script = "\n".join([licence, _asset("uPlot.iife.min.js"), _asset("page.js")])
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return Template(_asset("page.html")).substitute(
        title=title,
        body=body,
        style=_asset("uPlot.min.css") + _asset("page.css"),
        script=script,
        script_hash=f"sha256-{digest}",
    )


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
