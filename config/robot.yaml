# Live topics of one robot. Nothing is simulated: the sensors wait for these topics.
# docs/deployment.md goes through it step by step.
version: 1
namespace: /robot_model
model: gaussian
method: admm

# Readings are lined up in slots of this many seconds. Use the slowest sensor's interval.
period: 0.1

sensors:
  # Any numeric or boolean field of any topic.
  vibration:
    topic: /imu
    field: linear_acceleration.z
  clearance:
    topic: /scan
    field: ranges[0]
    # This driver stamps a scan 40 ms after it was taken.
    offset: -0.04
  speed:
    topic: /odom
    field: twist.twist.linear.x
    # With the type given, the field is checked at start and not when the topic appears.
    type: nav_msgs/msg/Odometry
  # A type with one obvious field needs only its topic.
  motor temperature: /motor/temperature

edges:
  - [speed, vibration]
  - [speed, clearance]
  - [speed, motor temperature]
