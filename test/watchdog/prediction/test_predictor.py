"""`fit`, the library and the nodes share one predictor."""

import numpy as np
import pytest
from support.commands import column
from support.data import fit, read_csv, simulate, write_table
from support.schedule import Schedule, predictions

from pl_consensus import Consensus
from pl_consensus.cli.main import main
from pl_consensus.model.network import Network
from pl_consensus.watchdog.prediction.local_model import SavedModel

CHAIN = Network("abcd", ["ab", "bc", "cd"])


def drifting(count):
    rng = np.random.default_rng(0)
    return np.linspace(0, 10, count)[:, None] + rng.normal(0, 0.3, (count, 4))


def fitted(folder, rows, *flags):
    """b's lines of predictions.csv."""
    data = write_table(folder / "data.csv", CHAIN.sensors, rows)
    flags = ["--graph", "grid:1x4", "--model", "gaussian", "--out", folder / "out", *flags]
    assert main(["fit", str(data), *map(str, flags)]) == 0
    lines = read_csv(folder / "out/predictions.csv")
    return {line["row"]: line for line in lines if line["sensor"] == "b"}


def rmse(predicted, readings):
    return np.sqrt(np.mean((predicted - readings) ** 2))


@pytest.mark.parametrize("method", ["admm", "mle"])
@pytest.mark.thinned
def test_a_sensor_that_stops_two_steps_away_does_not_spoil_a_prediction(tmp_path, method):
    rows = drifting(6000)
    alive = rmse(column(fitted(tmp_path, rows, "--method", method), "predicted"), rows[:, 1])
    rows[3000:, 3] = np.nan
    lines = fitted(tmp_path, rows, "--method", method)
    assert rmse(column(lines, "predicted"), rows[:, 1]) == pytest.approx(alive, rel=0.05)
    assert column(lines, "suspect").sum() == 0


def test_fit_the_library_and_the_nodes_predict_alike_from_the_same_estimates(tmp_path):
    rows = drifting(6000)
    rows[3000:, 3] = np.nan
    table = column(fitted(tmp_path, rows), "predicted")
    library = Consensus("grid:1x4", model="gaussian").fit(rows).predict(rows)[:, 1]
    np.testing.assert_allclose(table, library, atol=1e-7)
    fleet = Schedule(CHAIN, "gaussian").start().play(rows).settle()
    fleet.sent.clear()
    fleet.feed(rows[-200:], 6000)
    np.testing.assert_allclose(predictions(fleet.run(0.5), "b")[2], library[-200:], atol=1e-5)


@pytest.mark.parametrize("trouble", [0.0, np.nan], ids=["constant", "never starts"])
def test_a_saved_model_gives_way_although_one_estimate_stays_saved(trouble):
    _, _, rows = simulate("gaussian", CHAIN, 2500)
    saved = {p.key: estimate for p, estimate in fit("gaussian", CHAIN, rows[:500]).items()}
    new = rows[500:] + np.array([0, 50, 0, 0])
    new[:, 2] = trouble
    fleet = (
        Schedule(CHAIN, "gaussian", setup={"saved": SavedModel(saved)}).start().play(new, batch=50)
    )
    assert "saved" in {estimate.status for estimate in fleet.sensors["b"].estimates}
    slots, readings, predicted, *_ = predictions(fleet, "b")
    assert slots[-1000:].tolist() == list(range(1000, 2000))
    assert rmse(predicted[-1000:], readings[-1000:]) < 1.1 * new[:, 1].std()


def test_fit_predicts_where_the_saved_model_needs_a_sensor_that_the_data_lack(tmp_path):
    rows = drifting(1000)
    fitted(tmp_path, rows)
    saved = (tmp_path / "out/estimates.csv").rename(tmp_path / "saved.csv")
    rows[:, 2] = np.nan
    lines = fitted(tmp_path, rows, "--start-from", saved)
    assert rmse(column(lines, "predicted"), rows[:, 1]) < 0.5
