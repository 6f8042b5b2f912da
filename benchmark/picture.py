"""Draws the README's picture from the results of `pl-consensus demo`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from pl_consensus.report.events import event_figure


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "pl_consensus", "demo", "--out", folder], check=True)
        events = json.loads(Path(folder, "summary.json").read_text())["events"]["worst"]
    figure = event_figure(events)
    figure.set_figheight(3)
    for axes in figure.axes:
        axes.set(xlabel="minute", ylabel="°C")
    figure.savefig(Path(__file__).parents[1] / "docs/img/faults.png", dpi=110)


if __name__ == "__main__":
    main()
