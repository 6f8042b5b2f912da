import pytest

from pl_consensus.signals.fields.units import unit_of


@pytest.mark.parametrize(
    ("kind", "field", "unit"),
    [
        ("sensor_msgs/msg/Imu", "angular_velocity.z", "rad/s"),
        ("sensor_msgs/msg/Imu", "rate(linear_acceleration.x)", "m/s³"),
        ("sensor_msgs/msg/Imu", "orientation.roll", "rad"),
        ("sensor_msgs/msg/Imu", "orientation.w", ""),
        ("nav_msgs/msg/Odometry", "twist.twist.linear.x", "m/s"),
        ("nav_msgs/msg/Odometry", "rate(pose.pose.position.x)", "m/s"),
        ("geometry_msgs/msg/AccelStamped", "accel.angular.z", "rad/s²"),
        ("geometry_msgs/msg/WrenchStamped", "wrench.torque.x", "N·m"),
        ("sensor_msgs/msg/JointState", "velocity[left_wheel_joint]", "rad/s"),
        ("sensor_msgs/msg/JointState", "position[lift]", "rad or m"),
        ("sensor_msgs/msg/LaserScan", "min(ranges[-15deg:15deg])", "m"),
        ("sensor_msgs/msg/FluidPressure", "", "Pa"),
        ("sensor_msgs/msg/Temperature", "", "°C"),
        ("sensor_msgs/msg/BatteryState", "voltage", "V"),
        ("my_msgs/msg/Battery", "voltage", ""),
        ("std_msgs/msg/Float64", "", ""),
    ],
)
def test_a_field_has_the_unit_that_its_message_defines(kind, field, unit):
    assert unit_of(kind, field) == unit
