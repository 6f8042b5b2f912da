"""False events on clean simulations, beside the rate that the thresholds aim at.

Six sensors on a 2 by 3 grid read one signal, each with noise of its own. The signal is a Gaussian
autoregression with a standard deviation of 1 and a memory of 20 rows. With noise of scale 0.1 the
neighbours explain a sensor, so that it can be suspect. With 1 they hardly do. The noise is one of:

- Gaussian;
- heavy-tailed: Student's t with 3 degrees of freedom;
- changing: Gaussian, with a size that wanders at each sensor. The logarithm of the size has a
  standard deviation of 0.4 and a memory of 200 rows, so it spans a factor of about 5.

A frozen `Consensus` learns from a history, and judges the 10,000 rows that follow. From a cold
start, each sensor runs a `Watchdog` on its neighbourhood as a node does, and learns while it
judges 10,000 rows. The nodes' messages are left out. Events are counted as lines of `events.csv`,
and each figure is a mean over independent simulations, with its standard error.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from functools import partial

from common import print_table  # isort: skip

import numpy as np
import pandas as pd

from pl_consensus import Consensus
from pl_consensus.model.family import Array
from pl_consensus.model.topologies import generate
from pl_consensus.protocol.setup import Setup
from pl_consensus.watchdog.events import EventBook, EventLog
from pl_consensus.watchdog.learning.calibration import ROWS_TO_A_FALSE_EVENT
from pl_consensus.watchdog.learning.online import OnlineLearner
from pl_consensus.watchdog.verdicts import SUSPECT_NAMES

GRAPH = "grid:2x3"
NETWORK = generate(GRAPH)
JUDGED_ROWS = 10_000
HISTORIES = (500, 3000)
NOISE_SCALES = (0.1, 1.0)
SIGNAL_MEMORY = 20
SIZE_MEMORY = 200
LOG_SIZE_DEVIATION = 0.4

Shape = tuple[int, int]
#: From a number of rows to a table of so many.
Simulation = Callable[[int], pd.DataFrame]


def autoregression(shape: Shape, memory: float, rng: np.random.Generator) -> Array:
    """Stationary columns of variance 1, whose correlation falls to 1/e in `memory` rows."""
    kept = np.exp(-1 / memory)
    series = rng.normal(size=shape)
    series[1:] *= np.sqrt(1 - kept**2)
    for row in range(1, len(series)):
        series[row] += kept * series[row - 1]
    return series


def changing_noise(shape: Shape, rng: np.random.Generator) -> Array:
    sizes = np.exp(LOG_SIZE_DEVIATION * autoregression(shape, SIZE_MEMORY, rng))
    return sizes * rng.normal(size=shape)


NOISES: dict[str, Callable[[Shape, np.random.Generator], Array]] = {
    "Gaussian": lambda shape, rng: rng.normal(size=shape),
    "heavy-tailed": lambda shape, rng: rng.standard_t(3, shape),
    "changing": changing_noise,
}


def simulate(noise: str, scale: float, seed: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    signal = autoregression((rows, 1), SIGNAL_MEMORY, rng)
    readings = signal + scale * NOISES[noise]((rows, len(NETWORK.sensors)), rng)
    return pd.DataFrame(readings, columns=NETWORK.sensors)


def frozen(history: int, simulation: Simulation) -> list[str]:
    """The kind of each event in rows that the model has not seen."""
    table = simulation(history + JUDGED_ROWS)
    model = Consensus(GRAPH, model="dynamic").fit(table[:history])
    return [event.fault for event in model.events(table[history:])]


def cold_start(simulation: Simulation) -> list[str]:
    """The kind of each event that a sensor raises about itself, from its first row on."""
    table = simulation(JUDGED_ROWS)
    book = EventBook()
    # An event's plot needs readings, predictions and spreads, and counting it does not.
    no_plot = np.full((3, len(table)), np.nan)
    for sensor in NETWORK.sensors:
        members = NETWORK.neighbourhood(sensor).members
        watchdog = Setup(NETWORK.neighbourhood(sensor), "gaussian").new_watchdog()
        learner = OnlineLearner(watchdog, None, binary=False, half_life=0)
        alarms = learner.detect_and_learn(table[list(members)].to_numpy()).alarms
        own = alarms.at((slice(None), members.index(sensor)))
        for span in EventLog(sensor, members).update(0, own, no_plot):
            book.note(span)
    return [span.fault for span in book.spans()]


WATCHERS: dict[str, Callable[[Simulation], list[str]]] = {
    **{f"frozen after {rows:,} rows": partial(frozen, rows) for rows in HISTORIES},
    "learning from a cold start": cold_start,
}


def lines(simulations: int) -> Iterator[list[str]]:
    sensors = len(NETWORK.sensors)
    for noise, scale in itertools.product(NOISES, NOISE_SCALES):
        cells = [noise, f"{scale:g}", f"{JUDGED_ROWS / ROWS_TO_A_FALSE_EVENT:g}"]
        for watch in WATCHERS.values():
            runs = [watch(partial(simulate, noise, scale, seed)) for seed in range(simulations)]
            rates = np.array([len(kinds) for kinds in runs]) / sensors
            error = rates.std(ddof=1) / np.sqrt(simulations)
            suspects = [sum(kind in SUSPECT_NAMES for kind in kinds) for kinds in runs]
            cells.append(f"{rates.mean():.2f} ± {error:.2f} ({np.mean(suspects) / sensors:.2f})")
        yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=8, help="for each figure, at least 2")
    simulations = parser.parse_args().simulations
    print_table(["noise", "scale", "stated rate", *WATCHERS], lines(simulations))
    print(f"\nFalse events for each sensor in {JUDGED_ROWS:,} rows (those that make it suspect).")


if __name__ == "__main__":
    main()
