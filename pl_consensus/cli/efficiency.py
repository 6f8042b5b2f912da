"""`pl-consensus efficiency`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.estimation.asymptotics import Asymptotics
from pl_consensus.estimation.options import METHODS
from pl_consensus.io.results.estimates import csv_text, read_model
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.family import keyed, parameters_of
from pl_consensus.text.cells import some

# Past this, some states of an Ising model are too rare for double precision.
_LARGEST_ISING_VALUE = 10.0


def main(arguments: argparse.Namespace) -> int:
    """Print each method's exact tr(V) / tr(V_mle) on a model."""
    path = Path(arguments.model)
    family, network, values = read_model(path)
    # A field or a mean that the file leaves out is zero.
    parameters = parameters_of(FAMILIES[family], network)
    listed = {parameter.key for parameter in values}
    truth = {p: 0.0 for p in parameters if p.kind in ("field", "mean") and p not in listed}
    truth |= keyed(values)
    try:
        if lacking := [f"{p.kind} {p.label}" for p in parameters if p.key not in truth]:
            raise InputError(f"there is no value for {some(lacking)}")
        if arguments.known_fields and family != "ising":
            raise InputError("--known-fields is for Ising models")
        if family == "ising" and max(map(abs, truth.values())) > _LARGEST_ISING_VALUE:
            raise InputError(f"exact results need values within ±{_LARGEST_ISING_VALUE:g}")
        exact = Asymptotics(family, network, truth, known_fields=arguments.known_fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    rows = [(method, f"{exact.efficiency(method):.8f}") for method in METHODS]
    print(csv_text([("method", "efficiency"), *rows]), end="")
    return 0
