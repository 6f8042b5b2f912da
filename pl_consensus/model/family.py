"""What a model family must provide. Subclass `Family` and `Loss` to add your own."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from inspect import getattr_static
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pl_consensus.errors import InputError
from pl_consensus.model.linear_model import LinearModel
from pl_consensus.model.moments import Moments
from pl_consensus.model.network import Neighbourhood, Network, Parameter
from pl_consensus.model.status import Status

Array = NDArray[Any]
Values = Mapping[Parameter, float]
#: Draws the next (n, sensors) readings.
Sampler = Callable[[int, np.random.Generator], Array]


class Evaluation(NamedTuple):
    """A function at one point: its value, gradient (P,) and Hessian (P, P)."""

    value: float
    gradient: Array
    hessian: Array


class Forecast(NamedTuple):
    """A sensor's distribution given its neighbours, and its reading's log-likelihood; each (n,)."""

    mean: Array
    spread: Array
    log_likelihood: Array


class Loss(Protocol):
    """One sensor's negative conditional log-likelihood, summed over the readings so far."""

    def start(self) -> Array:
        """A valid parameter vector (P,) for Newton's method to start from."""
        ...

    def evaluate(self, theta: Array) -> Evaluation:
        """The loss with its prior. It must be convex, and infinite where `theta` is not valid."""
        ...

    def scores(self, theta: Array, rows: Array) -> Array:
        """The log-likelihood's gradient (n, P) for each of the rows (n, members)."""
        ...

    def coarse(self) -> Loss | None:
        """A cheap likeness of a costly loss, whose minimiser is a good start. None: no need."""
        return None

    def screen(self) -> Sequence[Status] | None:
        """For each parameter, what the data show to be wrong before any fit. None: nothing."""
        return None

    def evidence(self) -> Array | None:
        """For each parameter, the share of the loss that rests on real readings. None: all."""
        return None

    def separated(
        self, theta: Array, variances: Array, unpenalised: Callable[[], Array]
    ) -> Array | None:
        """Mask of the parameters that are infinite without the prior. None: there are none.

        `unpenalised()` fits again without the prior and returns that fit's variances.
        """
        return None


class Family(Protocol):
    """One sensor's conditional model, with a summary of its data.

    Rows have one column for each of `neighbourhood.members`: the sensor, then its neighbours.
    """

    parameters: tuple[Parameter, ...]
    #: Each kind of parameter, with the fewest and the most sensors that it names. Left empty, they
    #: are read off the `parameters` of a sensor with two neighbours.
    kinds: Mapping[str, tuple[int, float]] = MappingProxyType({})
    #: Kinds of parameter that the neighbours' estimates can say nothing about.
    private_kinds: tuple[str, ...] = ()
    #: The kind of a sensor's own parameter that `known_fields` takes as given, if there is one.
    known_kind: str = ""
    #: Whether it models switches, so that a measurement is cut at a threshold.
    binary: bool = False
    #: Whether a row depends on those before it. It then learns through `add_stretch`.
    has_memory: bool = False
    #: Whether gross outliers are to be kept from it.
    has_outliers: bool = False
    #: The dtype in which rows are kept.
    storage: type = np.float64
    #: What `link_scale` turns a shared parameter into.
    link_measure: str = "coupling"

    def __init__(self, neighbourhood: Neighbourhood) -> None: ...

    @classmethod
    def code_readings(cls, values: Array, threshold: float) -> Array:
        """One sensor's readings as the family models them. `threshold` is NaN unless `binary`."""
        return values

    @classmethod
    def valid_readings(cls, coded: Array) -> Array:
        """Mask of the coded readings that are possible. The others count as missing."""
        return ~np.isnan(coded)

    @classmethod
    def random_model(
        cls, network: Network, rng: np.random.Generator, sigma_pair: float, sigma_single: float
    ) -> dict[Parameter, float]:
        """A model to simulate. By default each parameter is drawn from N(0, sigma)."""
        values = {}
        for parameter in parameters_of(cls, network):
            sigma = sigma_single if len(parameter.sensors) == 1 else sigma_pair
            values[parameter] = float(rng.normal(0, sigma))
        return values

    @classmethod
    def sampler(cls, sensors: Sequence[str], values: Values) -> Sampler:
        """A source of readings from a model. Only simulations need it."""
        raise InputError(f"{cls.__name__} has no sampler(), so it needs data or live topics")

    @classmethod
    def is_distribution(cls, values: Values) -> bool:
        """Whether a whole network's values describe a distribution."""
        return True

    @classmethod
    def link_scale(cls, parameter: Parameter, values: Values) -> float:
        """The factor that makes a shared parameter positive where its sensors move together."""
        return 1.0

    def add(self, rows: Array, weights: Array | None = None) -> None:
        """Add complete rows (n, members) to the summary, each with weight 1 by default."""
        ...

    def loss(self, penalty: float) -> Loss:
        """The loss on the data so far. Later calls to `add` must not change it."""
        ...

    def predict(self, values: Values, rows: Array) -> Forecast:
        """Forecast column 0 from the others. `values` is keyed by `Parameter.key`."""
        ...

    @classmethod
    def add_table(
        cls, models: Sequence[Any], members: Sequence[Sequence[int]], rows: Array
    ) -> bool:
        """Add `rows[:, members[k]]` to `models[k]`, if that is faster together than one by one.

        Returns whether it did. It must not if a reading is NaN.
        """
        return False

    def add_stretch(self, rows: Array, weights: Array) -> Array:
        """With a memory: add the next slots' rows, gaps and all, and return what `scores` takes."""
        raise TypeError(f"{type(self).__name__} has no memory")

    def interrupt(self) -> None:
        """The next rows are of another recording, and follow no others."""
        return  # Without a memory there is nothing to forget.

    def linear_model(self, members: Sequence[str], latest: Array) -> LinearModel | None:
        """What predicts when readings are missing: by default, the moments of the latest rows."""
        if len(latest) == 0:
            return None
        moments = Moments(len(members))
        moments.add(latest.astype(float))
        return LinearModel.without_memory(members, moments, len(latest))

    @classmethod
    def agreed(cls, linear: LinearModel, values: Values) -> LinearModel:
        """A `linear_model` with whatever the consensus has to say about it."""
        return linear

    def context(self) -> dict[Parameter, float]:
        """What `predict` needs of the members' own parameters, as these rows show them."""
        return {}

    def discount(self, factor: float) -> None:
        """Multiply the weight of the data so far. Only a half-life needs it."""
        raise NotImplementedError(f"{type(self).__name__} has no discount(), so no half-life")

    def room(self) -> int:
        """How many rows may be added before asking again. Zero asks for `fold`."""
        return sys.maxsize

    def fold(self, theta: Array) -> None:
        """Shrink a summary that has no room left, given the current estimate."""
        return None

    def state(self) -> dict[str, Array]:
        """The summary as named arrays. Only checkpoints need it."""
        raise NotImplementedError(f"{type(self).__name__} has no state(), so no checkpoints")

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back what `state` gave. Raise `ValueError` or `KeyError` if it does not fit."""
        raise NotImplementedError(f"{type(self).__name__} has no restore(), so no checkpoints")


def parameters_of(family: type[Family], network: Network) -> tuple[Parameter, ...]:
    """Every parameter once: the sensors' own, kind by kind, then the terms' in their order."""
    found = dict.fromkeys(
        parameter
        for sensor in network.sensors
        for parameter in family(network.neighbourhood(sensor)).parameters
    )
    kinds = list(dict.fromkeys(parameter.kind for parameter in found))
    place = {term: index for index, term in enumerate(network.terms)}

    def order(parameter: Parameter) -> tuple[int, int]:
        term_place = place.get(parameter.sensors, -1)  # A sensor's own parameter names no term.
        return term_place, kinds.index(parameter.kind)

    return tuple(sorted(found, key=order))


def kinds_of(family: type[Family]) -> Mapping[str, tuple[int, float]]:
    """The family's `kinds`, declared or not."""
    if family.kinds:
        return family.kinds
    found = family(Neighbourhood("a", (("a", "b"), ("a", "c")))).parameters
    own = {parameter.kind for parameter in found if len(parameter.sensors) == 1}
    shared = {parameter.kind for parameter in found if len(parameter.sensors) > 1}
    kinds = {}
    for parameter in found:
        fewest = 1 if parameter.kind in own else 2
        most = math.inf if parameter.kind in shared else 1
        kinds[parameter.kind] = (fewest, most)
    return kinds


def coded(family: type[Family], values: Array, threshold: float = math.nan) -> Array:
    """One sensor's readings as the family models them, with NaN for those that it cannot use."""
    values = family.code_readings(values, threshold)
    return np.where(family.valid_readings(values), values, np.nan)


def takes_any_number(family: type[Family]) -> bool:
    """Whether it neither codes nor checks its readings."""
    hooks = ("code_readings", "valid_readings")
    return all(getattr_static(family, hook) is getattr_static(Family, hook) for hook in hooks)


def invalid_cause(family: type[Family]) -> str:
    """The counter of the readings that are not valid."""
    return "not-binary" if family.binary else "not-valid"


def keyed(values: Values) -> dict[Parameter, float]:
    """The finite entries of `values`, found by `Parameter.key`."""
    return {p.key: value for p, value in values.items() if math.isfinite(value)}


def restored(
    state: Mapping[str, Array], name: str, shape: tuple[int, ...], *, gaps: bool = False
) -> Array:
    """The array `name` of a saved state, checked.

    A -1 in `shape` stands for any length. With `gaps` it may hold NaN.
    """
    array = state[name]
    if not (_has_shape(array, shape) and _holds_numbers(array, gaps)):
        raise ValueError(f"the array {name!r} has the wrong shape or is not finite")
    return array


def _has_shape(array: Array, shape: tuple[int, ...]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(wanted in (-1, size) for wanted, size in zip(shape, array.shape, strict=True))


def _holds_numbers(array: Array, gaps: bool) -> bool:
    if array.dtype.kind not in "biuf":  # Booleans, signed and unsigned integers, and floats.
        return False
    if gaps:
        return not np.isinf(array).any()
    return bool(np.isfinite(array).all())


def within(state: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays of a state whose names have a prefix, without it."""
    return {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}


def prefixed(state: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The inverse of `within`."""
    return {prefix + name: array for name, array in state.items()}
