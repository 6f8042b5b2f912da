"""Tables with time, in the forms that loggers write."""

import datetime as dt
import random
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.data import opened

from pl_consensus.errors import InputError

START = dt.datetime(2023, 11, 14, 22, 14)
NAN = np.nan


def read(folder, text, fleet="", **options):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return opened(folder / "t.csv", fleet, **options)


def stamp(seconds):
    return (START + dt.timedelta(seconds=seconds)).isoformat() + "Z"


def forms(folder, rows, rng):
    """One set of readings, a minute apart, in every form."""
    names, shuffled = (
        [f"s{k}" for k in range(rows.shape[1])],
        lambda lines: rng.sample(lines, len(lines)),
    )
    cells = [
        (60 * k, names[c], repr(x)) for (k, c), x in np.ndenumerate(rows.astype(object)) if x == x
    ]
    wide = [f"{stamp(60 * k)},{','.join(map(repr, row))}" for k, row in enumerate(rows.tolist())]

    def alone(time, name, value, lag=0):
        return f"{stamp(time + lag * names.index(name))}," + ",".join(
            value * (n == name) for n in names
        )

    head = "time," + ",".join(names)
    tables = {
        "wide": [head, *wide],
        "without empty rows": [
            head,
            *(line for line, row in zip(wide, rows, strict=True) if (row == row).any()),
        ],
        "shuffled": [head, *shuffled(wide)],
        "newest first": [head, *wide[::-1]],
        "exported twice": [head, *wide[:20], *wide[10:]],
        "interleaved": [head, *(alone(*cell) for cell in cells)],
        "staggered": [head, *(alone(*cell, lag=0.25) for cell in cells)],
        "long": [
            "value,sensor,time",
            *shuffled([f"{x},{name},{stamp(time)}" for time, name, x in cells]),
        ],
    }
    for form, lines in tables.items():
        (folder / f"{form}.csv").write_text("\n".join(lines))
        yield folder / f"{form}.csv"
    (folder / "split").mkdir()
    for name in names:
        lines = [f"{stamp(time)},{x}\n" for time, other, x in cells if other == name]
        (folder / f"split/{name}.csv").write_text("".join(["time,value\n", *lines]))
    yield folder / "split"
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from support.bags import message, write_bag

    said = [
        (f"/{name}", 40 + time, message("std_msgs/Float64", data=float(x)))
        for time, name, x in cells
    ]
    yield write_bag(folder / "bag", said, rng.choice(["sqlite3", "mcap"]))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([0, 0.15]))
def test_one_set_of_readings_gives_the_same_rows_in_every_form(seed, width, share):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(60, width))
    rows[1:-1][rng.random((58, width)) < share] = NAN
    rows[30 : 30 + rng.integers(6)] = NAN
    with tempfile.TemporaryDirectory() as folder:
        for path in forms(Path(folder), rows, random.Random(seed)):
            fleet, found = opened(path, model="dynamic")
            np.testing.assert_array_equal(
                found[:, np.argsort(fleet.network.sensors)], rows, path.name
            )
            assert (fleet.spacing, fleet.clock.times[0]) == (60, 1_700_000_040), path.name


@pytest.mark.parametrize(
    ("head", "written", "first"),
    [
        ("time", "%Y-%m-%d %H:%M:%S.250", "2023-11-14T22:14:00.250"),
        ("when", "%Y-%m-%dT%H:%M:%S+0530", "2023-11-14T16:44:00Z"),
        ("created_at", "%Y-%m-%d %H:%M:%S UTC", "2023-11-14T22:14:00Z"),
        ("Zeit", "%d.%m.%Y %H:%M", "2023-11-14T22:14:00"),
        ("Timestamp", "%m/%d/%y %I:%M:%S %p", "2023-11-14T22:14:00"),
        ("", "%a %b %d %H:%M:%S CET %Y", "2023-11-14T21:14:00Z"),
        ("Date,Time", "%d/%m/%Y,%H:%M", "2023-11-14T22:14:00"),
        ("year,month,day,hour,minute", "%y,%m,%d,%H,%M", "2023-11-14T22:14:00"),
        ("date", "%Y%m%d%H%M%S", "2023-11-14T22:14:00"),
        ("time", "%H:%M:%S", "80040"),
        ("__time", "{}.5", "1700000040.5"),
        ("timeMs", "{}000", "1700000040"),
        ("%time", "{}000000000", "1700000040"),
        ("/imu/header/stamp/sec,/imu/header/stamp/nanosec", "{},500000000", "1700000040.5"),
    ],
)
def test_spellings_of_time(tmp_path, head, written, first):
    hours = [0, 1, 2, 5, 6]
    times = [
        (START + dt.timedelta(hours=h)).strftime(written).format(1_700_000_040 + 3600 * h)
        for h in hours
    ]
    text = "".join(
        [f"{head},a\n", *(f"{time},{h}.5\n" for time, h in zip(times, hours, strict=True))]
    )
    fleet, rows = read(tmp_path, text, model="dynamic")
    np.testing.assert_array_equal(rows.T, [[0.5, 1.5, 2.5, NAN, NAN, 5.5, 6.5]])
    assert (fleet.clock.texts(0, 1), fleet.spacing, fleet.clock.number(6)) == (
        [first],
        3600,
        5,
    )


@pytest.mark.parametrize("written", ["%d/%m/%Y", "%m/%d/%Y"])
def test_days_and_months_that_could_be_either(tmp_path, written):
    text = "".join(f"{dt.date(2024, 2, day):{written}},{day}\n" for day in range(1, 11))
    assert read(tmp_path, "date,a\n" + text)[0].clock.texts(9, 1) == ["2024-02-10"]


@pytest.mark.parametrize(
    ("times", "said"),
    [
        ([k // 3 for k in range(30)], "20 row(s) repeat a time with other readings"),
        ([*range(15), *range(15)], "time goes back 1 time(s)"),
        ([*range(10), "soon", *range(11, 30)], "line 12: 'soon' is not a time"),
        ([k + k % 3 / 4 + 50 * (k > 20) for k in range(30)], ""),
    ],
)
def test_a_complete_table_keeps_every_row_in_its_place(tmp_path, times, said):
    text = "".join(f"{time},{k / 2},{-k}\n" for k, time in enumerate(times))
    fleet, rows = read(tmp_path, "time,a,b\n" + text, period=5)
    assert rows.tolist() == [[k / 2, -k] for k in range(30)]
    assert said in "\n".join(fleet.notes)


def test_irregular_rows_are_lined_up_by_the_period_and_a_sensors_sampling(tmp_path):
    text = "time,fast,slow\n" + "".join(
        f"{k / 10 - 0.45:.2f},{k},{k if k % 10 == 5 else ''}\n" for k in range(50)
    )
    fleet = "graph: complete\nperiod: 1\nsensors:\n fast: {sampling: mean}"
    assert read(tmp_path, text, fleet)[1].tolist() == [[4.5 + 10 * k, 5 + 10 * k] for k in range(5)]


def test_home_assistant(tmp_path):
    lines = [f"sensor.hall,{'unavailable' if k == 3 else k},{stamp(60 * k + 1)}" for k in range(9)]
    lines += [
        f"binary_sensor.door,{state},{stamp(time)}" for state, time in (("on", 70), ("off", 250))
    ]
    lines = [f"weather.home,{word},{stamp(k)}" for k, word in enumerate(["sunny", "fog"])] + lines
    fleet, rows = read(tmp_path, "\n".join(["entity_id,state,last_changed", *lines]))
    assert fleet.network.sensors == ("sensor.hall", "binary_sensor.door")
    np.testing.assert_array_equal(
        rows.T, [[0, 1, 2, NAN, 4, 5, 6, 7, 8], [NAN, NAN, 1, 1, 1, 0, 0, 0, 0]]
    )
    assert "left aside: 'weather.home'" in fleet.notes
    with pytest.raises(InputError, match=r"line 6: 'oops' is not a number.*--missing"):
        read(
            tmp_path,
            "\n".join(["entity_id,state,last_changed", *lines]).replace("hall,2", "hall,oops"),
        )


def influx():
    head = "#group,false,false,true\n#datatype,string,long\n#default,_result,,\n"
    head += ",result,table,_start,_stop,_time,_value,_field,_measurement,room\n"
    return "\n".join(
        head
        + "".join(
            f",,{t},{stamp(0)},{stamp(9)},{stamp(k)},{sign * k},temp,air,{room}\n" for k in range(6)
        )
        for t, (room, sign) in enumerate((("a", 1), ("b", -1)))
    )


def lines(head, form):
    return (
        head
        + "\n"
        + "".join(
            form.format(k=k, m=-k, n=k + 1, t=stamp(k), id=k * 7 % 5) + "\n" for k in range(6)
        )
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (influx(), ("a", "b")),
        (lines("time,device,temp", "{t},a,{k}\n{t},b,{m}"), ("a", "b")),
        (lines("sensor_id,value,time", "7,{k},{t}\n9,{m},{t}"), ("7", "9")),
        (lines("variable,value", "a,{k}\nb,{m}"), ("a", "b")),
        (lines("created_at,entry_id,field1,field2", "{t},{n},{k},{m}"), ("field1", "field2")),
        (
            lines(
                "__time,/a/header/seq,/a/data,/b/data",
                "1700000{n}00.001,{k},{k},\n1700000{n}00.002,,,{m}",
            ),
            ("/a/data", "/b/data"),
        ),
        (lines('"a" "b"', '"{n}" {k} {m}'), ("a", "b")),
        (lines('"","a","b"', '"{n}",{k},{m}'), ("a", "b")),
        (lines("packetCount,deviceId,a,b", "{n},12,{k},{m}"), ("a", "b")),
    ],
)
def test_exports(tmp_path, text, names):
    fleet, rows = read(tmp_path, text)
    assert (fleet.network.sensors, rows.tolist()) == (names, [[k, -k] for k in range(6)])


def test_a_folder_joins_days_and_parts_topics(tmp_path):
    for folder, offset in (("days", 100), ("topics", 0)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "README.txt").write_text("Logged in the barn.")
        for name, start in (("one", 0), ("two", offset)):
            (tmp_path / folder / f"{name}.csv").write_text(
                "time,x,y\n" + "".join(f"{stamp(start + k)},{k},1\n" for k in range(5))
            )
    assert opened(tmp_path / "days")[1].shape == (10, 2)
    assert opened(tmp_path / "topics")[0].network.sensors == ("one/x", "one/y", "two/x", "two/y")


def test_a_workbook(tmp_path):
    pytest.importorskip("openpyxl", reason="openpyxl is not installed")
    table = pd.DataFrame(
        {"time": pd.date_range(START, periods=4, freq="h"), "é": [1.5, NAN, 3, 4], "b": True}
    )
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"about": ["text"]}).to_excel(book, sheet_name="notes", index=False)
        table[::-1].to_excel(book, sheet_name="log", index=False, startrow=2)
    fleet, rows = opened(tmp_path / "t.xlsx")
    np.testing.assert_array_equal(rows.T, [[1.5, NAN, 3, 4], [1] * 4])
    assert f"{tmp_path}/t.xlsx: read the sheet 'log', and not 'notes'" in fleet.notes
    table.astype(object).replace(3, "oops").to_excel(tmp_path / "t.xlsx", index=False)
    with pytest.raises(InputError, match=f"{tmp_path}/t.xlsx, line 4, column 'é'"):
        opened(tmp_path / "t.xlsx")
    (tmp_path / "t.xlsx").write_bytes(b"PK\3\4 and no more")
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        opened(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("text", "marks", "missing"),
    [
        ("a,b\nERR,ERR\n1.5,2\n85,-127\n9,9\n", ["ERR,85", "-127"], 4),
        ("a;b\n-99,99;99\n1,5;-99\n", ["-99,99"], 1),
        ("a,b\n-999,0\n1.5,2\n", ["-999,0"], 1),
    ],
)
def test_marks_for_missing(tmp_path, text, marks, missing):
    fleet, rows = read(tmp_path, text, missing=marks)
    assert np.isnan(rows).sum() == missing
    assert not any("matches" in note for note in fleet.notes)


def test_a_value_that_looks_like_a_mark_gets_a_note(tmp_path):
    rows = np.random.default_rng(0).uniform([600, 0, 5], [2000, 3, 6], (200, 3)).round(2)
    rows[::20] = [-200, -200, 0]
    notes = read(tmp_path, pd.DataFrame(rows, columns=[*"abc"]).to_csv(index=False))[0].notes
    assert [note for note in notes if "recurs" in note] == [
        "-200 recurs far from the other readings of 'a', 'b': if it stands for no reading, "
        "give --missing=-200"
    ]


@pytest.mark.parametrize("idle", [",-,-", "-,-,-", "NA,,NaN", "restart,,"])
@pytest.mark.parametrize("place", [0, 7])
def test_a_row_with_neither_a_time_nor_a_reading_leaves_the_times_in_force(tmp_path, idle, place):
    lines = [f"{stamp(60 * k)},{k}.5,{k % 3}.25" for k in reversed(range(12))]
    clean = read(tmp_path, "\n".join(["time,a,b", *lines]))[1]
    lines.insert(place, idle)
    np.testing.assert_array_equal(read(tmp_path, "\n".join(["time,a,b", *lines]))[1], clean)
    assert clean[0, 0] == 0.5
