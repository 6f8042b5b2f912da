"""Predictions, surprise and virtual readings."""

import numpy as np
import pytest
from support.cases import long
from support.data import fit, rooms, saved_model, simulate, values, with_outages
from support.schedule import Schedule, predictions

from pl_consensus.compat.surprise import Lasting, SurpriseRule, TableSurprises
from pl_consensus.consensus.options import Options
from pl_consensus.fleet.table_fit import network_watchdog
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.status import Status
from pl_consensus.protocol.messages import Prediction
from pl_consensus.watchdog.prediction.local_model import local_models

LIVE = {"live": True}


def suspects(fleet):
    return {
        name
        for name, progress in fleet.fleet_state.progress.items()
        if "suspect" in progress.health
    }


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.thinned
def test_a_fleet_started_from_a_saved_model_predicts_as_fit_does(family):
    network, _, rows = simulate(family, "grid:2x2", 2100)
    model = saved_model(family, network, rows[:1500])
    saved, setup, new = model.estimates, {"saved": model}, with_outages(rows[1500:])
    new[300:320] = np.nan
    fleet = (
        Schedule(network, family, setup=setup).start().run(1).play(new, batch=20, last=False).run(2)
    )
    assert {estimate.status for estimate in fleet.estimates(saved).values()} == {Status.SAVED}
    models = local_models(FAMILIES[family], network, saved.values(), model.contexts)
    watchdog = network_watchdog(FAMILIES[family], network, Options(), {})
    watchdog.use_models([models])
    following = TableSurprises(SurpriseRule(), watchdog.columns.values())
    verdicts, table = following.follow(watchdog.judge(new))
    slots, readings, predicted, spreads, surprises = predictions(fleet, "s1")
    assert slots.tolist() == list(range(600))
    columns = (new, verdicts.predicted, verdicts.spread, table.z)
    np.testing.assert_allclose(
        [readings, predicted, spreads, surprises], [c[:, 1] for c in columns]
    )
    last = [m for m in fleet.sent if isinstance(m, Prediction) and m.sender.sensor == "s1"][-1]
    assert last.lasting == pytest.approx(table.lasting[-1, 1])
    expected = fit(family, network, np.r_[new, rows])
    found = fleet.play(rows, 600).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), atol=1e-6)


@pytest.mark.parametrize("fault", [lambda x: x + 5, lambda x: 0 * x + 5, lambda x: 6 * x])
@pytest.mark.parametrize(("graph", "start"), [("grid:2x3", 3000), long("grid:3x3", 20_000)])
@pytest.mark.thinned
def test_a_lasting_fault_is_blamed_on_the_faulty_sensor_alone(graph, start, fault):
    network, rows = rooms(start + 600, seed=1, graph=graph)
    fleet = Schedule(network, "gaussian", setup=LIVE).start()
    fleet.play(rows[:start], batch=500, last=False)
    assert not any(m.suspect for m in fleet.sent if isinstance(m, Prediction))
    end = start + 100
    rows[start:end, 4] = fault(rows[start:end, 4])
    fleet.play(rows[start:end], start, batch=5, last=False)
    assert suspects(fleet) == {"s4"}
    flagged = [m for m in fleet.sent if isinstance(m, Prediction) and m.suspect]
    assert {message.sender.sensor for message in flagged} == {"s4"}
    fleet.play(rows[end:], end, batch=20, last=False)
    assert suspects(fleet) == set()


def test_one_glitch_is_not_lasting_and_batching_does_not_matter():
    surprises = np.r_[np.random.default_rng(0).normal(size=900), 1000.0]

    def levels(lasting, z):
        return lasting.follow(z, 0, 1, True).lasting

    whole, pieces = levels(Lasting(), surprises), Lasting()
    np.testing.assert_allclose(
        np.concatenate([levels(pieces, p) for p in np.array_split(surprises, 77)]), whole
    )
    assert whole.max() < 1.7
    assert np.median(whole) == pytest.approx(0.85, abs=0.05)


def test_the_prediction_carries_on_when_the_input_stops():
    network, _, rows = simulate("gaussian", "star:5", 3000, sigma_pair=2.0)
    fleet = Schedule(network, "gaussian", setup=LIVE).start().play(rows[:2000], last=False).run(6)
    fleet.sent.clear()
    hub = fleet.sensors["s0"]
    hub.feed = lambda *_, **__: []
    fleet.play(rows[2000:], 2000, batch=10, last=False).run(1)
    slots, readings, predicted, spreads, _ = predictions(fleet, "s0")
    assert slots.tolist() == list(range(2000, 3000))
    assert np.isnan(readings).all()
    assert np.std((rows[2000:, 0] - predicted) / spreads) == pytest.approx(1, abs=0.1)
    assert spreads[0] < 0.6 * rows[:, 0].std()


def test_no_virtual_reading_is_repeated_after_every_neighbour_was_silent():
    network, _, rows = simulate("gaussian", "star:2", 700)
    rows[500:, 0] = np.nan
    fleet = Schedule(network, "gaussian", setup=LIVE).start().play(rows[:500], last=False).run(6)
    fleet.sent.clear()
    fleet.play(rows[500:600], 500, batch=10, last=False).run(1)
    fleet.cut = {frozenset(network.sensors)}
    fleet.run(15)
    fleet.cut = set()
    fleet.play(rows[600:], 600, batch=10, last=False).run(1)
    assert predictions(fleet, "s0")[0].tolist() == list(range(500, 700))


@pytest.mark.parametrize("family", ["gaussian", "dynamic"])
def test_a_sensor_that_has_never_moved_is_not_suspect_when_it_does(family):
    network, _, rows = simulate(family, "star:2", 2040)
    rows[:2000, 0] = 3
    fleet = Schedule(network, family, setup=LIVE).start().play(rows[:2000], last=False).run(1)
    fleet.play(rows[2000:], 2000, batch=10, last=False)
    assert not any(m.suspect for m in fleet.sent if isinstance(m, Prediction))
