"""A repaired field reads back as it was written, and its variance is where a filter looks."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState, MagneticField, NavSatFix, Temperature
from std_msgs.msg import Float64, UInt8, UInt16MultiArray

from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.fields.writer import FieldWriter
from pl_consensus.signals.settings import SensorConfig


def written(message, field, value=0.25, variance=4.0, **settings):
    own = SensorConfig(field=field, **settings)
    FieldWriter(own).write(message, value, variance)
    return FieldReader(own, message)(message)


@pytest.mark.parametrize(
    ("kind", "field", "covariance", "index"),
    [
        (Imu, "angular_velocity.z", lambda m: m.angular_velocity_covariance, 8),
        (Imu, "linear_acceleration.x", lambda m: m.linear_acceleration_covariance, 0),
        (Imu, "orientation.pitch", lambda m: m.orientation_covariance, 4),
        (MagneticField, "magnetic_field.y", lambda m: m.magnetic_field_covariance, 4),
        (Odometry, "twist.twist.angular.z", lambda m: m.twist.covariance, 35),
        (Odometry, "twist.twist.linear.x", lambda m: m.twist.covariance, 0),
        (Odometry, "pose.pose.orientation.yaw", lambda m: m.pose.covariance, 35),
        (NavSatFix, "altitude", lambda m: m.position_covariance, 8),
        (Temperature, "temperature", lambda m: [m.variance], 0),
    ],
)
def test_the_value_and_its_variance(kind, field, covariance, index):
    message = kind(status=type(kind().status)(status=0)) if kind is NavSatFix else kind()
    assert written(message, field) == pytest.approx(0.25)
    assert np.flatnonzero(covariance(message)).tolist() == [index]
    assert covariance(message)[index] == 4


def test_an_angle_leaves_the_other_two_as_they_were():
    message = Imu()
    for name, value in (("roll", 0.3), ("yaw", -2.0), ("pitch", 0.5), ("roll", -0.1)):
        written(message, f"orientation.{name}", value)
    read = [
        FieldReader(SensorConfig(field=f"orientation.{n}"), message)(message)
        for n in ("roll", "pitch", "yaw")
    ]
    assert read == pytest.approx([-0.1, 0.5, -2.0])


def test_a_joint_is_found_by_its_name_and_a_message_about_others_stays():
    message = JointState(name=["right", "left"], velocity=[1.0, 2.0])
    written(message, "velocity[left]")
    written(message, "velocity[caster]")
    written(message, "effort[left]")
    written(message, "velocity[right]", frame_id="another")
    assert list(message.velocity) == [1.0, 0.25]


def test_without_a_value_only_the_variance_changes_and_it_is_tied_to_no_other():
    message = Imu(angular_velocity_covariance=[0.1] * 9)
    message.angular_velocity.x = 7.0
    assert written(message, "angular_velocity.x", np.nan, 1e9) == 7
    assert message.angular_velocity_covariance.tolist() == [1e9, 0, 0, 0, 0.1, 0.1, 0, 0.1, 0.1]


def test_a_whole_number_stays_within_its_type():
    assert written(UInt16MultiArray(data=[5]), "data[0]", -0.8) == 0
    assert written(UInt8(), "data", 300.0) == 255
    assert written(UInt8(), "data", 6.6) == 7


def test_an_angle_stays_within_its_valid_range():
    vane = {"wrap": 360, "minimum": 0, "maximum": 360}
    assert written(Float64(data=350.0), "data", 20.0, **vane) == 20


def test_a_fixs_variances_are_in_square_metres():
    fix = NavSatFix()
    FieldWriter(SensorConfig(field="latitude")).write(fix, 60.0, 1e-10)
    FieldWriter(SensorConfig(field="longitude")).write(fix, 10.0, 1e-10)
    assert fix.position_covariance[[0, 4]] == pytest.approx([0.31, 1.24], abs=0.01)
