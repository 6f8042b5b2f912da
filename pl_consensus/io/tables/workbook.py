"""A sheet of an `.xlsx` workbook, as CSV."""

from __future__ import annotations

import csv
import importlib.util
import itertools
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_COLUMNS, unpacked_limit
from pl_consensus.text.cells import is_number, some

SUFFIXES = (".xlsx", ".xlsm")
_MOST_ROWS = 1 << 20


def sheet_as_csv(path: Path, target: Path) -> list[str]:
    """Write the first visible sheet that has numbers, line for row. Returns notes."""
    if not importlib.util.find_spec("openpyxl"):
        raise InputError(f"{path}: workbooks need the openpyxl library: pip install openpyxl")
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
                used = next((sheet for sheet in sheets if _write(sheet, target)), None)
    except (InputError, OSError):
        raise
    except Exception as error:  # Damage makes the XML and zip readers raise almost anything.
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    if used is None:
        raise InputError(
            f"{path}: no sheet has numbers. Formulas count once a program has saved their results"
        )
    others = [sheet.title for sheet in sheets if sheet is not used]
    return [f"{path}: read the sheet {used.title!r}, and not {some(others)}"] * bool(others)


def _write(sheet: Any, target: Path) -> bool:
    """Returns whether it has a number."""
    numbers, width = False, 0
    sheet.reset_dimensions()
    with target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
            cells = [
                "" if cell is None else str(cell).replace("\n", " ")
                for cell in row[: MAX_COLUMNS + 1]
            ]
            numbers = numbers or any(map(is_number, cells))
            width = max(width, len(cells))
            writer.writerow(cells + [""] * (width - len(cells)))
    return numbers
