"""`pl-consensus report`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pl_consensus.report.page import write_report


def main(arguments: argparse.Namespace) -> int:
    """Rebuild the page from a results folder."""
    print(write_report(Path(arguments.folder)))
    return 0
