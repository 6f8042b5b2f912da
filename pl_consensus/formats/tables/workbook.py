"""A sheet of an `.xlsx` workbook, as CSV."""

from __future__ import annotations

import csv
import itertools
import warnings
import zipfile
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.formats.libraries import require
from pl_consensus.limits import MAX_COLUMNS, unpacked_limit
from pl_consensus.signals.cells import is_number, some

SUFFIXES = (".xlsx", ".xlsm")
_MOST_ROWS = 1 << 20
# A sheet with under this share of another's numbers is a cover or a summary. A round figure.
_COVER = 0.1


def sheet_as_csv(path: Path, target: Path) -> list[str]:
    """Write the first visible sheet that is no mere cover, line for row. Returns notes."""
    require("openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > unpacked_limit(
                path.stat().st_size
            ):
                raise InputError(f"{path}: it unpacks to over the limit: save the sheet as CSV")
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                files = [target.with_name(str(index)) for index in range(len(sheets))]
                counts = list(map(_write, sheets, files))
    except (InputError, OSError):
        raise
    except Exception as error:  # Damage makes the XML and zip readers raise almost anything.
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    if not any(counts):
        raise InputError(
            f"{path}: no sheet has numbers. Formulas count once a program has saved their results"
        )
    used = next(index for index, count in enumerate(counts) if count >= _COVER * max(counts))
    files[used].rename(target)
    others = [sheet.title for sheet in sheets]
    title = others.pop(used)
    return [f"{path}: read the sheet {title!r}, and not {some(others)}"] if others else []


def _write(sheet: Any, target: Path) -> int:
    """Returns how many numbers it has."""
    numbers = 0
    width = 0
    sheet.reset_dimensions()
    with target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
            cells = list(map(_text, row[: MAX_COLUMNS + 1]))
            numbers += sum(map(is_number, cells))
            width = max(width, len(cells))
            writer.writerow(cells + [""] * (width - len(cells)))
    return numbers


def _text(cell: object) -> str:
    """A duration of over a day may come as a date in 1900, from which spreadsheets count."""
    if isinstance(cell, datetime) and cell.year == 1900:
        from openpyxl.utils.datetime import to_excel

        cell = timedelta(milliseconds=round(to_excel(cell) * 86_400_000))
    return "" if cell is None else str(cell).replace("\n", " ")
