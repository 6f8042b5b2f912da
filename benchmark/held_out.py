"""Every method on real readings: learn from three quarters, and predict each sensor in the rest.

Without consensus, each sensor makes its own least squares fit to its neighbours. The two ends of
an edge then differ, and the last line says by how much: the median, over the coupling's size.
"""

import warnings
from collections.abc import Iterator

from common import print_table, real_data  # isort: skip

import numpy as np
import pandas as pd

from pl_consensus import Consensus
from pl_consensus.consensus.options import METHODS
from pl_consensus.model.gaussian import Gaussian


def column(name: str) -> Iterator[list[str]]:
    network, rows = real_data(name)
    table, cut = pd.DataFrame(rows, columns=network.sensors), 3 * len(rows) // 4
    train, test = table[:cut], table[cut:]

    def rmse(predicted: pd.DataFrame) -> str:
        return f"{np.sqrt(np.mean((predicted - test).to_numpy() ** 2)):.3f}"

    for method in METHODS:
        model = Consensus(network.terms, model="gaussian", method=method).fit(train)
        valid = Gaussian.is_distribution({e.parameter: e.value for e in model.estimates_})
        yield [rmse(model.predict(test)), "yes" if valid else "no"]
    predicted, ends, centred = test.copy(), {}, train - train.mean()
    for sensor in network.sensors:
        others = list(network.neighbourhood(sensor).neighbours)
        slopes, squares, *_ = np.linalg.lstsq(centred[others], centred[sensor], rcond=None)
        predicted[sensor] = train[sensor].mean() + (test - train.mean())[others] @ slopes
        ends |= {
            (sensor, o): slope * cut / squares[0] for o, slope in zip(others, slopes, strict=True)
        }
    yield [rmse(predicted), ""]
    pairs = np.array([(ends[a, b], ends[b, a]) for a, b in network.terms])
    yield [f"{np.median(np.ptp(pairs, axis=1) / np.abs(pairs).mean(axis=1)):.0%}", ""]


def main() -> None:
    warnings.simplefilter("ignore")
    labels = [*(f"`{m}`" for m in METHODS), "each sensor's own least squares", "its ends differ by"]
    lines = zip(labels, column("wind/speed.csv"), column("intel/temperature.csv"), strict=True)
    print_table(["method", "wind", "valid", "intel", "valid"], ([a, *b, *c] for a, b, c in lines))


if __name__ == "__main__":
    main()
