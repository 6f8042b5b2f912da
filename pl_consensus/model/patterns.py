"""Weighted counts of -1/+1 rows, in memory that grows with the distinct rows alone."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.family import Array

_DENSE_WIDTH = 14
_PAIRED_WIDTH = 6
_MAX_PENDING_BATCHES = 64
_MAX_PENDING_ROWS = 1 << 14


def _tally(codes: Array, weights: Array | None, width: int) -> Array:
    size, half = 1 << width, len(codes) // 2
    if weights is not None or width > _PAIRED_WIDTH or half < size * size:
        return np.bincount(codes, weights, size)
    # Counting short codes two at a time halves the slowest loop of the whole fit.
    pairs = codes[:half].astype(np.uint16) * np.uint16(size) + codes[half : 2 * half]
    table = np.bincount(pairs, minlength=size * size).reshape(size, size)
    return table.sum(axis=0) + table.sum(axis=1) + np.bincount(codes[2 * half :], minlength=size)


class PatternCounts:
    """Each distinct row, packed into bits, with the total weight that it has been given."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._bytes = next((size for size in (1, 2, 4, 8) if 8 * size >= width), -(-width // 8))
        self._dtype = np.dtype(f"<u{self._bytes}" if width <= 64 else f"V{self._bytes}")
        self._codes: Array = np.empty(0, self._dtype)
        self._counts: Array = np.empty(0)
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
        crowded = self._pending_rows > max(_MAX_PENDING_ROWS, 4 * len(self._codes))
        if crowded or len(self._pending) > _MAX_PENDING_BATCHES:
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
        packed = self._codes.view(np.uint8).reshape(-1, self._bytes).T.copy()
        place = np.arange(self._width)
        bits = (packed[place >> 3] >> (place & 7).astype(np.uint8)[:, None]) & 1
        return 2 * bits.view(np.int8) - 1, self._counts

    def _encode(self, rows: Array) -> Array:
        if self._width > 64 or len(rows) < 512:
            packed = np.zeros((len(rows), self._bytes), np.uint8)
            packed[:, : -(-self._width // 8)] = np.packbits(rows > 0, axis=1, bitorder="little")
            return packed.view(self._dtype).ravel()
        codes = np.zeros(len(rows), self._dtype)
        for column in rows.T[::-1]:
            codes += codes
            codes += (column > 0).view(np.uint8)
        return codes

    def _flush(self) -> None:
        if not self._pending:
            return
        codes = np.concatenate(self._pending)
        self._pending, self._pending_rows = [], 0
        if self._width <= _DENSE_WIDTH:
            self._merge(codes, None)
        else:
            self._merge(*np.unique(codes, return_counts=True), distinct=True)

    def _merge(self, codes: Array, weights: Array | None, *, distinct: bool = False) -> None:
        if self._width <= _DENSE_WIDTH:
            dense = _tally(codes, weights, self._width).astype(float)
            dense[self._codes] += self._counts
            seen = np.flatnonzero(dense)
            self._codes, self._counts = seen.astype(self._dtype), dense[seen]
            return
        assert weights is not None
        if distinct and not len(self._codes):
            self._codes, self._counts = codes, weights.astype(float)
            return
        self._codes, where = np.unique(np.concatenate([self._codes, codes]), return_inverse=True)
        self._counts = np.bincount(where, np.concatenate([self._counts, weights]))
