"""Peak memory of `pl-consensus fit --model dynamic` on 100,000 rows and on ten times as many.

Six sensors have 1% of their readings missing, and both runs write predictions and fill the gaps.
"""

import sys
import tempfile
from pathlib import Path

from common import print_table, timed  # isort: skip

import numpy as np

from pl_consensus.model.dynamic import Dynamic
from pl_consensus.model.topologies import generate


def peak_megabytes(count: int, folder: Path) -> float:
    network, rng = generate("grid:2x3"), np.random.default_rng(0)
    draw = Dynamic.sampler(network.sensors, Dynamic.random_model(network, rng, 0.5, 0.5))
    table = folder / "data.csv"
    with table.open("w") as file:
        file.write(",".join(network.sensors) + "\n")
        for _ in range(count // 10_000):
            rows = draw(10_000, rng)
            np.savetxt(file, np.where(rng.random(rows.shape) < 0.01, np.nan, rows), "%.4f", ",")
    flags = ["--graph", "grid:2x3", "--model", "dynamic", "--predictions", "true"]
    _, megabytes = timed([sys.executable, "-m", "pl_consensus", "fit", table, *flags])
    return megabytes


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (peak_megabytes(count, Path(folder)) for count in (100_000, 1_000_000))
    print_table(["100,000 rows, MB", "1,000,000", "ratio"], [[short, long, f"{long / short:.3f}"]])


if __name__ == "__main__":
    main()
