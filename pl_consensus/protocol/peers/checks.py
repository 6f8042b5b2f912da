"""A peer's message is input: these checks stand between it and the mathematics."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized

import numpy as np

from pl_consensus.limits import MAX_BATCH, MAX_MAGNITUDE, MAX_TERMS_PER_SENSOR, MAX_WINDOW
from pl_consensus.model.family import Array, invalid_cause
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import (
    AdmmState,
    Correction,
    LocalEstimate,
    PeerMessage,
    Readings,
    SharedScores,
    Weights,
)
from pl_consensus.protocol.setup import Setup
from pl_consensus.signals.slots import NEVER

# An estimate, or its error. A variance of readings within MAX_MAGNITUDE (1e30) is at most 1e60,
# and the rest is a round margin.
_MAX_VALUE = 1e70
# A round figure past _MAX_VALUE squared. A weight times the square of a value is then at most
# 1e290, and a float overflows at 1e308.
_MAX_WEIGHT = 1e150
# A score in units of its scale. Scores travel as float32, which overflows at 3e38, so this round
# figure leaves room for a sum of squares.
_MAX_SCORE = 1e15
# Entries in one list of a message. A family may have several parameters for a term, and four is a
# round allowance for that.
_MAX_PARAMETERS = 4 * MAX_TERMS_PER_SENSOR
# Characters of a peer's own text that a complaint quotes. Round figures, for a readable line.
_QUOTED_WORD = 40
_QUOTED_NAME = 80
_STATUSES = frozenset(status.value for status in Status)


class Rejected(Exception):
    """A message that must not be used. `cause` names the counter that it goes under."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def _check_same_length(*fields: Sized) -> None:
    lengths = set(map(len, fields))
    if len(lengths) > 1:
        raise Rejected("wrong-length", "arrays that belong together differ in length")


def _check_bounded(values: Sequence[float], limit: float = _MAX_VALUE) -> None:
    # NaN fails the comparison too.
    if not all(abs(value) <= limit for value in values):
        raise Rejected("not-finite", "a number is NaN, infinite or absurdly large")


def _check_weights(values: Sequence[float]) -> None:
    _check_bounded(values, _MAX_WEIGHT)
    if any(value < 0 for value in values):
        raise Rejected("negative-weight", "a weight is negative")


def _check_same_setting(name: str, theirs: object, ours: object) -> None:
    if theirs != ours:
        raise Rejected(f"other-{name}", f"its {name} is {theirs!r}, not {ours!r}")


def _check_estimates(message: LocalEstimate | Correction) -> None:
    _check_same_length(message.parameters, message.values, message.std_errors, message.statuses)
    if not _STATUSES.issuperset(message.statuses):
        raise Rejected("unknown-status", "a status is not one of the documented words")
    for value, std_error, status in zip(
        message.values, message.std_errors, message.statuses, strict=True
    ):
        # A value may be NaN, but only with a status that says why.
        if status == Status.OK or not math.isnan(value):
            _check_bounded([value])
            _check_weights([std_error])


def _check_admm_state(message: AdmmState) -> None:
    _check_same_length(message.parameters, message.values, message.reflections, message.rhos)
    _check_bounded(message.values)
    _check_bounded(message.reflections)
    _check_weights(message.rhos)


def _check_runs(starts: Array, lengths: Array) -> None:
    """Runs of slots must be in range, not empty, in order and apart."""
    out_of_range = (starts <= NEVER).any() or (starts >= -NEVER).any()
    empty = (lengths < 1).any()
    overlapping = (starts[1:] < starts[:-1] + lengths[:-1]).any()
    if out_of_range or empty or overlapping:
        raise Rejected("bad-slots", "the time slots of the scores must increase")


def _form(parameter: Parameter) -> tuple[str, bool]:
    """A parameter's kind, and whether it belongs to several sensors."""
    return parameter.kind, len(parameter.sensors) > 1


class Inspector:
    """Checks the messages that arrive from one neighbour."""

    def __init__(self, setup: Setup, neighbour: str) -> None:
        self._setup = setup
        self._neighbour = neighbour
        self._known_forms = {_form(parameter) for parameter in setup.parameters}
        self._shared = {p.key: p for p in setup.parameters if neighbour in p.sensors}
        # A neighbour sends the same list again and again, so the last answer of `places` is kept.
        self._last_parameters: Sequence[Parameter] = ()
        self._last_places: dict[Parameter, int] = {}

    def places(self, parameters: Sequence[Parameter]) -> dict[Parameter, int]:
        """Where each parameter shared with this sensor stands in a neighbour's list.

        Raises `Rejected` if the list has a parameter that the neighbour cannot own.
        """
        if parameters == self._last_parameters:
            return self._last_places
        if len(parameters) > _MAX_PARAMETERS:
            raise Rejected("wrong-length", f"it lists {len(parameters)} parameters")
        places = {}
        for index, parameter in enumerate(parameters):
            is_its_own = self._neighbour in parameter.sensors
            if not is_its_own or _form(parameter) not in self._known_forms:
                kind = parameter.kind[:_QUOTED_WORD]
                label = parameter.label[:_QUOTED_NAME]
                raise Rejected("unknown-parameter", f"{kind!r} of {label!r}")
            if self._setup.name not in parameter.sensors:
                continue
            if parameter.key not in self._shared:
                label = parameter.label[:_QUOTED_NAME]
                raise Rejected("other-graph", f"only its graph has {label!r}")
            places[self._shared[parameter.key]] = index
        self._last_parameters = parameters
        self._last_places = places
        return places

    def check(self, message: PeerMessage) -> None:
        """Raise `Rejected` unless the message is well formed and meant for this fleet."""
        if message.sender.sensor != self._neighbour:
            signature = message.sender.sensor[:_QUOTED_NAME]
            raise Rejected("wrong-sender", f"it is signed {signature!r}")
        if isinstance(message, Readings):
            self._check_readings(message)
            return
        places = self.places(message.parameters)
        if isinstance(message, AdmmState):
            _check_admm_state(message)
            return
        if isinstance(message, SharedScores):
            self._check_scores(message, len(places))
            return
        self._check_none_lacking(places)
        if isinstance(message, LocalEstimate | Correction):
            _check_estimates(message)
        if isinstance(message, Weights | Correction):
            _check_same_length(message.parameters, message.weights)
            _check_weights(message.weights)

    def _check_none_lacking(self, places: dict[Parameter, int]) -> None:
        if len(places) < len(self._shared):
            lacking = next(p for p in self._shared.values() if p not in places)
            raise Rejected("other-graph", f"its graph lacks {lacking.label!r}")

    def _check_readings(self, message: Readings) -> None:
        setup = self._setup
        _check_same_setting("model", message.model[:_QUOTED_WORD], setup.model)
        _check_same_setting("method", message.method[:_QUOTED_WORD], setup.options.method)
        _check_same_setting("period", message.period_ns / 1e9, setup.period_ns / 1e9)
        slots = message.slots
        values = message.values
        _check_same_length(slots, values)
        if len(slots) > MAX_BATCH or len(message.waiting_for) > _MAX_PARAMETERS:
            raise Rejected("wrong-length", f"a batch holds at most {MAX_BATCH} readings")
        _check_weights([message.surprise])
        if not len(slots):
            return
        bounded = np.abs(values).max() <= MAX_MAGNITUDE
        if not bounded:
            raise Rejected("not-finite", "a reading is NaN, infinite or absurdly large")
        if not setup.family.valid_readings(values).all():
            raise Rejected(invalid_cause(setup.family), f"a reading is no {setup.model} reading")
        in_range = slots[0] > NEVER and slots[-1] <= message.through
        increasing = (slots[1:] > slots[:-1]).all()
        if not (in_range and increasing):
            raise Rejected("bad-slots", "the time slots of a batch must increase up to `through`")

    def _check_scores(self, message: SharedScores, shared_count: int) -> None:
        _check_same_length(message.parameters, message.scales)
        _check_same_length(message.run_starts, message.run_lengths)
        if message.receiver != self._setup.name or shared_count < len(message.parameters):
            raise Rejected("unknown-parameter", "the scores are of parameters not shared here")
        samples = int(message.run_lengths.sum(dtype=np.int64))
        if samples > MAX_WINDOW or len(message.values) != samples * len(message.parameters):
            raise Rejected("wrong-length", "the scores do not match their time slots")
        _check_weights([*message.scales, message.weight])
        _check_bounded(message.scales)
        largest_score = float(np.abs(message.values).max(initial=0))
        _check_bounded([largest_score], _MAX_SCORE)
        if message.parameters and (samples == 0 or message.weight < 1):
            raise Rejected("wrong-length", "scores without samples")
        _check_runs(message.run_starts, message.run_lengths)
