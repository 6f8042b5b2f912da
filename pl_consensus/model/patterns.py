"""Weighted counts of -1/+1 rows, in memory that grows with the distinct rows alone."""

from __future__ import annotations

import math

import numpy as np

from pl_consensus.model.family import Array

# These are round figures. They trade time against memory, and change no count.
# Up to this many bits, a counter for every possible code (128 kB) is quicker than sorting.
_DENSE_WIDTH = 14
# Up to this many bits, the counters for every pair of codes (32 kB) fit a processor's first cache.
_PAIRED_WIDTH = 6
# Batches and rows that may wait to be counted together, since each merge passes over all the codes.
_MAX_PENDING_BATCHES = 64
_MAX_PENDING_ROWS = 1 << 14
# More rows may wait where there are many codes already: this many for each.
_PENDING_ROWS_PER_CODE = 4
# From this many rows on, an operation for each column is quicker than `packbits` along the rows.
_ROWS_TO_ENCODE_BY_COLUMN = 512
# The bits of NumPy's widest integer. A longer code is a string of bytes.
_INTEGER_WIDTH = 64


def _tally(codes: Array, weights: Array | None, width: int) -> Array:
    """The total weight (2^width,) of every possible code."""
    size = 1 << width
    half = len(codes) // 2
    if weights is not None or width > _PAIRED_WIDTH or half < size * size:
        return np.bincount(codes, weights, size)
    # Counting short codes two at a time halves the slowest loop of the whole fit.
    firsts = codes[:half]
    seconds = codes[half : 2 * half]
    left_over = codes[2 * half :]
    pairs = firsts.astype(np.uint16) * np.uint16(size) + seconds
    table = np.bincount(pairs, minlength=size * size).reshape(size, size)
    return table.sum(axis=0) + table.sum(axis=1) + np.bincount(left_over, minlength=size)


def _code_type(width: int) -> np.dtype[np.generic]:
    """The smallest unsigned integer that has so many bits, or else a string of bytes."""
    for size in (1, 2, 4, 8):
        if width <= 8 * size:
            return np.dtype(f"<u{size}")
    return np.dtype(f"V{math.ceil(width / 8)}")


class PatternCounts:
    """Each distinct row as a code, with the total weight that it has been given.

    Bit i of a code is set where column i is +1.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._dtype = _code_type(width)
        self._codes: Array = np.empty(0, self._dtype)
        self._counts: Array = np.empty(0)
        # Batches of codes of weight 1 that are not counted yet.
        self._pending: list[Array] = []
        self._pending_rows = 0

    def add(self, rows: Array, weights: Array | None = None) -> None:
        """Count rows (n, width)."""
        codes = self._encode(rows)
        if weights is not None:
            self._merge(codes, weights)
            return
        self._pending.append(codes)
        self._pending_rows += len(codes)
        most_rows = max(_MAX_PENDING_ROWS, _PENDING_ROWS_PER_CODE * len(self._codes))
        if self._pending_rows > most_rows or len(self._pending) > _MAX_PENDING_BATCHES:
            self._flush()

    def discount(self, factor: float) -> None:
        """Multiply every count."""
        self._flush()
        self._counts = self._counts * factor

    def __len__(self) -> int:
        self._flush()
        return len(self._codes)

    def table(self) -> tuple[Array, Array]:
        """The distinct rows as int8 columns (width, K), and their counts (K,)."""
        self._flush()
        packed = self._codes.view(np.uint8).reshape(-1, self._dtype.itemsize).T.copy()
        byte_of_column, bit_of_column = np.divmod(np.arange(self._width), 8)
        shifts = bit_of_column.astype(np.uint8)[:, None]
        bits = (packed[byte_of_column] >> shifts) & 1
        return 2 * bits.view(np.int8) - 1, self._counts

    def _encode(self, rows: Array) -> Array:
        """The codes (n,) of rows (n, width)."""
        if self._width > _INTEGER_WIDTH or len(rows) < _ROWS_TO_ENCODE_BY_COLUMN:
            packed = np.packbits(rows > 0, axis=1, bitorder="little")
            padded = np.zeros((len(rows), self._dtype.itemsize), np.uint8)
            padded[:, : packed.shape[1]] = packed
            return padded.view(self._dtype).ravel()
        codes = np.zeros(len(rows), self._dtype)
        for column in rows.T[::-1]:
            codes += codes  # Shifts the bits so far up by one.
            codes += (column > 0).view(np.uint8)
        return codes

    def _flush(self) -> None:
        """Count the pending batches."""
        if not self._pending:
            return
        codes = np.concatenate(self._pending)
        self._pending = []
        self._pending_rows = 0
        if self._width <= _DENSE_WIDTH:
            self._merge_by_tally(codes, None)
            return
        distinct, counts = np.unique(codes, return_counts=True)
        if len(self._codes) == 0:
            self._codes = distinct
            self._counts = counts.astype(float)
        else:
            self._merge_by_sorting(distinct, counts)

    def _merge(self, codes: Array, weights: Array) -> None:
        if self._width <= _DENSE_WIDTH:
            self._merge_by_tally(codes, weights)
        else:
            self._merge_by_sorting(codes, weights)

    def _merge_by_tally(self, codes: Array, weights: Array | None) -> None:
        totals = _tally(codes, weights, self._width).astype(float)
        totals[self._codes] += self._counts
        seen = np.flatnonzero(totals)
        self._codes = seen.astype(self._dtype)
        self._counts = totals[seen]

    def _merge_by_sorting(self, codes: Array, weights: Array) -> None:
        all_codes = np.concatenate([self._codes, codes])
        all_weights = np.concatenate([self._counts, weights])
        self._codes, places = np.unique(all_codes, return_inverse=True)
        self._counts = np.bincount(places, all_weights)
