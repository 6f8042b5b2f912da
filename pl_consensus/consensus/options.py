"""The methods, and the choices that shape an estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from pl_consensus.model.family import Family, Values

#: The paper's (4) and (5).
ONE_STEP = ("linear-uniform", "linear-diagonal", "linear-opt", "max-diagonal")
#: The methods that nodes can run.
DISTRIBUTED = (*ONE_STEP, "admm", "neighbourhood")
#: The paper's (7) and (8).
MATRIX = ("matrix-hessian", "matrix-opt")
#: The methods that need everything in one place.
CENTRAL = ("joint-mple", "mle", *MATRIX)
METHODS = (*DISTRIBUTED, *CENTRAL)
#: The methods that need per-sample scores.
WITH_SCORES = ("linear-opt", "neighbourhood", *MATRIX)
ADMM_VARIANTS = ("fast", "paper", "paper-uniform", "paper-zero")


@dataclass(frozen=True)
class Options:
    """Choices that `fit` and every sensor of a fleet share. `docs/configuration.md` has each."""

    method: str = "admm"
    penalty: float = 0.1
    half_life: float = 0.0
    window: int = 8192
    admm_variant: str = "fast"
    admm_tolerance: float = 1e-8
    admm_rounds: int = 20_000
    drop_outliers: bool = True
    skip_suspects: str = "auto"
    sensitivity: float = 1.0
    #: Parameters that are given rather than estimated, by `Parameter.key`.
    known: Values = field(default_factory=dict)
    #: The sensors that are commands: inputs, which are used to predict and are never judged.
    commands: frozenset[str] = frozenset()
    #: The turn of each sensor that is an angle, like 360. Its readings come unwrapped.
    wraps: Mapping[str, float] = field(default_factory=dict)

    def screens(self, family: type[Family]) -> bool:
        """Whether gross outliers are kept from this family."""
        return self.drop_outliers and family.has_outliers

    def skips(self, family: type[Family]) -> bool:
        """Whether this family learns without suspect readings."""
        if self.skip_suspects == "auto":
            return family.has_memory
        return self.skip_suspects == "true"
