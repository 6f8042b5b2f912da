"""The public `Watchdog`, as `load_watchdog` gives it."""

import numpy as np
import pandas as pd
import pytest
from support.commands import printed
from support.data import read_csv, write_table

from pl_consensus import InputError, load_watchdog
from pl_consensus.watchdog.detection import stack

NAMES = ["a", "b", "c", "d", "e", "f"]
FIELDS = ("readings", "predicted", "spread", "alarm", "clean")
OFFSET, GAP = slice(300, 380), slice(500, 540)


def hall(count, seed):
    """Six thermometers that drift together."""
    rng = np.random.default_rng(seed)
    weather = np.sin(np.arange(count) / 40) + np.sin(np.arange(count) / 171 + seed)
    return 20 + weather[:, None] * np.linspace(1, 2, 6) + rng.normal(0, 0.05, (count, 6))


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watchdog")
    write_table(folder / "hall.csv", NAMES, hall(3000, 0))
    (folder / "edges.csv").write_text("a,b\nb,c\nc,d\nd,e\ne,f\na,c\nb,d\nc,e\nd,f\n")
    flags = ["--graph", folder / "edges.csv", "--model", "dynamic", "--out", folder / "learnt"]
    printed("fit", folder / "hall.csv", *flags)
    return folder / "learnt"


@pytest.fixture
def rows():
    rows = hall(700, 1)
    rows[OFFSET, 2] += 1.5
    rows[GAP, 4] = np.nan
    return rows


def assert_same(blocks, whole):
    assert np.vstack([each.fault for each in blocks]).tolist() == whole.fault.tolist()
    for name in FIELDS:
        joined = np.vstack([getattr(each, name) for each in blocks])
        np.testing.assert_allclose(joined, getattr(whole, name), atol=1e-7, err_msg=name)


def test_it_replaces_the_faulty_and_the_missing_readings_and_no_others(learnt, rows):
    given = rows.copy()
    verdicts = load_watchdog(learnt).judge(rows)
    is_bad = np.isnan(rows)
    is_bad[OFFSET, 2] = True
    assert (verdicts.suspect | np.isnan(rows) == is_bad).all()
    assert verdicts.fault[370, 2] == "offset"
    assert (verdicts.clean[~is_bad] == rows[~is_bad]).all()
    assert np.abs(verdicts.clean - hall(700, 1))[is_bad].mean() < 0.1
    np.testing.assert_array_equal(rows, given)


def test_its_verdicts_are_those_of_fit(learnt, rows, tmp_path):
    write_table(tmp_path / "new.csv", NAMES, rows)
    printed("fit", tmp_path / "new.csv", "--start-from", learnt, "--no-learn", "--out", tmp_path)
    lines = [line for line in read_csv(tmp_path / "predictions.csv") if line["sensor"] == "c"]
    verdicts = load_watchdog(learnt).judge(rows)
    assert [line["fault"] for line in lines] == verdicts.fault[:, 2].tolist()
    predicted = [float(line["predicted"] or "nan") for line in lines]
    np.testing.assert_allclose(predicted, verdicts.predicted[:, 2], rtol=1e-5)


def test_batching_changes_nothing(learnt, rows):
    watchdog = load_watchdog(learnt)
    blocks = np.split(rows, [1, 2, 299, 300, 301, 302, 379, 381, 510])
    assert_same([watchdog.judge(block) for block in blocks], load_watchdog(learnt).judge(rows))


def test_stacked_neighbourhoods_are_judged_as_each_is_alone(learnt, rows, monkeypatch):
    stacked = load_watchdog(learnt).judge(rows)
    monkeypatch.setattr(stack, "_MOST_MEMBERS", 0)
    assert_same([load_watchdog(learnt).judge(rows)], stacked)


def test_a_frames_columns_are_found_by_name(learnt, rows):
    frame = pd.DataFrame(rows, columns=NAMES).iloc[:, ::-1].assign(remark="fine")
    assert_same([load_watchdog(learnt).judge(frame)], load_watchdog(learnt).judge(rows))


def test_after_a_restart_it_is_as_new(learnt, rows):
    watchdog = load_watchdog(learnt)
    assert watchdog.judge(rows[:350]).suspect[-1, 2]
    watchdog.restart()
    assert_same([watchdog.judge(rows)], load_watchdog(learnt).judge(rows))


def test_muted_or_dull_it_raises_no_alarm(learnt, rows):
    watchdog = load_watchdog(learnt)
    watchdog.muted = True
    assert not watchdog.judge(rows).suspect.any()
    assert not load_watchdog(learnt, sensitivity=0.01).judge(rows).suspect.any()


def test_mistakes_are_named(learnt, rows, tmp_path):
    with pytest.raises(InputError, match="5 columns, and the model 6 sensors"):
        load_watchdog(learnt).judge(rows[:, :5])
    with pytest.raises(InputError, match="'f'"):
        load_watchdog(learnt).judge(pd.DataFrame(rows[:, :5], columns=NAMES[:5]))
    with pytest.raises(InputError, match="no such results folder"):
        load_watchdog(tmp_path / "nowhere")
    with pytest.raises(InputError, match="sensitivity"):
        load_watchdog(learnt, sensitivity=-1)
    write_table(tmp_path / "few.csv", NAMES, rows[:40])
    printed("fit", tmp_path / "few.csv", "--model", "gaussian", "--out", tmp_path / "few")
    with pytest.raises(InputError, match="no thresholds"):
        load_watchdog(tmp_path / "few")
