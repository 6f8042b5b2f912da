"""The built-in families by name."""

from __future__ import annotations

from pl_consensus.model.family import Family
from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.ising import Ising

FAMILIES: dict[str, type[Family]] = {"ising": Ising, "gaussian": Gaussian}
