"""`pl-consensus efficiency`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pl_consensus.consensus.analysis.asymptotics import Asymptotics
from pl_consensus.consensus.options import METHODS
from pl_consensus.errors import InputError
from pl_consensus.formats.results.estimates import csv_text, read_model
from pl_consensus.model.families import family_named
from pl_consensus.model.family import keyed, parameters_of
from pl_consensus.signals.cells import some


def main(arguments: argparse.Namespace) -> int:
    """Print each method's exact tr(V) / tr(V_mle) on a model."""
    path = Path(arguments.model)
    name, network, values = read_model(path)
    family = family_named(name)
    # A field or a mean that the file leaves out is zero.
    parameters = parameters_of(family, network)
    optional = (family.known_kind, *family.private_kinds)
    listed = {parameter.key for parameter in values}
    truth = {p: 0.0 for p in parameters if p.kind in optional and p not in listed}
    truth |= keyed(values)
    try:
        if lacking := [f"{p.kind} {p.label}" for p in parameters if p.key not in truth]:
            raise InputError(f"there is no value for {some(lacking)}")
        if arguments.known_fields and not family.known_kind:
            raise InputError("--known-fields is for Ising models")
        exact = Asymptotics(family, network, truth, known_fields=arguments.known_fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    rows = [(method, f"{exact.efficiency(method):.8f}") for method in METHODS]
    print(csv_text([("method", "efficiency"), *rows]), end="")
    return 0
