"""How the work on many sensors is handed out. The built-in `map` does it in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Like `map`, but it may do some of the work in a copy of this process.

    So `work` must return whatever it has changed, and no item may depend on another.
    """

    def __call__(
        self, work: Callable[[Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]: ...
