# Drafted by pl-consensus init from drive. Edit it freely.
version: 1
model: dynamic  # for numbers
period: 0.1  # seconds in a row of readings

sensors:
  imu_gyro_z: {topic: /imu, field: angular_velocity.z, message_rate: 10.0}
  left_velocity: {topic: /joint_states, field: 'velocity[left]', message_rate: 10.0}
  right_velocity: {topic: /joint_states, field: 'velocity[right]', message_rate: 10.0}

# Learnt from the data. Each edge needs a network link between its two sensors.
edges:
  - [imu_gyro_z, left_velocity]
  - [imu_gyro_z, right_velocity]
  - [left_velocity, right_velocity]

# What is watched, roughly, in each sensor's units. fit writes it to sensors.csv.
#   imu_gyro_z: checked by left_velocity, right_velocity; error 0.0237, smallest offset 0.15
#   left_velocity: checked by imu_gyro_z, right_velocity; error 0.159, smallest offset 1.25
#   right_velocity: checked by imu_gyro_z, left_velocity; error 0.159, smallest offset 1.3

# Left out:
#   /imu orientation.yaw: depends on where the robot is
#   /imu angular_velocity.x, angular_velocity.y, linear_acceleration.x, linear_acceleration.y,
#     linear_acceleration.z, orientation.roll, orientation.pitch: constant
