"""`estimates.csv` and model files, which are its first three columns."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.formats.files import write_text
from pl_consensus.formats.text.decoding import place
from pl_consensus.formats.text.rows import read_rows
from pl_consensus.limits import MAX_GRAPH_BYTES
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.families import FAMILIES, family_named, installed
from pl_consensus.model.family import Values, kinds_of
from pl_consensus.model.network import SEPARATOR, Network, Parameter
from pl_consensus.model.status import Status
from pl_consensus.signals.cells import clean_name, guard, parse_number, quoted

COLUMNS = ("kind", "sensors", "estimate", "std_error", "samples", "status")


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Rows as CSV. NaN is an empty cell, and no text can run as a spreadsheet formula."""
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    for row in rows:
        plain.writerow(
            guard(str(cell)) if isinstance(cell, str) else "" if cell != cell else cell
            for cell in row
        )
    return text.getvalue()


def write_estimates(path: Path, estimates: Iterable[Estimate]) -> None:
    """Write `estimates.csv`, with every digit of each number."""
    rows = [(e.parameter.kind, e.parameter.label, *e[1:]) for e in estimates]
    write_text(path, csv_text([COLUMNS, *rows]))


def write_model(path: Path, values: Values) -> None:
    """Write a model file."""
    write_text(path, csv_text([COLUMNS[:3], *((p.kind, p.label, v) for p, v in values.items())]))


def read_estimates(path: Path, model: str = "") -> list[Estimate]:
    """Read `estimates.csv` or a model file. Columns that are added later are passed over.

    `model` is the family that it is expected to be of.
    """
    rows = read_rows(path, limit=MAX_GRAPH_BYTES)
    headers = [[cell.lower() for cell in cells] for _, cells in rows[:20]]
    top = next((i for i, cells in enumerate(headers) if set(COLUMNS[:3]) <= set(cells)), None)
    if top is None:
        raise InputError(f"{path}: no header has the columns {', '.join(COLUMNS[:3])}")
    estimates: dict[Parameter, Estimate] = {}
    for line, cells in rows[top + 1 :]:
        if cells == rows[top][1]:
            continue
        try:
            if any(cells[len(headers[top]) :]):
                raise InputError("the row has more cells than the header")
            estimate = _estimate(dict(zip(headers[top], cells, strict=False)), model)
            if estimates.setdefault(estimate.parameter.key, estimate) is not estimate:
                raise InputError(f"{estimate.parameter.label!r} is listed twice")
        except InputError as error:
            raise InputError(f"{place(path, line)}: {error}") from None
    if not family_of(estimates, model):
        raise InputError(f"{path}: the rows must be those of one model, of one family")
    return list(estimates.values())


def _estimate(row: dict[str, str], model: str) -> Estimate:
    kind = row.get("kind", "").lower()
    if not (family := _family_with(frozenset([kind]), model)):
        kinds = {
            k: None for name in (model, *FAMILIES) if name for k in kinds_of(family_named(name))
        }
        raise InputError(f"the kind is {quoted(kind)}, not one of {', '.join(kinds)}")
    first, *others = row.get("sensors", "").split(SEPARATOR)
    # Only the start of a cell is guarded, so the other names get a guard to lose.
    sensors = tuple(map(clean_name, [first, *(guard(name.strip()) for name in others)]))
    fewest, most = kinds_of(family_named(family))[kind]
    if not (fewest <= len(set(sensors)) == len(sensors) <= most and all(sensors)):
        raise InputError(f"a {kind} cannot belong to {quoted(row.get('sensors', ''))}")
    numbers = []
    for column in ("estimate", "std_error", "samples"):
        try:
            numbers.append(parse_number(row.get(column, "")))
        except ValueError:
            raise InputError(f"the {column} {quoted(row[column])} is not a plain number") from None
    value, std_error, samples = numbers
    if math.isinf(value):
        raise InputError("the estimate is infinite")
    words = {status.value: status for status in Status}
    status = words.get(row.get("status", "").lower(), Status.OK)
    count = int(samples) if math.isfinite(samples) else 0
    return Estimate(Parameter(kind, sensors), value, std_error, count, status)


def read_model(path: Path, model: str = "") -> tuple[str, Network, dict[Parameter, float]]:
    """A model file's family, network and values. A missing estimate is NaN."""
    values = {estimate.parameter: estimate.value for estimate in read_estimates(path, model)}
    try:
        network = network_of(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return family_of(values, model), network, values


def family_of(parameters: Iterable[Parameter], model: str = "") -> str:
    """The name of the family that has such parameters, or "". `model` wins a tie."""
    kinds = frozenset(parameter.kind for parameter in parameters)
    return _family_with(kinds, model) if kinds else ""


@lru_cache(maxsize=64)
def _family_with(kinds: frozenset[str], model: str) -> str:
    def closest(names: Iterable[str]) -> str:
        known = {name: kinds_of(family_named(name)) for name in names if name}
        fitting = (name for name in known if kinds.issubset(known[name]))
        return min(fitting, key=lambda name: len(known[name]), default="")

    # Other packages' code is loaded only when it is needed.
    return closest([model, *FAMILIES]) or closest(installed())


def network_of(parameters: Iterable[Parameter]) -> Network:
    """The network that such parameters span."""
    terms = [parameter.sensors for parameter in parameters]
    singles = dict.fromkeys(term[0] for term in terms if len(term) == 1)
    return Network(singles, (term for term in terms if len(term) > 1))
