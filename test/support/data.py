"""Real and simulated data for the tests."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from pl_consensus.consensus.options import Options
from pl_consensus.fleet.description import open_fleet
from pl_consensus.fleet.table_fit import CentralFit
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.topologies import generate
from pl_consensus.watchdog.prediction.local_model import SavedModel

#: The families whose rows are independent.
STATIC = [name for name, family in FAMILIES.items() if not family.has_memory]
ROOT = Path(__file__).parents[2]


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the real data are not beside the repository: ../shared/{name}")
    return path


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_table(path, names, rows):
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([names, *np.asarray(rows).tolist()])
    return path


def simulate(family, graph, samples, seed=0, sigma_pair=0.5, sigma_single=0.5):
    """A network, a random model on it, and rows drawn from that."""
    network = generate(graph, seed) if isinstance(graph, str) else graph
    rng = np.random.default_rng(seed)
    truth = FAMILIES[family].random_model(network, rng, sigma_pair, sigma_single)
    return (
        network,
        truth,
        FAMILIES[family].sampler(network.sensors, truth)(samples, rng).astype(float),
    )


def fit(family, network, rows, absent=(), **options):
    """The central estimates, by parameter."""
    central = CentralFit(FAMILIES[family], network, Options(**options))
    central.add(np.where([name in absent for name in network.sensors], np.nan, rows))
    return {estimate.parameter: estimate for estimate in central.estimates()}


def saved_model(family, network, rows):
    """What a results folder of these rows would bring."""
    central = CentralFit(FAMILIES[family], network, Options())
    central.add(rows)
    estimates = {estimate.parameter.key: estimate for estimate in central.estimates()}
    return SavedModel(estimates, central.contexts())


def with_outages(rows, seed=0):
    """The rows less 5% of the readings singly, and about 10% in runs of 12 to 47."""
    rng = np.random.default_rng(seed)
    hidden = rng.random(rows.shape) < 0.05
    for row, column in np.argwhere(rng.random(rows.shape) < 0.1 / 29.5):
        hidden[row : row + rng.integers(12, 48), column] = True
    return np.where(hidden, np.nan, rows)


def derivative(point, function, step=1e-6):
    """By central differences. SciPy's takes functions with several values only from 1.9 on."""
    steps = step * np.eye(len(point))
    return np.transpose([function(point + h) - function(point - h) for h in steps]) / (2 * step)


def values(estimates):
    return np.array([estimate.value for estimate in estimates.values()])


def rooms(count, seed=0, graph="grid:2x3"):
    """Thermometers near 20 that share a daily swing and a draught, with noise of their own."""
    network, rng = generate(graph, seed), np.random.default_rng(seed)
    draughts = lfilter([0.1], [1, -0.9], rng.normal(size=(count, 1 + len(network.sensors))), axis=0)
    shared = 3 * np.sin(np.arange(count) / 40)[:, None] + 3 * draughts[:, :1]
    return network, 20 + shared + draughts[:, 1:] + rng.normal(0, 0.1, draughts[:, 1:].shape)


def opened(data, fleet="", **settings):
    """The fleet and the rows of a recording. `fleet` is the text of a fleet file.

    The rows that stand for a jump in time are left out, unless the family has a memory.
    """
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "fleet.yaml")).write_text(fleet)
        settings = {"data": str(data), "model": "gaussian", **settings}
        with open_fleet(load_config(str(file) if fleet else None, settings)) as found:
            rows = np.concatenate(list(found.rows()))
    return found, rows if found.config.family.has_memory else rows[found.clock.shown(0, len(rows))]
