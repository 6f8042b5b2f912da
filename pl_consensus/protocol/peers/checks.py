"""A peer's message is input: these checks stand between it and the mathematics."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized

import numpy as np

from pl_consensus.limits import MAX_BATCH, MAX_MAGNITUDE, MAX_TERMS_PER_SENSOR, MAX_WINDOW
from pl_consensus.model.family import invalid_cause
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import (
    NEVER,
    AdmmState,
    Correction,
    LocalEstimate,
    PeerMessage,
    Readings,
    SharedScores,
    Weights,
)
from pl_consensus.protocol.setup import Setup

# Far past anything that readings within MAX_MAGNITUDE give, and small enough not to overflow.
_MAX_VALUE = 1e70
_MAX_WEIGHT = 1e150
_MAX_SCORE = 1e15
_MAX_PARAMETERS = 4 * MAX_TERMS_PER_SENSOR
_STATUSES = frozenset(status.value for status in Status)


class Rejected(Exception):
    """A message that must not be used. `cause` names the counter that it goes under."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def _same_length(*fields: Sized) -> None:
    if len(set(map(len, fields))) > 1:
        raise Rejected("wrong-length", "arrays that belong together differ in length")


def _bounded(values: Sequence[float], limit: float = _MAX_VALUE) -> None:
    if not all(abs(value) <= limit for value in values):
        raise Rejected("not-finite", "a number is NaN, infinite or absurdly large")


def _weights(values: Sequence[float]) -> None:
    _bounded(values, _MAX_WEIGHT)
    if any(value < 0 for value in values):
        raise Rejected("negative-weight", "a weight is negative")


class Inspector:
    """Checks the messages that arrive from one neighbour."""

    def __init__(self, setup: Setup, neighbour: str) -> None:
        self._setup, self._neighbour = setup, neighbour
        self._kinds = {(p.kind, len(p.sensors) > 1) for p in setup.parameters}
        self._shared = {p.key: p for p in setup.parameters if neighbour in p.sensors}
        self._last: tuple[Sequence[Parameter], dict[Parameter, int]] = ((), {})

    def places(self, parameters: Sequence[Parameter]) -> dict[Parameter, int]:
        """Where each parameter shared with this sensor stands in a neighbour's list."""
        if parameters == self._last[0]:
            return self._last[1]
        if len(parameters) > _MAX_PARAMETERS:
            raise Rejected("wrong-length", f"it lists {len(parameters)} parameters")
        places = {}
        for index, parameter in enumerate(parameters):
            kind, sensors = parameter
            if self._neighbour not in sensors or (kind, len(sensors) > 1) not in self._kinds:
                raise Rejected("unknown-parameter", f"{kind[:40]!r} of {parameter.label[:80]!r}")
            if self._setup.name in sensors:
                if parameter.key not in self._shared:
                    raise Rejected("other-graph", f"only its graph has {parameter.label[:80]!r}")
                places[self._shared[parameter.key]] = index
        self._last = (parameters, places)
        return places

    def check(self, message: PeerMessage) -> None:
        """Raise `Rejected` unless the message is well formed and meant for this fleet."""
        if message.sender.sensor != self._neighbour:
            raise Rejected("wrong-sender", f"it is signed {message.sender.sensor[:80]!r}")
        if isinstance(message, Readings):
            self._check_readings(message)
            return
        places = self.places(message.parameters)
        if isinstance(message, LocalEstimate | Weights | Correction) and len(places) < len(
            self._shared
        ):
            lacking = next(p for p in self._shared.values() if p not in places)
            raise Rejected("other-graph", f"its graph lacks {lacking.label!r}")
        if isinstance(message, LocalEstimate | Correction):
            _same_length(message.parameters, message.values, message.std_errors, message.statuses)
            self._check_estimate(message)
        if isinstance(message, Weights | Correction):
            _same_length(message.parameters, message.weights)
            _weights(message.weights)
        elif isinstance(message, AdmmState):
            _same_length(message.parameters, message.values, message.reflections, message.rhos)
            _bounded([*message.values, *message.reflections])
            _weights(message.rhos)
        elif isinstance(message, SharedScores):
            self._check_scores(message, len(places))

    def _check_readings(self, message: Readings) -> None:
        setup = self._setup
        for what, theirs, ours in (
            ("model", message.model[:40], setup.model),
            ("method", message.method[:40], setup.options.method),
            ("period", message.period_ns / 1e9, setup.period_ns / 1e9),
        ):
            if theirs != ours:
                raise Rejected(f"other-{what}", f"its {what} is {theirs!r}, not {ours!r}")
        slots, values = message.slots, message.values
        _same_length(slots, values)
        if len(slots) > MAX_BATCH or len(message.waiting_for) > _MAX_PARAMETERS:
            raise Rejected("wrong-length", f"a batch holds at most {MAX_BATCH} readings")
        _weights([message.surprise])
        if not len(slots):
            return
        size = np.abs(values)
        if not size.max() <= MAX_MAGNITUDE:
            raise Rejected("not-finite", "a reading is NaN, infinite or absurdly large")
        if not setup.family.valid_readings(values).all():
            raise Rejected(invalid_cause(setup.family), f"a reading is no {setup.model} reading")
        if slots[0] <= NEVER or slots[-1] > message.through or (slots[1:] <= slots[:-1]).any():
            raise Rejected("bad-slots", "the time slots of a batch must increase up to `through`")

    @staticmethod
    def _check_estimate(message: LocalEstimate | Correction) -> None:
        if not _STATUSES.issuperset(message.statuses):
            raise Rejected("unknown-status", "a status is not one of the documented words")
        for value, std_error, status in zip(
            message.values, message.std_errors, message.statuses, strict=True
        ):
            if status == Status.OK or not math.isnan(value):
                _bounded([value])
                _weights([std_error])

    def _check_scores(self, message: SharedScores, shared: int) -> None:
        _same_length(message.parameters, message.scales)
        _same_length(message.run_starts, message.run_lengths)
        if message.receiver != self._setup.name or shared < len(message.parameters):
            raise Rejected("unknown-parameter", "the scores are of parameters not shared here")
        starts, lengths = message.run_starts, message.run_lengths
        count = int(lengths.sum(dtype=np.int64))
        if count > MAX_WINDOW or len(message.values) != count * len(message.parameters):
            raise Rejected("wrong-length", "the scores do not match their time slots")
        _weights([*message.scales, message.weight])
        _bounded(message.scales)
        _bounded([float(np.abs(message.values).max(initial=0))], _MAX_SCORE)
        if message.parameters and not (count and message.weight >= 1):
            raise Rejected("wrong-length", "scores without samples")
        outside = (starts <= NEVER).any() or (starts >= -NEVER).any()
        if outside or (lengths < 1).any() or (starts[1:] < starts[:-1] + lengths[:-1]).any():
            raise Rejected("bad-slots", "the time slots of the scores must increase")
