"""Large fleets through `pl-consensus run`: peak memory, and the end of a run with sensors killed.

Memory is the sum of every process's resident set, so shared libraries count once for each.
Arguments choose cases by the start of their names.
"""

import contextlib
import csv
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from common import print_table  # isort: skip

import psutil

from pl_consensus.consensus.options import DISTRIBUTED

KILLED = "killed halfway: 10 of 100, in 10 processes"
CASES = {
    **{
        f"100 {kind}, {method}": f"--graph {kind}:100 --method {method}"
        for kind in ("scale-free", "euclidean")
        for method in DISTRIBUTED
    },
    "100,000 samples, 100 scale-free, admm": "--graph scale-free:100 --samples 100000",
    "hub of 20, 200,000 samples": "--graph star:21 --sigma-pair 0.1 --samples 200000",
    "hub of 20, 2,000,000 samples": "--graph star:21 --sigma-pair 0.1 --samples 2000000",
    "dynamic, 100,000 samples": "--graph grid:2x3 --model dynamic --samples 100000",
    "dynamic, 1,000,000 samples": "--graph grid:2x3 --model dynamic --samples 1000000",
    "44 sensors in 44 processes": "--graph euclidean:44 --processes 44",
    "1,000 scale-free": "--graph scale-free:1000",
    KILLED: "--graph scale-free:100 --processes 10 --rate 50",
}


def table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def measure(name: str) -> list[object]:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pl_consensus", "run", *CASES[name].split(), "--out", out]
        began, peak, spared = time.monotonic(), 0, name != KILLED
        run = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                children = run.children()
                peak = max(peak, sum(process.memory_info().rss for process in [run, *children]))
                log = [] if spared else table(Path(out, "error.csv"))
                if log and int(log[-1]["samples"]) >= 5000:
                    next(child for child in children if "sensors_5" in child.cmdline()[-1]).kill()
                    spared = True
            time.sleep(0.1)
        rows = table(Path(out, "estimates.csv"))
    statuses = ", ".join(f"{n} {word}" for word, n in Counter(r["status"] for r in rows).items())
    filled = f"{sum(bool(row['estimate']) for row in rows)} of {len(rows)}"
    return [
        name,
        run.returncode,
        f"{time.monotonic() - began:.0f}",
        f"{peak / 1e6:,.0f}",
        filled,
        statuses,
    ]


if __name__ == "__main__":
    chosen = [name for name in CASES if name.startswith(tuple(sys.argv[1:]) or "")]
    print_table(
        ["fleet", "exit code", "seconds", "MB", "estimates", "status"], map(measure, chosen)
    )
