"""Faults injected into held-out wind records: how many are found, how soon, and who is blamed.

The model learns from the first three quarters. In the rest, each fault is put into each station in
turn for 60 days, at every 60th day. A fault is detected if an alarm begins in those days, at any
sensor. The z-score baselines judge each sensor by its own mean and spread alone, and their
thresholds are set to give the same false alarms as ours on the clean days.
"""

import itertools
from collections.abc import Callable

from common import fit, print_table, real_data  # isort: skip

import numpy as np
from scipy.signal import lfilter

from pl_consensus.estimation import surprise
from pl_consensus.estimation.local_model import local_models
from pl_consensus.estimation.network_prediction import NetworkPredictor
from pl_consensus.model.family import Array
from pl_consensus.model.gaussian import Gaussian

DAYS = 60
Detector = Callable[[Array], Array]
FAULTS: dict[str, Callable[[Array, float, np.random.Generator], Array]] = {
    "stuck": lambda x, spread, rng: np.full(len(x), x[0]),
    "offset of 1 sd": lambda x, spread, rng: x + spread * rng.choice([-1, 1]),
    "noise of 1 sd": lambda x, spread, rng: x + rng.normal(0, spread, len(x)),
}


def trials(detect: Detector, test: Array, spreads: Array, fault: str) -> list[str]:
    rng, clean, delays, right, count = np.random.default_rng(0), detect(test), [], [], 0
    for start, sensor in itertools.product(
        range(DAYS, len(test) - DAYS, DAYS), range(len(spreads))
    ):
        rows, during = test[: start + DAYS].copy(), slice(start, start + DAYS)
        rows[during, sensor] = FAULTS[fault](rows[during, sensor], spreads[sensor], rng)
        # An alarm that the clean data raise as well is no detection.
        alarms = detect(rows)[during] & ~clean[during]
        count += 1
        if alarms.any():
            delays.append(alarms.any(axis=1).argmax() + 1)
            right.append(
                alarms[delays[-1] - 1].tolist() == [s == sensor for s in range(len(spreads))]
            )
    found = [f"{np.median(delays):.0f}", f"{np.mean(right):.1%}"] if delays else ["", ""]
    return [f"{len(delays) / count:.1%} of {count}", *found, f"{clean.mean():.2%}"]


def main() -> None:
    network, rows = real_data("wind/speed.csv")
    train, test = rows[: 3 * len(rows) // 4], rows[3 * len(rows) // 4 :]
    models = local_models(Gaussian, network, fit("gaussian", network, train), {})
    mean, spreads = train.mean(axis=0), train.std(axis=0)

    def ours(rows: Array) -> Array:
        return NetworkPredictor(Gaussian, network, [models]).judge(rows)[1]

    def matched(statistic: Detector) -> Detector:
        threshold = np.quantile(statistic(test), 1 - ours(test).mean())
        return lambda rows: statistic(rows) > threshold

    def lasting(rows: Array) -> Array:
        return np.array([surprise.Lasting().update(z) for z in ((rows - mean) / spreads).T]).T

    def averaged(rows: Array) -> Array:
        share = 1 / surprise.MEMORY
        return np.abs(lfilter([share], [1, share - 1], (rows - mean) / spreads, axis=0))

    detectors = {
        "neighbours' prediction": ours,
        "z-score": matched(lambda rows: np.abs(rows - mean) / spreads),
        "z-score, lasting": matched(lasting),
        "z-score, moving mean": matched(averaged),
    }
    print_table(
        ["fault", "detector", "detected", "median delay, days", "right sensor", "false alarms"],
        (
            [fault, name, *trials(detect, test, spreads, fault)]
            for fault, (name, detect) in itertools.product(FAULTS, detectors.items())
        ),
    )
    print(f"\nfalse alarms on the training days: {ours(train).mean():.2%}")


if __name__ == "__main__":
    main()
