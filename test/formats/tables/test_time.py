"""One set of readings, under every kind of clock."""

import datetime as dt
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.data import opened, read_csv, rooms

from pl_consensus.cli.main import main
from pl_consensus.errors import InputError

START = dt.datetime(2024, 3, 9, 21, 0)
STEP = 600
NAMES = "a,b,c"


def day_number(time):
    return (time - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


SPELLINGS = [
    ("time", lambda t: f"{t:%y/%m/%d %H:%M:%S}"),
    ("time", lambda t: f"{t:%m/%d/%y %I:%M %p}"),
    ("time", lambda t: f"{t:%d-%m-%y %H:%M}"),
    ("time", lambda t: f"{t:%y.%m.%d %H:%M}"),
    ("time", lambda t: f"{t:%d-%b-%y %H:%M}"),
    ("when", lambda t: f"{t:%Y%m%dT%H%M%S}"),
    ("when", lambda t: f"{t:%Y%m%d_%H%M}"),
    ("time", lambda t: f"{day_number(t):.5f}"),
    ("Date,Time", lambda t: f"{day_number(t) // 1:.0f},{day_number(t) % 1!r}"),
    ("Date,Time", lambda t: f"{t:%Y-%m-%d 00:00:00,%H:%M:%S}"),
    ("date,time", lambda t: f"{t:%Y%m%d},{100 * t.hour + t.minute}"),
    ("date,time", lambda t: f"{t:%Y%m%d,%H%M%S}"),
    ("date,hour,min", lambda t: f"{t:%m/%d/%Y,%H,%M}"),
    ("MM,DD,YYYY,hh,mm", lambda t: f"{t:%m,%d,%Y,%H,%M}"),
    ("Jahr,Monat,Tag,Uhrzeit", lambda t: f"{t:%Y,%m,%d,%H:%M}"),
    ("year,doy,hhmm", lambda t: f"{t:%Y,%j,%H%M}"),
]
ISO = ("time", dt.datetime.isoformat)


def write(path, seconds, rows, spelling=ISO, *, long=False):
    head, spell = spelling
    times = [spell(START + dt.timedelta(seconds=int(second))) for second in seconds]
    cells = np.where(np.isnan(rows), "", rows.round(3).astype(str))
    lines = [f"{head},{NAMES}", *(",".join([t, *row]) for t, row in zip(times, cells, strict=True))]
    if long:
        lines = [f"{head},sensor,value"]
        for name, column in zip(NAMES.split(","), cells.T, strict=True):
            lines += [f"{time},{name},{cell}" for time, cell in zip(times, column, strict=True)]
    path.write_text("\n".join(lines))
    return path


def readings(count, seed):
    return rooms(count, seed, "star:3")[1][:, :3]


@pytest.fixture(scope="module", params=["dynamic", "gaussian"])
def model(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("learnt")
    data = write(folder / "t.csv", STEP * np.arange(1500), readings(1500, 0))
    flags = ["--model", request.param, "--graph", "complete", "--out", str(folder / "out")]
    assert main(["fit", str(data), *flags]) == 0
    return str(folder / "out")


def judge(data, model):
    out = data.parent / "out"
    return main(["fit", str(data), "--start-from", model, "--no-learn", "--out", str(out)])


def events(data, model):
    assert judge(data, model) == 0
    found = read_csv(data.parent / "out" / "events.csv")
    return [(event["sensor"], event["fault"], event["start"], event["end"]) for event in found]


def with_a_fault(seed):
    rows = readings(400, seed)
    rows[250:330, 1] += 5
    return rows


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("newest_first", [False, True])
def test_every_spelling_gives_the_same_times(tmp_path, spelling, newest_first):
    seconds = STEP * np.delete(np.arange(300), range(100, 120))[:: -1 if newest_first else 1]
    rows = readings(len(seconds), 1)
    found, expected = (opened(write(tmp_path / "t.csv", seconds, rows, s)) for s in (spelling, ISO))
    assert found[0].network.sensors == ("a", "b", "c")
    assert found[0].clock.texts(0, 300) == expected[0].clock.texts(0, 300)
    np.testing.assert_array_equal(found[1], expected[1])


@settings(max_examples=4)
@given(st.integers(1, 99), st.sampled_from(SPELLINGS), st.sampled_from([40, 700]), st.booleans())
def test_absent_rows_in_any_spelling_give_the_events_of_empty_cells(
    model, seed, spelling, gap, long
):
    rows = np.insert(with_a_fault(seed), [100] * gap, np.nan, axis=0)
    seconds = STEP * np.arange(len(rows))
    kept = ~np.isnan(rows[:, 0])
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "t.csv")
        expected = events(write(data, seconds, rows), model)
        assert (
            events(write(data, seconds[kept], rows[kept], spelling, long=long), model) == expected
        )
    assert {("a", "silent"), ("b", "offset")} <= {event[:2] for event in expected}
    last_absent = START + dt.timedelta(seconds=STEP * (99 + gap))
    assert ("a", "silent", last_absent.isoformat()) in {(*e[:2], e[3]) for e in expected}


@settings(max_examples=4)
@given(st.integers(20, 380), st.sampled_from([3600, 86_400, 10**9]), st.booleans())
def test_a_clock_that_is_set_back_gives_the_same_events_at_its_own_times(model, row, back, long):
    rows = with_a_fault(row)
    seconds = STEP * np.arange(len(rows))
    stepped = seconds - min(back, STEP * row if back < 10**9 else back) * (seconds >= STEP * row)
    as_written = {
        (START + dt.timedelta(seconds=int(true))).isoformat(): START
        + dt.timedelta(seconds=int(own))
        for true, own in zip(seconds, stepped, strict=True)
    }
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "t.csv")
        steady = events(write(data, seconds, rows), model)
        found = events(write(data, stepped, rows, long=long), model)
    assert steady
    assert found == [(*e[:2], *(as_written[time].isoformat() for time in e[2:])) for e in steady]


def test_a_reboot_after_which_the_readings_have_moved_on_is_no_alarm(tmp_path, model):
    rows = readings(600, 3)
    rows = np.r_[rows[:190], rows[310:500]]
    assert abs(rows[190] - rows[189]).min() > 3
    assert events(write(tmp_path / "t.csv", STEP * (np.arange(380) % 190), rows), model) == []


@pytest.mark.parametrize(
    "seconds",
    [
        np.r_[0:50, 44:94] * STEP,
        np.r_[0:40, -(10**6) : 20 - 10**6, 60:100] * STEP,
        np.r_[0:40, 10**6, 41:100] * STEP,
        np.r_[0:50, 44:94][::-1] * STEP,
    ],
    ids=["summer time", "until it is synchronised", "one wild time", "newest first"],
)
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("period", [0, 2 * STEP])
def test_a_step_of_the_clock_invents_no_rows(tmp_path, seconds, long, period):
    path = write(tmp_path / "t.csv", seconds, readings(100, 0), long=long)
    rows = opened(path, model="dynamic", period=period)[1]
    assert np.isfinite(rows).all() and len(rows) == (51 if period else 100)


def test_a_slow_sensor_that_does_not_notice_the_step_stays_in_line(tmp_path):
    seconds = np.r_[0:50, 44:94] * STEP
    rows = np.tile(np.arange(100.0), (3, 1)).T
    lines = write(tmp_path / "t.csv", seconds, rows, long=True).read_text().split("\n")
    (tmp_path / "t.csv").write_text("\n".join(lines[:201] + lines[201::12]))
    found = opened(tmp_path / "t.csv")[1]
    assert (found[::12, 2] == found[::12, 0]).all()


def test_exports_joined_in_the_wrong_order_are_sorted(tmp_path):
    path = write(tmp_path / "t.csv", np.r_[50:100, 0:50] * STEP, np.c_[[np.r_[50:100, 0:50]] * 3].T)
    assert opened(path)[1][:, 0].tolist() == list(range(100))


@pytest.mark.parametrize(
    ("name", "turn", "step", "spacing"),
    [("millis", 2**32, 250, 0.25), ("micros", 2**32, 10_000, 0.01), ("t_ms", 2**16, 500, 0.5)],
)
@pytest.mark.parametrize("lowest", [0, -1 / 2])
def test_a_counter_that_rolls_over(tmp_path, name, turn, step, spacing, lowest):
    counts = (step * np.arange(-40, 260)) % turn + int(lowest * turn)
    text = "".join(f"{count},{k / 2},{-k}\n" for k, count in enumerate(counts))
    (tmp_path / "t.csv").write_text(f"{name},a,b\n{text}")
    fleet, rows = opened(tmp_path / "t.csv", model="dynamic")
    assert rows.tolist() == [[k / 2, -k] for k in range(300)]
    assert np.diff(fleet.clock.times) == pytest.approx([spacing] * 299)


@pytest.mark.parametrize("step", [1, 0.1, 0.01, 0.001, 1 / 30])
def test_seconds_of_the_size_of_day_numbers_stay_seconds(tmp_path, step):
    text = "".join(f"{45_000 + k * step:.6f},{k / 2}\n" for k in range(100))
    (tmp_path / "t.csv").write_text(f"time,a\n{text}")
    assert opened(tmp_path / "t.csv")[0].clock.spacing == pytest.approx(step, rel=1e-3)


@pytest.mark.parametrize("written", ["{h}:00:00", "{d} days {r:02}:00:00"])
def test_elapsed_time_past_a_day(tmp_path, written):
    text = "".join(f"{written.format(h=h, d=h // 24, r=h % 24)},{h / 2}\n" for h in range(120))
    (tmp_path / "t.csv").write_text(f"elapsed,a\n{text}")
    assert opened(tmp_path / "t.csv")[0].clock.times.tolist() == [3600 * h for h in range(120)]


def test_dates_that_are_as_steady_in_two_orders_need_the_setting(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("time,a\n" + "".join(f"05/03/2024 {h}:00,{h}.5\n" for h in range(20)))
    with pytest.raises(
        InputError, match=r"t\.csv.*--date-order dmy for 2024-03-05 or mdy for 2024-05"
    ):
        opened(path)
    assert opened(path, date_order="mdy")[0].clock.texts(1, 1) == ["2024-05-03T01:00:00"]


def test_months_are_steadier_than_twelve_days_a_year(tmp_path):
    text = "".join(f"{1 + k % 12:02}/01/{2020 + k // 12},{k}.5\n" for k in range(36))
    (tmp_path / "t.csv").write_text(f"date,a\n{text}")
    assert opened(tmp_path / "t.csv")[0].clock.texts(1, 1) == ["2020-02-01"]


def test_a_model_is_never_used_silently_at_another_period(tmp_path, model, capsys):
    code = judge(write(tmp_path / "t.csv", 3 * STEP * np.arange(100), readings(100, 1)), model)
    said = capsys.readouterr()
    assert "rows 600 s apart, and these are 1800 s apart" in (said.err if code else said.out)


def test_nor_is_one_whose_times_name_no_unit(tmp_path, capsys):
    seconds = ("time", lambda time: f"{(time - START).total_seconds():.0f}")
    data = write(tmp_path / "t.csv", STEP * np.arange(300), readings(300, 0), seconds)
    assert main(["fit", str(data), "--model", "dynamic", "--out", str(tmp_path / "m")]) == 0
    assert (
        judge(write(data, 60 * np.arange(300), readings(300, 0), seconds), str(tmp_path / "m")) == 2
    )
    assert "give --period 600" in capsys.readouterr().err


def test_absent_rows_are_not_among_the_samples_that_are_asked_for(tmp_path):
    rows = opened(
        write(tmp_path / "t.csv", np.r_[0:10, 30:60] * STEP, readings(40, 0)), samples=20
    )[1]
    assert np.isfinite(rows[:, 0]).sum() == 20
