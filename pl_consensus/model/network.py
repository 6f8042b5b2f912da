"""Who is next to whom, and the part of that which one sensor knows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_DEGREE, MAX_NAME_LENGTH, MAX_SENSORS, MAX_TERMS_PER_SENSOR

Term = tuple[str, ...]
SEPARATOR = "|"


class Parameter(NamedTuple):
    """One number of the model, owned by the sensors that it names (the paper's alpha)."""

    kind: str
    sensors: Term

    @property
    def label(self) -> str:
        """The sensors as they stand in files and messages: `a|b`."""
        return SEPARATOR.join(self.sensors)

    @property
    def key(self) -> Parameter:
        """The same parameter however its sensors were ordered."""
        if len(self.sensors) == 1:
            return self
        return Parameter(self.kind, tuple(sorted(self.sensors)))


def check_name(name: str) -> None:
    """Raise `InputError` unless `name` can name a sensor."""
    if not name.strip():
        raise InputError("a sensor name is empty")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"sensor name {name[:20]!r}... is over {MAX_NAME_LENGTH} characters long")
    if SEPARATOR in name:
        raise InputError(f"sensor name {name!r} holds '|', which joins names in results: rename it")
    if any(ord(character) < 32 for character in name):
        raise InputError(f"sensor name {name!r} holds a control character: rename it")


@dataclass(frozen=True)
class Neighbourhood:
    """A sensor and the terms that it is part of."""

    sensor: str
    terms: tuple[Term, ...]

    @cached_property
    def neighbours(self) -> tuple[str, ...]:
        """The other sensors of those terms, in order of first mention."""
        return tuple(dict.fromkeys(s for term in self.terms for s in term if s != self.sensor))

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The columns of this sensor's rows: itself, then its neighbours."""
        return (self.sensor, *self.neighbours)

    def without(self, absent: Collection[str]) -> Neighbourhood:
        """This neighbourhood less every term that needs an absent sensor."""
        kept = tuple(term for term in self.terms if not any(s in absent for s in term))
        return Neighbourhood(self.sensor, kept)


class Network:
    """Sensors, and the terms (edges, or larger tuples) that tie them together.

    A term listed twice, in any order, counts once and keeps its first spelling. Sensors that only
    `terms` mentions follow those of `sensors`.
    """

    def __init__(self, sensors: Iterable[str] = (), terms: Iterable[Iterable[str]] = ()) -> None:
        listed = list(sensors)
        twice = [name for name, count in Counter(listed).items() if count > 1]
        if twice:
            raise InputError(f"sensor {twice[0]!r} is listed twice")
        self._terms_of: dict[str, list[Term]] = {}
        for name in listed:
            self._admit(name)
        distinct: dict[frozenset[str], Term] = {}
        for term in map(tuple, terms):
            if len(term) < 2 or len(set(term)) < len(term):
                raise InputError(
                    f"the term {SEPARATOR.join(term)!r} must join two or more different sensors"
                )
            unordered = frozenset(term)
            if unordered not in distinct:
                distinct[unordered] = term
                self._attach(term)
        self.sensors: tuple[str, ...] = tuple(self._terms_of)
        self.terms: tuple[Term, ...] = tuple(distinct.values())
        for name in self.sensors:
            if len(self.neighbourhood(name).neighbours) > MAX_DEGREE:
                raise InputError(f"sensor {name!r} has over {MAX_DEGREE} neighbours, the limit")

    def _admit(self, name: str) -> list[Term]:
        """The list of a sensor's terms. A new sensor is checked, and gets an empty one."""
        if name not in self._terms_of:
            check_name(name)
            if len(self._terms_of) == MAX_SENSORS:
                raise InputError(f"the graph has over {MAX_SENSORS} sensors, the limit")
            self._terms_of[name] = []
        return self._terms_of[name]

    def _attach(self, term: Term) -> None:
        """Give a term to each of its sensors."""
        for name in term:
            terms = self._admit(name)
            terms.append(term)
            if len(terms) > MAX_TERMS_PER_SENSOR:
                raise InputError(
                    f"sensor {name!r} is over the limit of {MAX_DEGREE} neighbours "
                    f"and {MAX_TERMS_PER_SENSOR} terms"
                )

    def neighbourhood(self, sensor: str) -> Neighbourhood:
        """What `sensor` knows of the network."""
        return Neighbourhood(sensor, tuple(self._terms_of[sensor]))

    def without(self, absent: Collection[str]) -> Network:
        """This network less the absent sensors and their terms."""
        return Network(
            (s for s in self.sensors if s not in absent),
            (term for term in self.terms if not any(s in absent for s in term)),
        )

    def __repr__(self) -> str:
        return f"Network({len(self.sensors)} sensors, {len(self.terms)} terms)"
