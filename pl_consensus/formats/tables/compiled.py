"""Reads a run of plain lines with Arrow's CSV parser, which rounds exactly as `float` does."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from pl_consensus.formats.recording import Floats
from pl_consensus.formats.tables.header import Header
from pl_consensus.limits import MAX_MAGNITUDE
from pl_consensus.signals.cells import MISSING_MARKS


class CompiledReader:
    """Takes the columns `numeric` as numbers and `texts` as they are. Raises `ImportError`."""

    def __init__(
        self, header: Header, numeric: Sequence[int], texts: Sequence[int], marks: Sequence[str]
    ) -> None:
        import pyarrow.csv

        self._arrow, self._count = pyarrow, len(numeric)
        names = list(map(str, range(len(header.names))))
        self._layout = {
            "read_options": pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=1 << 24
            ),
            "parse_options": pyarrow.csv.ParseOptions(
                delimiter=header.delimiter, ignore_empty_lines=False
            ),
        }
        types = dict.fromkeys(numeric, "float64") | dict.fromkeys(texts, "string")
        # The user's own marks are left to the careful reader, which notes that they were met.
        words = MISSING_MARKS.difference(mark.strip().lower() for mark in marks)
        self._conversion = pyarrow.csv.ConvertOptions(
            include_columns=[names[index] for index in (*numeric, *texts)],
            column_types={names[i]: pyarrow.type_for_alias(kind) for i, kind in types.items()},
            null_values=[spelling for word in words for spelling in (word, word.upper())],
        )

    def read(self, text: str, decimal: str) -> tuple[Floats, list[list[str]]] | None:
        """The numbers (rows, numeric) and the other columns. None: a cell needs a closer look."""
        if "(" in text:  # Arrow takes nan(anything) for a number.
            return None
        self._conversion.decimal_point = decimal
        with contextlib.suppress(self._arrow.ArrowException, UnicodeError):
            table = self._arrow.csv.read_csv(
                self._arrow.py_buffer(text.encode()),
                convert_options=self._conversion,
                memory_pool=self._arrow.system_memory_pool(),
                **self._layout,
            )
            (batch,) = table.to_batches()
            numbers = batch.select(range(self._count)).to_tensor(null_to_nan=True, row_major=False)
            if not (np.abs(values := numbers.to_numpy().copy("F")) > MAX_MAGNITUDE).any():
                return values, [column.to_pylist() for column in batch.columns[self._count :]]
        return None
