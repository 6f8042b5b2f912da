"""A simulated wheeled robot in standard messages: a gyro on `imu`, and two wheels on `joints`."""

import numpy as np
import yaml
from scipy.signal import lfilter
from sensor_msgs.msg import Imu, JointState

from support.commands import printed
from support.data import write_table

PERIOD = 0.1
GYRO_VARIANCE = 0.02**2
SENSORS = {
    "gyro": {"topic": "/imu", "field": "angular_velocity.z", "maximum": 10},
    "left": {"topic": "/joints", "field": "velocity[left]"},
    "right": {"topic": "/joints", "field": "velocity[right]"},
}


def drive(count, seed):
    """The true yaw rate (n,), and the readings (n, 3) of the gyro and the two wheels."""
    rng = np.random.default_rng(seed)
    speed, turn = lfilter([0.05], [1, -0.99], rng.normal(size=(2, count)))
    return turn, np.c_[turn, speed - turn, speed + turn] + rng.normal(0, 0.02, (count, 3))


def learn(folder, **settings):
    """Write `fleet.yaml`, and the model `learnt`."""
    rows = drive(4000, 0)[1]
    write_table(folder / "drive.csv", ["time", *SENSORS], np.c_[np.arange(4000) * PERIOD, rows])
    printed("fit", folder / "drive.csv", "--model", "dynamic", "--out", folder / "learnt")
    fleet = {"model": "dynamic", "period": PERIOD, "sensors": SENSORS, "repair": ["/imu"]}
    (folder / "fleet.yaml").write_text(yaml.safe_dump(fleet | settings))
    return folder


class Drivers:
    def __init__(self, node, namespace, listeners=2):
        self._listeners = listeners
        self.imu = node.create_publisher(Imu, f"{namespace}/imu", 500)
        self.joints = node.create_publisher(JointState, f"{namespace}/joints", 500)

    def are_heard(self):
        counts = (each.get_subscription_count() for each in (self.imu, self.joints))
        return min(counts) >= self._listeners

    def publish(self, slot, row, *, with_imu=True):
        """Returns the IMU's message."""
        imu = Imu(angular_velocity_covariance=(GYRO_VARIANCE * np.eye(3)).ravel())
        imu.angular_velocity.z = float(row[0])
        joints = JointState(name=["left", "right"], velocity=row[1:].tolist())
        for message, publisher in ((imu, self.imu), (joints, self.joints)):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod((1000 + slot) * round(PERIOD * 1e9), 10**9)
            if with_imu or message is joints:
                publisher.publish(message)
        return imu
