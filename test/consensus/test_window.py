"""The latest rows of a stream."""

import copy
import tracemalloc

import numpy as np
import pytest

from pl_consensus.consensus.window import Window


def filled(size, count, batch):
    slots = np.arange(count)
    rows = np.column_stack([slots, -slots]).astype(float)
    window = Window(size, 2, float)
    for begin in range(0, count, batch):
        window.add(slots[begin : begin + batch], rows[begin : begin + batch])
    return window


@pytest.mark.parametrize("batch", [1, 7, 105, 500])
@pytest.mark.parametrize("count", [60, 105, 1000])
def test_it_gives_the_latest_rows_however_they_came(count, batch):
    slots, rows = filled(100, count, batch).arrivals()
    latest = list(range(count))[-100:]
    assert slots.tolist() == latest
    assert rows.tolist() == [[slot, -slot] for slot in latest]


def test_a_copy_that_has_been_read_still_shares_the_rows():
    twin = copy.copy(filled(8192, 8000, 1000))
    tracemalloc.start()
    try:
        size = twin.arrivals()[1].nbytes
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < size / 10
