"""The library's `groups`: a label for each row, which names the recording that it is from."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from pl_consensus.errors import InputError
from pl_consensus.model.family import Array


class Groups:
    """The rows with one label are one recording, in the order in which they stand.

    Attributes:
        labels: each recording's, in the order of their first rows. Without groups it is `[None]`.
        places: each recording's index into the rows.
    """

    def __init__(self, groups: Any, row_count: int) -> None:
        self._row_count = row_count
        self.labels: list[Hashable] = [None]
        self.places: list[Array | slice] = [slice(None)]
        if groups is not None:
            rows_of = _rows_by_label(groups, row_count)
            self.labels = list(rows_of)
            self.places = [np.array(rows) for rows in rows_of.values()]

    def split(self, rows: Array) -> list[Array]:
        """Each recording's rows."""
        return [rows[places] for places in self.places]

    def join(self, parts: Iterable[Array]) -> Array:
        """The reverse of `split`."""
        if len(self.places) == 1:
            return next(iter(parts))
        order = np.argsort(np.concatenate(self.split(np.arange(self._row_count))))
        return np.concatenate(list(parts))[order]


def _rows_by_label(groups: Any, row_count: int) -> dict[Hashable, list[int]]:
    labels = np.asarray(groups, object)
    if labels.shape != (row_count,):
        raise InputError(
            f"groups must have one label for each of the {row_count} rows, "
            f"and has the shape {labels.shape}"
        )
    rows_of: dict[Hashable, list[int]] = {}
    for row, label in enumerate(labels):
        if not _is_label(label):
            raise InputError(f"groups has no label for row {row}, but {label!r}")
        rows_of.setdefault(label, []).append(row)
    return rows_of


def _is_label(label: object) -> bool:
    """None is no label, nor is anything that differs from itself, like NaN."""
    try:
        return label is not None and isinstance(label, Hashable) and bool(label == label)
    except TypeError:  # pandas.NA refuses to be true or false.
        return False
