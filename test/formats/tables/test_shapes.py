"""Tables as loggers, databases and spreadsheets lay them out."""

import numpy as np
import pandas as pd
import pytest
from support.data import opened

from pl_consensus.errors import InputError

COUNT = 60
TIMES = pd.date_range("2024-06-13", periods=COUNT, freq="min")
VALUES = [[k + 0.5, -k - 0.25] for k in range(COUNT)]


def lines(form, rows=range(COUNT)):
    cells = ({"k": k, "t": TIMES[k], "a": VALUES[k][0], "b": VALUES[k][1]} for k in rows)
    return "".join(form.format(**each) + "\n" for each in cells)


def read(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    fleet, rows = opened(folder / "t.csv")
    return fleet, dict(zip(fleet.network.sensors, rows.T.tolist(), strict=True))


CAMPBELL = '"TOA5","barn","CR300","7"\n"TIMESTAMP","RECORD","a","b"\n'
CAMPBELL += '"TS","RN","meters","arb"\n"","","Avg",""\n'
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/06/13\n"
    "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t60\t60\t\nDate\t2024/06/13\t2024/06/13\t\n"
    "Y_Unit_Label\tVolts\tVolts\t\nX_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t60\t60\t\n***End_of_Header***\t\t\t\nX_Value\ta\tb\tComment\n"
)
FORMS = {
    "campbell": CAMPBELL + lines('"{t}",{k},{a},{b}'),
    "campbell twice": "".join(
        CAMPBELL + lines('"{t}",{k},{a},{b}', rows) for rows in (range(30), range(30, COUNT))
    ),
    "buoy": "#YY  MM DD hh mm  a  b TIDE\n#yr  mo dy hr mn degT hPa ft\n"
    + lines("{t:%Y %m %d %H %M} {a}  {b} MM", reversed(range(COUNT))),
    "labview": LABVIEW + lines("{k}.0\t{a}\t{b}"),
    "remarks below the names": "time,a,b\n,in the barn,by the door\n" + lines("{t},{a},{b}"),
    "numbered lines": '"#","Date Time, GMT+02:00",a,b\n' + lines("{k},{t},{a},{b}"),
    "a side table": "time,a,b,,mean\n"
    + lines("{t},{a},{b},,30", [0])
    + lines("{t},{a},{b},,", range(1, COUNT)),
    "a state": "time,mode,a,b\n"
    + lines("{t},idle,{a},{b}", range(20))
    + lines("{t},run,{a},{b}", range(20, COUNT)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_readings_and_their_times(tmp_path, form):
    fleet, found = read(tmp_path, FORMS[form])
    present = [name for name in found if name not in fleet.absent]
    assert present == ["a", "b"]
    assert [found["a"], found["b"]] == np.transpose(VALUES).tolist()
    assert len(fleet.clock.times) == COUNT


def test_short_lines_lack_their_last_cells(tmp_path):
    text = "".join(lines("{t},{a},{b}" if k % 3 == 1 else "{t},{a}", [k]) for k in range(COUNT))
    fleet, found = read(tmp_path, "time,a,b\n" + text)
    assert found["a"] == [a for a, _ in VALUES]
    assert np.isfinite(found["b"]).tolist() == [k % 3 == 1 for k in range(COUNT)]
    assert "line 2: a short line's last cells are missing" in "\n".join(fleet.notes)


def test_a_second_header_may_bring_a_sensor(tmp_path):
    first = "time,a\n" + lines("{t},{a}", range(30))
    found = read(tmp_path, first + "time,b,a\n" + lines("{t},{b},{a}", range(30, COUNT)))[1]
    assert found["a"] == [a for a, _ in VALUES]
    np.testing.assert_array_equal(found["b"], [np.nan] * 30 + [b for _, b in VALUES[30:]])


def test_a_word_in_a_nearly_empty_column_is_a_remark(tmp_path):
    rare = {5: "1.5", 300: "2.5", 700: "changed"}
    text = "".join(f"{k / 2},{rare.get(k, '')},{'Logged' * (k == 900)}\n" for k in range(1000))
    fleet, found = read(tmp_path, "a,battery,event\n" + text)
    assert (list(found), np.nansum(found["battery"])) == (["a", "battery"], 4)
    assert "line 702, column 'battery': 'changed'" in "\n".join(fleet.notes)


@pytest.mark.parametrize(
    "text",
    [
        "time,where,x\n" + lines("{t},a,{a}\n{t},b,{b}"),
        "time,where,x\n" + lines("{t},a,{a}") + lines("{t},b,{b}"),
        "time,where,x\n" + lines("{t},a,{a}\n{t:%F %H:%M}:07,b,{b}"),
        "time,mode,where,x\n" + lines("{t},idle,a,{a}\n{t},idle,b,{b}").replace("idle", "run", 31),
        "time,where,sensor,value\n" + lines("{t},a,temp,{a}\n{t},b,temp,{b}"),
        "where,x\n" + lines("a,{a}\nb,{b}"),
    ],
    ids=["in turn", "in blocks", "staggered", "beside a state", "long", "untimed"],
)
def test_a_tag_of_any_name_parts_sensors(tmp_path, text):
    assert read(tmp_path, text)[1] == dict(zip("ab", np.transpose(VALUES).tolist(), strict=True))


def test_two_tags_and_a_numbered_one(tmp_path):
    form = "{t},north,1,{a}\n{t},north,2,{b}\n{t},south,1,{b}\n{t},south,2,{a}"
    found = read(tmp_path, "time,wing,room,x\n" + lines(form))[1]
    assert list(found) == ["north/1", "north/2", "south/1", "south/2"]
    assert found["north/1"] == found["south/2"] != found["north/2"]


def test_a_second_room_that_begins_late_in_the_file(tmp_path):
    text = "".join(f"{60 * k},{room},{k / 2}\n" for room in "ab" for k in range(500))
    assert list(read(tmp_path, "time,where,x\n" + text)[1]) == ["a", "b"]


@pytest.mark.parametrize("rows_a_tick", [1, 10])
def test_weather_and_weekdays_are_no_tags(tmp_path, rows_a_tick):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=300).repeat(rows_a_tick)[:300]
    sky = np.where(rng.random(300) < 0.02, "fog", "sun")
    wind = rng.choice(["N", "W", "SW"], 300) if rows_a_tick == 1 else "N"
    table = pd.DataFrame({"date": days, "dow": days.day_name(), "sky": sky, "wind": wind})
    table["a"] = rng.normal(size=300)
    assert list(read(tmp_path, table.to_csv(index=False))[1]) == ["a"]


def test_a_cover_sheet_with_numbers_and_a_remark_beside_the_table(tmp_path):
    openpyxl = pytest.importorskip("openpyxl", reason="openpyxl is not installed")
    book = openpyxl.Workbook()
    book.active.append(["Job", 4711, "Channels", 2])
    sheet = book.create_sheet("log")
    sheet.append(["date", "time", "a", "b", None, "Checked"])
    for time, row in zip(TIMES, VALUES, strict=True):
        sheet.append([time.date(), time.time(), *row])
    sheet["E9"] = "door open"
    book.save(tmp_path / "t.xlsx")
    fleet, rows = opened(tmp_path / "t.xlsx")
    assert (rows.tolist(), fleet.spacing) == (VALUES, 60)


@pytest.mark.parametrize("times", [TIMES, TIMES.tz_localize("UTC"), TIMES - TIMES[0]])
def test_parquet(tmp_path, times):
    pytest.importorskip("pyarrow", reason="pyarrow is not installed")
    table = pd.DataFrame(VALUES, columns=["a", "b"], index=np.arange(COUNT) ** 2)
    table = table.assign(time=times, scan=[[1, 2]] * COUNT, site=pd.Categorical(["barn"] * COUNT))
    table.to_parquet(tmp_path / "t.parquet")
    fleet, rows = opened(tmp_path / "t.parquet")
    assert (fleet.network.sensors, rows.tolist(), fleet.clock.spacing) == (("a", "b"), VALUES, 60)
    (tmp_path / "t.parquet").write_bytes((tmp_path / "t.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"t\.parquet: cannot be read as Parquet"):
        opened(tmp_path / "t.parquet")
