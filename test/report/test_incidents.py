import pytest

from pl_consensus.formats.results.folder import LogRow
from pl_consensus.report import words
from pl_consensus.report.console import Console
from pl_consensus.report.incidents import incidents_of
from pl_consensus.report.verdict import verdict_of


def event(sensor, fault, first, last, size=None, could_be="", **more):
    when = {"kind": "elapsed", "values": [first / 10, last / 10]}
    entry = {"sensor": sensor, "fault": fault, "slots": [first, last], "when": when}
    return {**entry, "size": size, "could_be": could_be, **more}


def told(*worst_first):
    incidents = incidents_of(worst_first)
    return [f"{each.time()}: {each.sentence({'left': 'm/s'})}" for each in incidents]


def test_what_overlaps_is_one_incident_and_a_dead_sensor_joins_nothing():
    assert told(
        event("left", "offset", 200, 300, -0.0504),
        event("gyro", "spike", 900, 900, 47.92),
        event("odom", "noise", 290, 320, 1.0),
        event("tilt", "unusual", 322, 340, 1.0, "left|roll"),
        event("tilt", "unusual", 500, 510, 1.0),
        event("sonar", "silent", 0, 4000),
    ) == [
        "20 s to 34 s: left read 0.0504 m/s too low for 10 s, going by its neighbours. "
        "Also suspect: odom. Unusual at the same time: tilt and roll.",
        "90 s: gyro read 47.9 too high for a moment, going by its neighbours.",
        "50 s to 51 s: tilt read unlike anything that was learnt. No one sensor is to blame.",
        "0 s to 6 min 40 s: sonar gave no readings.",
    ]


def test_an_incident_ends_with_its_recording():
    first = event("left", "stuck", 90, 99, 0.0, recording="a")
    assert len(told(first, event("left", "stuck", 100, 120, 0.0, recording="b"))) == 2


@pytest.mark.parametrize(
    ("events", "level", "headline"),
    [
        ([], 0, "All is well."),
        ([event("a", "silent", 1, 9)], 1, "No sensor is suspect, but a fell silent."),
        ([event("a", "unusual", 1, 9)], 1, "No sensor is suspect, but some readings were unusual."),
        ([event("a", "stuck", 1, 9), event("b", "unusual", 1, 9)], 2, "Suspect: a."),
    ],
)
def test_the_verdict(events, level, headline):
    summary = {"outcome": "done", "sensors": {}, "events": {"worst": events}}
    assert verdict_of(summary)[:2] == (level, headline)


def test_sensors_without_thresholds_are_not_called_well():
    summary = {"outcome": "done", "sensors": {}, "events": {"worst": []}}
    assert verdict_of(summary | {"watched": [{"watch": "few-readings"}]}).level == 1


@pytest.mark.parametrize(
    ("kind", "value", "text"),
    [
        ("row", 12345, "row 12,345"),
        ("elapsed", 7384, "2 h 3 min"),
        ("local", 1709302200, "2024-03-01 14:10:00"),
        ("utc", 1762444836.306, "2025-11-06 16:00:36 UTC"),
    ],
)
def test_moments(kind, value, text):
    assert words.moment(kind, value) == text


def test_a_date_is_given_once():
    first = "2024-03-01 14:10 UTC"
    assert words.from_to(first, "2024-03-01 14:25 UTC") == "2024-03-01 14:10 to 14:25 UTC"
    assert (
        words.from_to(first, "2024-03-02 09:00 UTC") == "2024-03-01 14:10 to 2024-03-02 09:00 UTC"
    )


def test_a_live_warning_is_not_all_well():
    sensors = {"imu": {"level": 1, "health": "low rate: 3 a second"}, "left": {"level": 0}}
    summary = {"outcome": "interrupted", "events": {"worst": []}, "sensors": sensors}
    assert verdict_of(summary) == (
        1,
        "No sensor is suspect, but imu ended with a warning.",
        "imu: low rate: 3 a second.",
    )


def test_the_monitor_names_each_cause(capsys):
    row = LogRow(1.0, 0, float("nan"), 0.0, 0, 0, 0, 3)
    Console(3).show(row, {"a": "no input: none yet", "b": "low rate: 3", "c": "no input: stopped"})
    assert capsys.readouterr().out.endswith("  no input: 'a', 'c'  low rate: 'b'\n")
