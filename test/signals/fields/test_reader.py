"""What robots publish, read from bags. `test/ros/nodes/test_live_fields.py` has it live."""

import math

import numpy as np
import pytest

pytest.importorskip("rosbags", reason="rosbags is not installed")

from scipy.spatial.transform import Rotation
from support.bags import header, message, turned, write_bag
from support.data import opened

from pl_consensus.errors import InputError
from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.fields.syntax import parse_field
from pl_consensus.signals.settings import SensorConfig

SCAN = message("sensor_msgs/LaserScan", range_max=8, ranges=[4, math.inf, 2, 0, 9, math.nan, 1, 3])
JOINTS = message("sensor_msgs/JointState", name=["a", "left wheel", "7"], velocity=[1, 2, 3])


def scan(ranges, **fields):
    return message("sensor_msgs/LaserScan", range_max=400, ranges=ranges, **fields)


def degrees(first, step):
    """A full turn, whose ray k reads k + 1."""
    angles = {"angle_min": math.radians(first), "angle_increment": math.radians(step)}
    return scan(list(range(1, 361)), **angles)


def read(field, said):
    return FieldReader(SensorConfig(field=field), said)(said)


@pytest.mark.parametrize(
    ("field", "said", "value"),
    [
        ("min(ranges)", SCAN, 1),
        ("max(ranges[0:5])", SCAN, 8),
        ("mean( ranges[-1:1] )", SCAN, 3.5),
        ("mean(ranges[-2:])", SCAN, 2),
        ("min(ranges[3:6])", SCAN, "invalid"),
        ("ranges[1]", SCAN, 8),
        ("min(ranges)", scan([5, -math.inf, 4], range_min=0.25), 0.25),
        ("min(ranges)", scan([math.inf] * 3), 400),
        ("", message("sensor_msgs/Range", min_range=0.25, max_range=4, range=math.inf), 4),
        ("", message("sensor_msgs/Range", min_range=0.25, max_range=4, range=-math.inf), 0.25),
        ("", message("sensor_msgs/Range", min_range=1, max_range=1, range=-math.inf), 0),
        ("", message("sensor_msgs/Range", range=math.inf), math.inf),
        ("mean(ranges[-15deg:15deg])", degrees(-180, 1), 181),
        ("min(ranges[-15 deg : 15°])", degrees(-180, 1), 166),
        ("max(ranges[-15deg:15deg])", degrees(-180, 1), 196),
        ("mean(ranges[-1deg:1deg])", degrees(0, 1), (360 + 1 + 2) / 3),
        ("min(ranges[1.5708rad:2rad])", degrees(180, -1), 67),
        ("mean(ranges[179deg:-179deg])", degrees(-180, 1), (360 + 1 + 2) / 3),
        ("mean(ranges[-180deg:180deg])", degrees(0, 1), 180.5),
        ("min(ranges[90deg:100deg])", scan([1, 2], angle_increment=0.1), "invalid"),
        ("ranges[4]", SCAN, "invalid"),
        ("ranges[99]", SCAN, "no-element"),
        ("velocity[left wheel]", JOINTS, 2),
        ("velocity['7']", JOINTS, 3),
        ("velocity[-1]", JOINTS, 3),
        ("effort[a]", JOINTS, "no-element"),
        ("velocity[other]", JOINTS, ""),
        ("", message("sensor_msgs/Range", min_range=0.2, max_range=4, range=4.5), "invalid"),
        ("", message("sensor_msgs/Range", range=4.5), 4.5),
        ("orientation.w", message("sensor_msgs/Imu", orientation_covariance=[-1] * 9), "invalid"),
        ("angular_velocity.x", message("sensor_msgs/Imu", orientation_covariance=[-1] * 9), 0),
        ("latitude", message("sensor_msgs/NavSatFix", status={"status": -1}), "invalid"),
    ],
)
def test_fields(field, said, value):
    assert read(field, said) == value


def test_a_sector_needs_a_scan():
    with pytest.raises(InputError, match="no angle_increment"):
        read("min(velocity[0deg:9deg])", JOINTS)


def test_angles_are_those_of_rep_103():
    for angles in np.random.default_rng(0).uniform([-3, -1.5, -3], [3, 1.5, 3], (20, 3)):
        parts = dict(zip("xyzw", -2 * Rotation.from_euler("xyz", angles).as_quat(), strict=True))
        said = message("sensor_msgs/Imu", orientation=parts)
        assert [read(f"orientation.{a}", said) for a in ("roll", "pitch", "yaw")] == pytest.approx(
            angles
        )
    assert math.isnan(read("orientation.yaw", message("sensor_msgs/Imu")))


@pytest.mark.parametrize(
    "text",
    ["a[0:3]", "min(a[0:1].b[0:1])", "a.", "min()", "sum(a)", "a[]", "a[0][1]", "min(rate(a))"],
)
def test_a_wrong_field_gets_examples(text):
    with pytest.raises(InputError, match=r"must be like .*velocity\[left_wheel\]"):
        parse_field(text)


def test_shared_topics(tmp_path):
    said = []
    for k in range(30):
        for name, sign in (("arm", 1), ("grip", -1)):
            joints = message(
                "sensor_msgs/JointState", header=header(k), name=[name], position=[sign * k * k]
            )
            sonar = message("sensor_msgs/Range", header=header(k, name), range=50 + sign * k)
            said += [("/joints", k, joints), ("/sonar", k, sonar)]
    bag = write_bag(tmp_path / "bag", said)
    fleet = 'sensors:\n a: {topic: /joints, field: "rate(position[arm])"}\n'
    fleet += " b: {topic: /sonar, frame_id: grip}"
    np.testing.assert_allclose(
        opened(bag, fleet)[1][1:], [[2 * k - 1, 50 - k] for k in range(1, 30)]
    )
    for old, new, cause in (
        ("[arm]", "[0]", r"'arm' in one message and 'grip' in another.*position\[arm\]"),
        ("[arm]", "[arms]", "no message is about 'arms': did you mean 'arm'"),
        ("grip}", "grips}", "did you mean 'grip'"),
    ):
        with pytest.raises(InputError, match=cause):
            opened(bag, fleet.replace(old, new))


def test_angles_that_wrap_keep_their_small_spread(tmp_path):
    rng, said = np.random.default_rng(0), []
    for k, (yaw, compass) in enumerate(
        np.arange(600)[:, None] / 10 + rng.normal(0, 0.02, (600, 2))
    ):
        said.append(
            ("/imu", k, message("sensor_msgs/Imu", header=header(k), orientation=turned(yaw)))
        )
        said.append(("/compass", k, message("std_msgs/Float64", data=math.degrees(compass) % 360)))
    fleet = "sensors:\n a: {topic: /imu, field: orientation.yaw}\n b: {topic: /compass, wrap: 360}"
    rows = opened(write_bag(tmp_path / "bag", said), fleet)[1]
    assert np.std(rows[:, 0] - np.radians(rows[:, 1])) == pytest.approx(0.028, abs=0.003)


def test_the_mean_of_a_fast_sensor_and_the_held_value_of_a_rare_one(tmp_path):
    said = [
        ("/fast", k / 100 + 0.005, message("std_msgs/Float64", data=k + 50 * (-1) ** k))
        for k in range(-50, 2950)
    ]
    said += [("/slow", k, message("std_msgs/Float64", data=k)) for k in range(30)]
    said += [
        ("/door", t, message("std_msgs/Float64", data=x))
        for t, x in ((1.5, 1), (9.2, math.nan), (12, 0))
    ]
    fleet = "sensors:\n f: {topic: /fast, sampling: mean}\n s: /slow\n"
    fleet += " d: {topic: /door, sampling: hold}"
    found, rows = opened(write_bag(tmp_path / "bag", said), fleet)
    door = [math.nan] * 2 + [1] * 8 + [math.nan] * 2 + [0] * 18
    np.testing.assert_allclose(rows.T, [100 * np.arange(30) - 0.5, np.arange(30), door])
    assert not any("surplus" in note for note in found.notes)
