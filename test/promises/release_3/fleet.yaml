# The settings that the third release added, in a fleet that reads several recordings.
version: 1
model: dynamic
data: [readings.csv, runs]
date_order: auto
repair: [/imu]
sensors:
  gyro: {topic: /imu, field: angular_velocity.z, message_rate: 10, minimum: -10, maximum: 10}
  left: {topic: /joints, field: "velocity[left]"}
  right: {topic: /joints, field: "velocity[right]"}
  throttle: {topic: /cmd_vel, field: linear.x, sampling: hold, command: true}
  heading: {topic: /compass, wrap: 360}
edges:
  - [gyro, left]
  - [gyro, right]
  - [left, right]
  - [left, throttle]
  - [right, throttle]
  - [gyro, heading]
