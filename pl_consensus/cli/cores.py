"""A `Mapper` that shares long work with a forked copy of this process.

Threads would mostly wait for Python's lock. A fork needs nothing sent to it, and only its results
are pickled. The library never forks, since its process is somebody else's.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import pickle
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO

from pl_consensus.model.mapping import Item, Result

# Seconds. Less work than this does not pay for a fork, and for the memory that it then copies.
_WORTH_SHARING = 0.1
# An item's state is one of these, or else the place after its result's first byte in the file.
_FREE = 0
_TAKEN = -1


def on_two_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """The results in order. The first item's time shows whether the others are worth sharing."""
    waiting = list(items)
    if not waiting:
        return
    began = time.monotonic()
    first = work(waiting.pop(0))
    seconds_to_come = (time.monotonic() - began) * len(waiting)
    yield first
    # Elsewhere than on Linux, system libraries do not survive a fork.
    has_second_core = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    if has_second_core and len(waiting) > 1 and seconds_to_come > _WORTH_SHARING:
        yield from _shared(work, waiting)
    else:
        yield from map(work, waiting)


def _shared(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """We begin at the front and the helper at the back. What it fails to do, we do ourselves."""
    states = memoryview(mmap.mmap(-1, 8 * len(items))).cast("q")
    with tempfile.TemporaryFile() as file:
        done = 0
        with _helper(lambda: _work_backwards(work, items, states, file)):
            while done < len(items) and states[done] == _FREE:
                states[done] = _TAKEN
                yield work(items[done])
                done += 1
        for index in range(done, len(items)):
            if states[index] in (_FREE, _TAKEN):
                yield work(items[index])
            else:
                file.seek(states[index] - 1)
                yield pickle.load(file)


def _work_backwards(
    work: Callable[[Item], Result], items: Sequence[Item], states: memoryview, file: IO[bytes]
) -> None:
    """Both may take the item at which they meet, which does no harm. An orphan stops."""
    parent = os.getppid()
    for index in reversed(range(len(items))):
        if states[index] != _FREE or os.getppid() != parent:
            return
        states[index] = _TAKEN
        place = file.tell()
        pickle.dump(work(items[index]), file, pickle.HIGHEST_PROTOCOL)
        file.flush()
        states[index] = place + 1


@contextlib.contextmanager
def _helper(task: Callable[[], None]) -> Iterator[None]:
    """Run a task in a fork, if there can be one. It is waited for, or after an error killed."""
    try:
        # Python warns of other threads. Ours are idle, and the task needs none of their locks.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            child = os.fork()
    except OSError:
        yield
        return
    if not child:
        try:
            task()
        finally:
            os._exit(0)
    try:
        yield
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        os.waitpid(child, 0)
