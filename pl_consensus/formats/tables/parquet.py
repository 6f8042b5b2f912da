"""A Parquet file, as CSV."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.formats.libraries import require
from pl_consensus.limits import MAX_COLUMNS, MAX_TABLE_BYTES, unpacked_limit
from pl_consensus.signals.cells import some

SUFFIXES = (".parquet", ".pq")
_CELLS_AT_ONCE = 1 << 19
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def parquet_as_csv(path: Path, target: Path) -> list[str]:
    """Write the columns that hold one value in a row. Returns notes."""
    require("pyarrow")
    import pyarrow.csv
    import pyarrow.parquet

    limit = min(MAX_TABLE_BYTES, unpacked_limit(path.stat().st_size))
    try:
        with pyarrow.parquet.ParquetFile(path) as file, target.open("wb") as text:
            fields = list(file.schema_arrow)
            if len(fields) > MAX_COLUMNS or file.metadata.num_rows * len(fields) > limit:
                raise InputError(f"{path}: it unpacks to over the limit")
            aside = [f.name for f in fields if f.type.num_fields or "binary" in str(f.type)]
            names = [field.name for field in fields if field.name not in aside]
            for batch in file.iter_batches(_CELLS_AT_ONCE // max(1, len(names)), columns=names):
                options = pyarrow.csv.WriteOptions(include_header=not text.tell())
                pyarrow.csv.write_csv(_plain(batch), text, options)
                if text.tell() > limit:
                    raise InputError(f"{path}: it unpacks to over the limit")
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as Parquet: {error}") from None
    return [f"{path}: left aside, as they hold lists or bytes: {some(aside)}"] if aside else []


def _plain(batch: Any) -> Any:
    """With durations in seconds, and without the name that pandas makes up for its index."""
    import pyarrow

    columns = [
        column.cast("int64").to_numpy(zero_copy_only=False) / _PER_SECOND[column.type.unit]
        if pyarrow.types.is_duration(column.type)
        else column
        for column in batch.columns
    ]
    names = ["" if name.startswith("__index_level_") else name for name in batch.schema.names]
    return pyarrow.table(columns, names=names)
