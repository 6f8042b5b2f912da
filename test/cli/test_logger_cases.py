"""The inputs of `../shared/cases` on time and on headers, with their right values."""

import numpy as np
import pytest
from support.data import opened, read_csv, shared

from pl_consensus.cli.main import main

ROOMS = [22.7504, 22.7399]
BUOY = [20.1374, 18.0954]


def case(name):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl", reason="openpyxl is not installed")
    return shared(f"cases/{name}")


def fit(data, out, *flags):
    return main(["fit", str(case(data)), "--model", "dynamic", "--out", str(out), *map(str, flags)])


def judge(data, learn, out):
    if not (out / "model").exists():
        assert fit(learn, out / "model") == 0
    return fit(data, out, "--start-from", out / "model", "--no-learn")


def events(out):
    return [(e["sensor"], e["fault"], e["start"], e["end"]) for e in read_csv(out / "events.csv")]


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("toa5-header/data.dat", [*BUOY, 15.1448]),
        *((f"buoy-header/{n}.txt", BUOY) for n in ("distinct_units", "names_only", "same_units")),
        ("millis-rollover/data.csv", BUOY),
        ("logger-event-columns/data.csv", [19.7639, 17.8153]),
        ("thermostat-export/history.csv", ROOMS),
        *((f"workbooks/{name}.xlsx", ROOMS) for name in ("cover", "note", "elapsed")),
    ],
)
def test_the_means_are_right_and_the_rows_evenly_timed(name, means):
    fleet, rows = opened(case(name))
    assert np.nanmean(rows, axis=0) == pytest.approx(means, abs=1e-4)
    steps = np.diff(fleet.clock.times[:300])
    assert len(steps) == 299 and steps.min() == steps.max() > 0


def test_tags_part_sensors():
    fleet, rows = opened(case("influx-layouts/pivoted.csv"))
    means = dict(zip(fleet.network.sensors, rows.mean(axis=0), strict=True))
    assert sorted(means) == ["a/hum", "a/temp", "b/hum", "b/temp"]
    assert [means["a/temp"], means["b/temp"]] == pytest.approx(ROOMS, abs=1e-4)
    rows = opened(case("influx-layouts/two-schemas.csv"))[1]
    assert rows.shape == (300, 3) and np.isfinite(rows).all()


def test_dates_with_the_year_first():
    found, iso = (opened(case(f"year-first-dates/{name}.csv")) for name in ("data", "iso"))
    assert found[0].clock.texts(0, 480) == iso[0].clock.texts(0, 480)
    assert (found[1] == iso[1]).all()


def test_the_end_of_summer_time(tmp_path):
    assert fit("clock-goes-back/data.csv", tmp_path, "--period", 120) == 0
    last = read_csv(tmp_path / "predictions.csv")[-1]
    assert (last["row"], last["time"], events(tmp_path)) == ("1001", "2024-10-27T16:20:00", [])


def test_a_reboot(tmp_path):
    assert (
        judge("clock-goes-back/reboot.csv", "clock-goes-back/learn_for_reboot.csv", tmp_path) == 0
    )
    assert read_csv(tmp_path / "predictions.csv")[-1]["row"] == "600"
    assert [event[:2] for event in events(tmp_path)] == [("b", "offset")]


def test_absent_rows_are_an_outage(tmp_path):
    found = []
    for name in ("absent", "empty"):
        assert judge(f"table-outage/{name}.csv", "table-outage/learn.csv", tmp_path) == 0
        found.append(events(tmp_path))
    assert found[0] == found[1]
    assert [event[:2] for event in found[0]] == [(name, "silent") for name in "abc"]
    assert "2024-06-03T02" < found[0][0][2] <= "2024-06-03T05:20:00"


def test_a_long_silence_has_its_true_times(tmp_path):
    assert fit("silence-misdated/data.csv", tmp_path, "--period", 120) == 0
    assert len(events(tmp_path)) == 3
    for _, fault, start, end in events(tmp_path):
        assert fault == "silent" and "2024-06-01T08:19" < start <= "2024-06-01T09:42"
        assert end.startswith("2024-06-02T17:3")


def test_another_period_is_refused(tmp_path, capsys):
    assert judge("other-period/every15min.csv", "other-period/learn.csv", tmp_path) == 2
    assert "from rows 60 s apart, and these are 900 s apart" in capsys.readouterr().err
