"""The moments of many overlapping sets of a table's columns, in one pass over the table."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, transposed
from pl_consensus.model.moments import Moments

# These are round figures. They change the speed, and no result beyond its rounding.
# Up to this many columns, one product of the whole table beats a small product for each group.
_WIDEST_PRODUCT = 192
# Cells in one block of that product: 1 MB of doubles, which stays in the cache.
_CELLS_IN_CACHE = 1 << 17
# Columns in a group. A wider one needs fewer calls, and works out more pairs that no set has.
_WIDEST_GROUP = 32
# Rows in one block of a group's product: 256 kB at that width.
_ROWS_PER_GROUP = 1000
# Rows, spread over the table, that show the columns' ranges and most tables with gaps.
_ROWS_TO_GLANCE_AT = 64
# A column is shifted if it lies this many of its ranges from zero. Nearer, cancellation costs its
# squares only two or three digits.
_FAR_FROM_ZERO = 4


class _Group(NamedTuple):
    """Sets that share one matrix product: their columns in order, and the sets' indices."""

    columns: list[int]
    sets: list[int]


def add_columns(targets: Sequence[Moments], sets: Sequence[Sequence[int]], rows: Array) -> bool:
    """Add `rows[:, sets[k]]` to `targets[k]` for every k, sharing the work between them.

    Does nothing, and returns False, if a reading is missing.
    """
    stride = max(1, len(rows) // _ROWS_TO_GLANCE_AT)
    glance = rows[::stride]
    if np.isnan(glance).any():
        return False
    # Subtracting an origin costs a pass, which only readings far from zero need.
    is_far = np.abs(rows[0]) > _FAR_FROM_ZERO * np.ptp(glance, axis=0)
    origin = np.where(is_far, rows[0], 0)

    width = rows.shape[1]
    if width <= _WIDEST_PRODUCT:
        groups = [_Group(list(range(width)), list(range(len(sets))))]
        sums, products = _products_of_all(rows, origin)
    else:
        groups = list(_groups(sets))
        sums, products = _products_of_groups(rows, origin, groups)
    if np.isnan(sums).any():
        return False

    for group, product in zip(groups, products, strict=True):
        for index in group.sets:
            columns = np.array(sets[index])
            places = np.searchsorted(group.columns, columns)
            squares = product[places[:, None], places]
            targets[index].merge(len(rows), origin[columns], sums[columns], squares)
    return True


def _shifted_blocks(rows: Array, origin: Array, size: int) -> Iterator[Array]:
    """The rows less the origin, as floats, so many at a time."""
    for begin in range(0, len(rows), size):
        block = rows[begin : begin + size].astype(float, copy=False)
        if origin.any():
            block = block - origin
        yield block


def _products_of_all(rows: Array, origin: Array) -> tuple[Array, list[Array]]:
    """With X the rows (n, p) less the origin: its columns' sums (p,), and X'X as the only group."""
    width = rows.shape[1]
    block_size = _CELLS_IN_CACHE // width
    ones = np.ones(block_size)  # A product with these is quicker than `sum`.
    sums = np.zeros(width)
    product = np.zeros((width, width))
    for block in _shifted_blocks(rows, origin, block_size):
        sums += ones[: len(block)] @ block
        product += block.T @ block
    return sums, [product]


def _products_of_groups(
    rows: Array, origin: Array, groups: Sequence[_Group]
) -> tuple[Array, list[Array]]:
    """The same, with an X'X for the columns of each group."""
    ones = np.ones(_ROWS_PER_GROUP)
    sums = np.zeros(rows.shape[1])
    products = [np.zeros((len(group.columns), len(group.columns))) for group in groups]
    for block in _shifted_blocks(rows, origin, _ROWS_PER_GROUP):
        sums += ones[: len(block)] @ block
        by_column = transposed(block, float)
        for group, product in zip(groups, products, strict=True):
            columns = by_column[group.columns]
            product += columns @ columns.T
    return sums, products


def _groups(sets: Sequence[Sequence[int]]) -> Iterator[_Group]:
    """Join overlapping sets. Each is a neighbourhood, whose first column is its own sensor's.

    A group starts from the largest set that is left, and takes in its neighbours' sets, breadth
    first, as long as they fit.
    """
    set_of_sensor = {columns[0]: index for index, columns in enumerate(sets)}
    ungrouped = set(range(len(sets)))
    largest_first = sorted(ungrouped, key=lambda index: -len(sets[index]))
    for seed in largest_first:
        if seed not in ungrouped:
            continue
        widest = max(_WIDEST_GROUP, len(sets[seed]))
        columns: set[int] = set()
        grouped = []
        queue = deque([seed])
        while queue:
            index = queue.popleft()
            if index in ungrouped and len(columns.union(sets[index])) <= widest:
                columns.update(sets[index])
                ungrouped.remove(index)
                grouped.append(index)
                queue.extend(set_of_sensor[c] for c in sets[index] if c in set_of_sensor)
        yield _Group(sorted(columns), grouped)
