"""Work on many sensors, shared between two cores."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from pl_consensus.model.mapping import Item, Result

# Only NumPy's and the kernels' loops run side by side, so this is for work on long series.
_THREADS = 2
# Results that may wait to be taken. It bounds their memory.
_AT_ONCE = 16
# With fewer rows, the threads mostly wait for each other.
_LEAST_ROWS = 2048


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], rows: int
) -> Iterator[Result]:
    """Like `map`, for work on so many rows. No two items may change the same thing."""
    if rows < _LEAST_ROWS:
        yield from map(work, items)
        return
    waiting = iter(items)
    with ThreadPoolExecutor(_THREADS) as pool:
        while some := list(islice(waiting, _AT_ONCE)):
            yield from pool.map(work, some)
