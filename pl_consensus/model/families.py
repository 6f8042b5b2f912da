"""The families by name: those built in, and those that other packages offer as entry points."""

from __future__ import annotations

import re
from functools import cache
from importlib import metadata

from pl_consensus.errors import InputError
from pl_consensus.model.dynamic import Dynamic
from pl_consensus.model.family import Family, kinds_of
from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.ising import Ising

FAMILIES: dict[str, type[Family]] = {"ising": Ising, "gaussian": Gaussian, "dynamic": Dynamic}
ENTRY_POINTS = "pl_consensus.families"
# Names and kinds travel in messages, and come back from files in lower case. The 40
# characters are a round figure.
_WORD = re.compile(r"[a-z][a-z0-9_-]{0,39}")


def installed() -> dict[str, metadata.EntryPoint]:
    """Other packages' families, not yet imported."""
    points = metadata.entry_points(group=ENTRY_POINTS)
    return {point.name.lower(): point for point in points if point.name.lower() not in FAMILIES}


@cache
def family_named(name: str) -> type[Family]:
    """The family of a name in lower case. The `InputError` reads on from the word "model"."""
    if name in FAMILIES:
        return FAMILIES[name]
    points = installed()
    if name not in points:
        choices = ", ".join([*FAMILIES, *sorted(points)])
        raise InputError(f"must be one of {choices}, not {name[:40]!r}")
    where = f"{name!r}, which is {points[name].value},"
    try:
        family = points[name].load()
        if Family not in getattr(family, "__mro__", ()):
            raise TypeError("it is not a subclass of pl_consensus.Family")
        words = [name, *kinds_of(family)]
    except Exception as error:  # It is somebody else's code.
        raise InputError(f"{where} cannot be loaded: {error!r}") from None
    for word in words:
        if not _WORD.fullmatch(word):
            raise InputError(f"{where} has {word!r}: use up to 40 of a-z, 0-9, _ and -")
    return family
