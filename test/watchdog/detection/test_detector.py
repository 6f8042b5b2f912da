"""Alarms as the library gives them, on readings that swing, drift and have gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import long
from support.data import rooms, shared, simulate, with_outages
from support.watching import OneNeighbourhood

from pl_consensus import Consensus
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.learning.calibration import ROWS_TO_A_FALSE_EVENT
from pl_consensus.watchdog.verdicts import Fault

DURING = slice(200, 500)
FAULTS = {
    "offset": lambda x: x + 3,
    "drift": lambda x: x - np.linspace(0, 6, len(x)),
    "noise": lambda x: x + np.random.default_rng(0).normal(0, 1, len(x)),
    "stuck": lambda x: np.full(len(x), 20.0),
    "silent": lambda x: x * np.nan,
}


@pytest.fixture(scope="module")
def learnt():
    rows = rooms(3800, seed=1)[1]
    return Consensus("grid:2x3", model="dynamic").fit(with_outages(rows[:3000])), rows[3000:]


def named(events):
    return {(event.sensor, event.fault) for event in events if event.fault != "silent"}


@pytest.mark.parametrize("dead", [[], [1]])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_kind_for_as_long_as_it_lasts(learnt, fault, dead):
    model, rows = learnt[0], learnt[1].copy()
    rows[:, dead] = np.nan
    assert not named(model.events(rows))
    rows[DURING, 4] = FAULTS[fault](rows[DURING, 4])
    events = [
        event for event in model.events(rows) if event.sensor != "1" or event.fault != "silent"
    ]
    assert {event.sensor for event in events} == {"4"}
    longest = max(events, key=lambda event: event.last_row - event.first_row)
    assert longest.fault == fault.replace("drift", "offset")
    assert 200 < longest.first_row < 360
    assert 500 <= longest.last_row < (580 if fault == "noise" else 505)
    if fault == "offset":
        assert (longest.first_row, longest.size) == (201, pytest.approx(3, abs=0.2))


def test_a_spike_lasts_one_row_and_spoils_no_prediction(learnt):
    model, rows = learnt[0], learnt[1].copy()
    rows[300, 4] = np.nan
    expected = model.predict(rows)
    rows[300, 4] = 65535
    (event,) = model.events(rows)
    assert event[:6] == ("4", "spike", 301, 301, 300, 300)
    assert event.size == pytest.approx(65515, abs=5)
    np.testing.assert_allclose(model.predict(rows), expected)
    alarm, fault = model.alarms(pd.DataFrame(rows, columns=model.sensors_))
    assert np.argwhere(alarm > 1).tolist() == np.argwhere(fault != "").tolist() == [[300, 4]]


def test_the_prediction_does_not_keep_a_drift_that_it_followed_before_the_alarm(learnt):
    model, rows = learnt[0], learnt[1].copy()
    rows[DURING, 4] = FAULTS["drift"](rows[DURING, 4])
    first = model.events(rows)[0].start
    assert np.abs(model.predict(rows) - learnt[1])[first : first + 10, 4].mean() < 0.5


def test_two_faulty_neighbours_are_both_named(learnt):
    model, rows = learnt[0], learnt[1].copy()
    rows[DURING, 4] += 15
    rows[300:, 1] -= 5
    assert named(model.events(rows)) == {("4", "offset"), ("1", "offset")}


def test_sensitivity_makes_alarms_more_or_less_eager():
    rows = rooms(2600)[1]
    rows[2200:2500, 4] += 1.3
    models = (Consensus("grid:2x3", model="gaussian", sensitivity=s) for s in (0.2, 1, 4))
    counts = [(m.fit(rows[:2000]).alarms(rows[2000:])[1][:, 4] != "").sum() for m in models]
    assert 0 == counts[0] < counts[1] < counts[2]


def pair(count):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, 1)) + rng.normal(0, 0.03, (count, 3))


def test_a_pair_that_cannot_be_told_apart_is_named_together_unless_a_third_tells():
    rows = pair(2400)
    rows[2200:, 1] += 0.6
    (event,) = Consensus([(0, 1)], model="gaussian").fit(rows[:2000, :2]).events(rows[2000:, :2])
    assert (event.fault, {event.sensor, event.could_be}) == ("unusual", {"0", "1"})
    chain = Consensus([(0, 1), (1, 2)], model="gaussian").fit(rows[:2000])
    assert {(event.sensor, event.could_be) for event in chain.events(rows[2000:])} == {("1", "")}


def test_a_switch_that_is_stuck_off():
    *_, rows = simulate("ising", "grid:2x3", 4000, sigma_single=0.1)
    model = Consensus("grid:2x3").fit(rows[:3000])
    assert not model.events(rows[3000:])
    rows[3200:3600, 4] = -1
    (event,) = (event for event in model.events(rows[3000:]) if event.fault != "unusual")
    assert (event.sensor, event.fault) == ("4", "stuck")
    assert event.first_row < 300 < 600 <= event.last_row < 620


def test_a_robot_may_rest_for_longer_than_it_ever_has():
    rng, times = np.random.default_rng(0), np.arange(3000)
    speed = np.sin(times / 15) ** 2 * ((times % 200 < 180) & (times < 2400))
    wheel = (speed * rng.normal(1, 0.02, 3000)).round(3)
    rows = np.c_[wheel, speed + rng.normal(0, 1e-4, 3000)]
    assert not Consensus(model="dynamic").fit(rows[:2000]).events(rows[2000:])


def is_within_the_stated_rate(faults):
    """Of healthy sensors (n, m): their events are that rare, and none of them lasts."""
    events = (np.diff((faults > 0).astype(int), axis=0, prepend=0) > 0).sum()
    return events <= faults.size / ROWS_TO_A_FALSE_EVENT and (faults > 0).mean() < 0.002


def detector(**options):
    return OneNeighbourhood(list("abcd"), **options)


@pytest.mark.parametrize("half_life", [0, 500])
def test_a_fault_is_never_learnt_as_normal(half_life):
    rows = rooms(30_000)[1][:, :4]
    rows[1500:, 2] += 2.5
    faults = detector(half_life=half_life).alarms(rows, learn=True).fault
    assert (faults[1520:, 2] == 0).sum() <= 1
    assert is_within_the_stated_rate(faults[:, [0, 1, 3]])


@pytest.mark.parametrize(
    ("change", "calm_from"),
    [
        (lambda x: x + 30, 2048),
        (lambda x: x + np.array([9, -7, 12, -15]), 2048),
        (lambda x: 8 * x, 3072),
    ],
    ids=["one step", "a step each", "wider swings"],
)
def test_a_change_in_the_whole_world_is_learnt_and_faults_are_found_again(change, calm_from):
    rows = rooms(9000)[1][:, :4]
    rows[2000:] = change(rows[2000:])
    rows[8000, 1] += 3000
    faults = detector().alarms(rows, learn=True).fault
    assert (faults[2000:3000] > 0).mean() < 0.2
    faults[2000:calm_from] = 0
    assert np.argwhere(faults).tolist() == [[8000, 1]]


def test_a_short_history_of_slow_drifts_makes_no_suspect():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rows = rng.normal(0.02, 0.1, (1200, 4)).cumsum(axis=0) + rng.normal(0, 0.1, (1200, 4))
        events = Consensus(model="dynamic").fit(rows[:400]).events(rows[400:])
        # A drift that has gone many times as far as in the history is unusual, and no more.
        assert [event.fault for event in events] in ([], ["unusual"])
        assert all(event.first_row > 300 for event in events)


def test_a_sensor_that_comes_late_is_watched_too():
    rows = rooms(6000)[1][:, :4]
    rows[:4800, 3] = np.nan
    rows[5700:, 3] += 10
    assert detector().alarms(rows, learn=True).fault[5700:, 3].all()


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.lists(st.integers(1, 1499), max_size=30, unique=True))
def test_neither_batches_nor_units_matter(seed, cuts):
    rng, rows = np.random.default_rng(seed), with_outages(rooms(1500, seed)[1][:, :4], seed)
    for fault in FAULTS.values():
        start, column = rng.integers(600, 1400), rng.integers(4)
        rows[start : start + 150, column] = fault(rows[start : start + 150, column])
    whole, pieces = detector().alarms(rows, learn=True), detector()
    found = [pieces.alarms(part * 1024, learn=True) for part in np.split(rows, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate([each.fault for each in found]), whole.fault)
    np.testing.assert_allclose(
        np.concatenate([each.level for each in found]), whole.level, 1e-5, 1e-8
    )


@given(st.integers(0, 10**6))
def test_no_readings_give_a_baseline_that_cannot_be_saved(seed):
    rng = np.random.default_rng(seed)
    kinds = [np.zeros(600), rng.normal(size=600), np.arange(600.0), rng.standard_cauchy(600) ** 3]
    rows = np.array([kinds[k] * 10.0 ** rng.integers(-20, 20) for k in rng.integers(4, size=4)]).T
    rows[rng.random(rows.shape) < rng.choice([0, 0.2, 0.9], 4)] = np.nan
    own = detector()
    own.alarms(rows.clip(-1e30, 1e30), learn=True)
    if baseline := own.learnt():
        again = Baseline.unpacked(baseline.members, baseline.packed())
        np.testing.assert_array_equal(again.packed(), baseline.packed())


@pytest.mark.parametrize(
    ("name", "file", "share"), [long("intel", "temperature", 0.005), ("wind", "speed", 0.001)]
)
def test_real_sensors_are_seldom_named(name, file, share):
    table, edges = (pd.read_csv(shared(f"data/{name}/{each}.csv")) for each in (file, "edges"))
    edges = [edge for edge in edges.iloc[:, :2].to_numpy().tolist() if set(edge) <= set(table)]
    split = 3 * len(table) // 4
    faults = Consensus(edges, model="gaussian").fit(table[:split]).alarms(table[split:])[1]
    alarms = faults != ""
    assert (alarms & (faults != "unusual")).any().sum() <= 1
    assert alarms.any().sum() <= 5
    assert alarms.to_numpy().mean() < share


def test_sensors_with_the_same_neighbourhood_share_their_work_and_not_their_verdicts():
    rows = rooms(3000)[1][:, :3]
    rows[:, 2] = rows[:, 1] + np.random.default_rng(0).normal(0, 0.01, 3000)
    model = Consensus(model="gaussian").fit(rows[:2000])
    rows[2300:2400, 2] += 1
    rows[2700:2800, 0] += 5
    levels, faults = model.alarms(rows[2000:])
    for own, order in enumerate(([0, 1, 2], [1, 0, 2], [2, 0, 1])):
        alone = Consensus(model="gaussian").fit(rows[:2000, order]).alarms(rows[2000:, order])
        np.testing.assert_allclose(levels[:, own], alone[0][:, 0], rtol=1e-6)
        assert (faults[:, own] == alone[1][:, 0]).all()
    assert (faults[[350, 750]] != "").tolist() == [[False, False, True], [True, False, False]]


@pytest.mark.parametrize("seeds", [8, long(40)])
def test_healthy_switches_are_not_taken_for_stuck(seeds):
    faults = []
    for seed in range(seeds):
        rows = simulate("ising", "star:6", 2000, seed=seed)[2]
        faults.append(OneNeighbourhood(list("abcdef"), binary=True).alarms(rows, learn=True).fault)
    assert not (np.array(faults) == Fault.STUCK).any()
    assert is_within_the_stated_rate(np.vstack(faults))


def test_a_sensor_that_learns_is_not_locked_out_by_a_relation_that_wanders():
    table = pd.read_csv(shared("data/wind/speed.csv"))
    members = ["CLO", "DUB", "CLA", "MUL", "MAL", "BEL"]
    alarms = OneNeighbourhood(members).alarms(table[members].to_numpy(), learn=True)
    assert alarms.suspect[:, 0].mean() < 0.005


def test_a_suspect_stays_one_while_a_neighbour_briefly_leaves_its_range():
    rng = np.random.default_rng(0)
    swing = np.sin(np.arange(3600) / 11) + np.sin(np.arange(3600) / 29)
    swing[3300:3320] += (2.6 - swing[3300:3320]) * np.minimum(2 * np.hanning(20), 1)
    rows = swing[:, None] + rng.normal(0, 0.02, (3600, 3))
    model = Consensus(model="dynamic").fit(rows[:3000])
    rows[3200:3500, 0] += 1
    suspect = [event[:4] for event in model.events(rows[3000:]) if event.fault != "unusual"]
    assert suspect == [("0", "offset", 201, 500)]
