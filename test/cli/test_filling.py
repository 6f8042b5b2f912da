"""Angles, valid ranges and commands in what `fit` writes."""

import numpy as np
import pytest
from support.commands import printed
from support.data import read_csv, write_table

GAP = slice(200, 204)


def vane(start=20, rows=400, seed=0):
    """Degrees about north, unwrapped, and a second sensor that follows them."""
    angle = start * np.cos(np.arange(rows) / 20)
    noise = np.random.default_rng(seed).normal(0, 0.5, (rows, 2))
    return np.c_[angle, angle] + noise


def fit(folder, settings, *tables, flags=()):
    folder.mkdir(exist_ok=True)
    (folder / "fleet.yaml").write_text(f"model: dynamic\nsensors:\n  a: {{{settings}}}\n  b:\n")
    paths = [
        write_table(folder / f"{k}.csv", ["time", "a", "b"], np.c_[np.arange(len(rows)), rows])
        for k, rows in enumerate(tables)
    ]
    out = folder / "out"
    return printed("fit", *paths, "--config", folder / "fleet.yaml", "--out", out, *flags)


def written(folder, file, column):
    lines = [line for line in read_csv(folder / "out" / file) if line.get("sensor", "a") == "a"]
    return np.array([float(line[column] or "nan") for line in lines])


def wrapped(rows, low=0):
    return np.c_[((rows[:, 0] - low) % 360 + low).round(), rows[:, 1]]


def test_each_recording_is_on_the_turn_of_those_before(tmp_path):
    fit(tmp_path, "wrap: 360", wrapped(vane(20)), wrapped(vane(-20)))
    assert np.abs(written(tmp_path, "predictions.csv", "reading")).max() < 25


def test_a_recording_is_on_the_turn_of_the_saved_model(tmp_path):
    fit(tmp_path / "old", "wrap: 360", wrapped(vane(20)))
    flags = ["--start-from", tmp_path / "old/out", "--no-learn"]
    fit(tmp_path, "", wrapped(vane(-20)), flags=flags)
    assert np.abs(written(tmp_path, "predictions.csv", "reading")).max() < 25


def test_a_turn_that_is_lost_in_a_long_gap_is_found_again(tmp_path):
    rows = vane()
    rows[100:102, 0] = 100, 200
    rows[102:200, 0] = np.nan
    fit(tmp_path, "wrap: 360", wrapped(rows))
    assert np.abs(written(tmp_path, "predictions.csv", "reading")[200:]).max() < 25


@pytest.mark.parametrize(("low", "centre"), [(0, 0), (-180, 180)])
@pytest.mark.parametrize("ranged", [False, True])
@pytest.mark.thinned
def test_filled_angles_are_on_the_turn_of_the_readings(tmp_path, low, centre, ranged):
    truth = vane() + centre
    rows = wrapped(truth, low)
    assert {low, low + 360} <= set(rows[:, 0])
    rows[GAP, 0] = np.nan
    fit(tmp_path, "wrap: 360" + f", minimum: {low}, maximum: {low + 360}" * ranged, rows)
    filled, read = written(tmp_path, "filled.csv", "a"), ~np.isnan(rows[:, 0])
    assert (filled[read] == rows[read, 0]).all()
    assert filled[GAP] == pytest.approx(wrapped(truth, low)[GAP, 0], abs=3)


def test_the_mean_of_a_slot_is_taken_round_the_turn(tmp_path):
    rows = wrapped(vane(rows=800))
    rows[400:410, 0] = np.nan
    fit(tmp_path, "wrap: 360, sampling: mean", rows, flags=["--period", 2])
    filled = written(tmp_path, "filled.csv", "a")
    assert (np.abs(np.abs(filled - 180) - 165) <= 15).all()


def test_an_angle_is_held_to_its_range_as_measured(tmp_path):
    rows = wrapped(vane())
    rows[50, 0] = 720
    said = fit(tmp_path, "wrap: 360, minimum: 0, maximum: 360", rows)
    assert "dropped: 1 out-of-range" in said
    for column in ("reading", "predicted"):
        assert np.nanmax(np.abs(written(tmp_path, "predictions.csv", column) - 180)) <= 180


def test_a_note_names_wrap_where_a_column_needs_it(tmp_path):
    assert "wrap: 360" in fit(tmp_path / "angle", "", wrapped(vane()))
    assert "wrap:" not in fit(tmp_path / "known", "wrap: 360", wrapped(vane()))
    levels = np.c_[np.arange(400) // 9 % 2 * 350, vane()[:, 1]]
    assert "wrap:" not in fit(tmp_path / "levels", "", levels)


def test_no_value_leaves_the_valid_range(tmp_path):
    rows = vane()
    rows[:, 0] = rows[:, 0].clip(0)
    rows[160:215, 0] = np.nan
    fit(tmp_path, "minimum: 0", rows)
    assert written(tmp_path, "filled.csv", "a").min() == 0
    assert np.nanmin(written(tmp_path, "predictions.csv", "predicted")) == 0


def test_a_command_is_held_and_never_guessed(tmp_path):
    rows = vane()
    rows[:3, 0] = rows[GAP, 0] = np.nan
    fit(tmp_path, "command: true", rows, rows)
    filled = written(tmp_path, "filled.csv", "a").reshape(2, -1)
    assert (filled[:, GAP] == rows[GAP.start - 1, 0]).all()
    assert np.isnan(filled[:, :3]).all()
