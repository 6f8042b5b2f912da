"""A small robot with two driven wheels and an IMU, which is driven about at random.

Its speed v and its yaw rate w follow their commands with a lag. With the wheels' radius r and the
track d between them, its sensors read, each with noise:

    the wheels      (v - w d / 2) / r  and  (v + w d / 2) / r
    the gyro        w about z
    accelerations   dv/dt along x,  v w along y,  and gravity along z
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array

#: Seconds from one state to the next.
STEP = 0.02
#: The fault: between these seconds of a drive, the gyro's yaw rate is too high by so many rad/s.
FAULT_BEGINS = 20.0
FAULT_ENDS = 30.0
FAULT_SIZE = 0.5

# In metres, and m/s^2.
_WHEEL_RADIUS = 0.05
_TRACK = 0.3
_GRAVITY = 9.81
# In seconds: the motors' time constant, and the shortest and the longest that a command lasts.
_LAG = 0.3
_COMMAND_LASTS = (1.0, 3.0)
# The commands' ranges, in m/s and rad/s, and the share of them that are a stop.
_SPEEDS = (-0.1, 0.5)
_YAW_RATES = (-1.0, 1.0)
_STOPS = 0.1
#: Standard deviations, in rad/s and m/s^2. As on real robots, vibration rules the accelerations.
GYRO_NOISE = 0.01
ACCELERATION_NOISE = 0.3
_WHEEL_NOISE = 0.05


class State(NamedTuple):
    """One step of a drive: the command (v, w), the true yaw rate, and what the sensors read."""

    step: int
    command: Array
    yaw_rate: float
    gyro: Array
    acceleration: Array
    wheel_angles: Array
    wheel_speeds: Array


def drive(seconds: float, seed: int, *, faulty: bool = False) -> Iterator[State]:
    """The same drive for the same seed."""
    rng = np.random.default_rng(seed)
    motion = np.zeros(2)
    command = np.zeros(2)
    wheel_angles = np.zeros(2)
    next_command = 0.0
    for step in range(round(seconds / STEP)):
        time = step * STEP
        if time >= next_command:
            next_command = time + rng.uniform(*_COMMAND_LASTS)
            command = np.array([rng.uniform(*_SPEEDS), rng.uniform(*_YAW_RATES)])
            if rng.random() < _STOPS:
                command = np.zeros(2)
        change = (command - motion) * -math.expm1(-STEP / _LAG)
        motion = motion + change
        speed, yaw_rate = motion
        wheel_speeds = (speed + np.array([-1, 1]) * yaw_rate * _TRACK / 2) / _WHEEL_RADIUS
        wheel_angles = wheel_angles + wheel_speeds * STEP

        gyro = rng.normal([0, 0, yaw_rate], GYRO_NOISE)
        if faulty and FAULT_BEGINS <= time < FAULT_ENDS:
            gyro[2] += FAULT_SIZE
        acceleration = [change[0] / STEP, speed * yaw_rate, _GRAVITY]
        yield State(
            step=step,
            command=command,
            yaw_rate=yaw_rate,
            gyro=gyro,
            acceleration=rng.normal(acceleration, ACCELERATION_NOISE),
            wheel_angles=wheel_angles,
            wheel_speeds=rng.normal(wheel_speeds, _WHEEL_NOISE),
        )
