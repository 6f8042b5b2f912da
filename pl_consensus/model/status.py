"""The words of the `status` column."""

from __future__ import annotations

from enum import Enum


class Status(str, Enum):
    """How far an estimate can be trusted, or why there is none."""

    OK = "ok"
    KNOWN = "known"
    SAVED = "saved"
    SEPARATED = "separated"
    COLLINEAR = "collinear"
    CONSTANT = "constant"
    FEW_SAMPLES = "few-samples"
    NO_DATA = "no-data"
    STALE = "stale"
    NOT_CONVERGED = "not-converged"

    def __str__(self) -> str:
        return self.value


#: The data say nothing about such a parameter, so it is left out of the fit.
UNINFORMED = frozenset({Status.CONSTANT, Status.FEW_SAMPLES, Status.NO_DATA})
#: Such a parameter is finite only because of the prior.
UNBOUNDED = frozenset({Status.SEPARATED, Status.COLLINEAR})

MEANINGS = {
    Status.OK: "a normal estimate",
    Status.KNOWN: "given, not estimated",
    Status.SAVED: "from start_from, until a new estimate rests on as many samples",
    Status.SEPARATED: "some combination of readings never occurs, so only the prior sets its size",
    Status.COLLINEAR: "a sensor is an exact function of others, so only the prior sets its size",
    Status.CONSTANT: "a sensor never changed",
    Status.FEW_SAMPLES: "too few complete rows, or too few independent ones, to trust an interval",
    Status.NO_DATA: "a sensor gave no reading",
    Status.STALE: "a sensor has gone silent, and this is the last estimate made with it",
    Status.NOT_CONVERGED: "the solver or the consensus had not finished",
}
