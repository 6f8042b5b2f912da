"""Progress of long work on standard error: a bar in a terminal, or a line now and then."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LINE_PERIOD = 10.0


@contextmanager
def progress_bar(title: str, *, unit: str = "") -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the work done and the total (0 if not known).

    Work that ends within a second shows nothing.
    """
    live, began = sys.stderr.isatty(), time.monotonic()
    due = began + _LINE_PERIOD / 5
    bar: Any = None

    def advance(done: int, total: int) -> None:
        nonlocal due, bar
        if live and time.monotonic() > began + 1:
            from tqdm import tqdm

            if bar is None:
                bar = tqdm(desc=title, unit=unit, unit_scale=True, initial=done, leave=False)
            bar.total = total or None
            bar.update(done - bar.n)
        elif not live and time.monotonic() > due:
            due = time.monotonic() + _LINE_PERIOD
            print(
                f"{title}: {f'{done / total:.0%}' if total else done}", file=sys.stderr, flush=True
            )

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
