"""Gaps in a relation that bends and looks back."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.arm import arm, runs_and_groups
from support.commands import printed
from support.data import saved_model, simulate, with_outages
from support.schedule import Schedule, predictions

from pl_consensus import Consensus
from pl_consensus.model.network import Network
from pl_consensus.protocol.messages import VirtualReadings

JOINT = Network(["pos1", "vel1", "cur1"], [("pos1", "vel1"), ("pos1", "cur1"), ("vel1", "cur1")])


@pytest.fixture(scope="module")
def history():
    return arm(0, seconds=200, joints=1)


@pytest.fixture(scope="module")
def model(history):
    return Consensus(model="dynamic").fit(history)


@pytest.fixture(scope="module")
def run():
    return arm(1, joints=1)


def hidden(run, sensor):
    gaps = run.index // 5 % 2 == 1
    return run.assign(**{sensor: run[sensor].mask(gaps)}), gaps


def test_a_hidden_current_follows_friction_and_its_band_holds(model, run):
    seen, gaps = hidden(run, "cur1")
    mean, spread = model.predict(seen, return_std=True)
    last_value = (seen.ffill() - run)["cur1"][gaps].abs().mean()
    for guess in (mean, model.transform(seen)):
        assert (guess - run)["cur1"][gaps].abs().mean() < 0.15 * last_value
    assert 0.9 < ((mean - run).abs() < 1.96 * spread)["cur1"][gaps].mean() < 0.99


def test_a_hidden_position_is_still_the_sum_of_its_velocity(model, run):
    seen, _ = hidden(run, "pos1")
    assert (model.predict(seen) - run)["pos1"].abs().mean() < 0.02


def test_a_suspect_current_is_replaced_as_a_missing_one_is(model, run):
    faulty = run.copy()
    faulty.iloc[300:400, 2] += 5
    assert (model.predict(faulty) - run)["cur1"].iloc[300:400].abs().mean() < 0.2


def test_a_linear_world_gets_the_filters_predictions():
    *_, rows = simulate("dynamic", "grid:2x2", 3000)
    model = Consensus("grid:2x2", model="dynamic").fit(rows[:2000])
    seen = with_outages(rows[2000:])
    filtered = model._watchdog(baselines=False).judge(seen).forecast
    np.testing.assert_allclose(model.predict(seen, return_std=True), filtered[:2], atol=1e-9)


def test_a_bias_that_has_lasted_is_kept_through_a_gap():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(4400, 1)) + rng.normal(0, 0.3, (4400, 3))
    rows[:, 0] += np.repeat(rng.choice([-0.4, 0.4], 11), 400)
    model = Consensus(model="dynamic").fit(rows[:4000])
    seen = rows[4000:].copy()
    seen[100:, 0] = np.nan
    filtered = model._watchdog(baselines=False).judge(seen).forecast.mean
    ours, filters = (
        (each - rows[4000:])[100:, 0].mean() for each in (model.predict(seen), filtered)
    )
    assert abs(ours) < 0.9 * abs(filters)


@pytest.mark.parametrize("lost", [[0, 1, 2, 3], [0, 1, 2]], ids=["all", "all but a stranger"])
def test_a_blackout_at_a_peak_is_not_filled_with_the_mean(lost):
    rng = np.random.default_rng(0)
    smog = lfilter([1], [1, -0.98], rng.normal(0, 0.2, 4000))
    smog[3800:] += np.linspace(0, 7, 200)
    rows = np.column_stack([smog, smog, smog, np.zeros(4000)]) + rng.normal(0, 0.1, (4000, 4))
    model = Consensus(model="dynamic").fit(rows[:3800])
    seen = rows[3800:].copy()
    seen[-6:-3, lost] = np.nan
    for guess in (model.predict(seen), model.transform(seen)):
        np.testing.assert_allclose(guess[-6:-3, 0], smog[-6:-3], atol=1)


def test_fit_the_library_and_the_nodes_predict_alike(history, model, run, tmp_path):
    seen, _ = hidden(run, "cur1")
    library = model.predict(seen)["cur1"]

    history.to_csv(tmp_path / "history.csv")
    seen.to_csv(tmp_path / "seen.csv")
    printed("fit", tmp_path / "history.csv", "--model", "dynamic", "--out", tmp_path / "learnt")
    frozen = ["--start-from", tmp_path / "learnt", "--no-learn"]
    printed("fit", tmp_path / "seen.csv", *frozen, "--out", tmp_path / "judged")
    lines = pd.read_csv(tmp_path / "judged/predictions.csv").query("sensor == 'cur1'")
    np.testing.assert_allclose(lines["predicted"], library, atol=1e-5)
    filled = pd.read_csv(tmp_path / "judged/filled.csv")["cur1"]
    np.testing.assert_allclose(filled, model.transform(seen)["cur1"], atol=1e-5)

    setup = {"saved": saved_model("dynamic", JOINT, history.to_numpy()), "learn": False}
    fleet = Schedule(JOINT, "dynamic", setup=setup).start().run(1)
    fleet.play(seen.to_numpy(), batch=7, last=False).run(2)
    np.testing.assert_allclose(predictions(fleet, "cur1")[2], library, atol=1e-5)


def test_a_dead_sensors_stand_in_follows_friction_too(history, model, run):
    saved = saved_model("dynamic", JOINT, history.to_numpy())
    fleet = Schedule(JOINT, "dynamic", setup={"saved": saved, "learn": False, "live": True})
    rows = run.to_numpy()
    fleet.start().run(1).play(rows[:300], batch=12, last=False).kill("cur1")
    fleet.play(rows[300:], 300, batch=12, last=False).run(2)
    said = [message for message in fleet.sent if isinstance(message, VirtualReadings)]
    assert np.concatenate([message.slots for message in said]).tolist() == list(range(300, 1000))
    own = model.predict(run.assign(cur1=run["cur1"][:11.99]))["cur1"].iloc[300:]
    values = np.concatenate([message.values for message in said])
    assert np.abs(values - own).mean() < 0.01
    assert np.abs(values - rows[300:, 2]).mean() < 0.15 * run["cur1"].std()


def test_the_learnt_graph_joins_each_position_to_its_velocity_and_to_no_other():
    table, groups = runs_and_groups([arm(seed, joints=4) for seed in range(3)])
    for labels in (groups, None):
        edges = Consensus("learn", model="gaussian").fit(table, groups=labels).edges_
        kinematic = {(a, b) for a, b in edges if "pos" in a + b and "cur" not in a + b}
        assert kinematic == {(f"pos{joint}", f"vel{joint}") for joint in range(1, 5)}
