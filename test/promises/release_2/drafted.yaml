# Drafted by pl-consensus init from drive. Edit it freely.
version: 1
model: dynamic  # for numbers
period: 0.1  # seconds in a row of readings

sensors:
  imu_gyro_z: {topic: /imu, field: angular_velocity.z}
  left_velocity: {topic: /joint_states, field: 'velocity[left]'}
  right_velocity: {topic: /joint_states, field: 'velocity[right]'}

# Learnt from the data. Each edge needs a network link between its two sensors.
edges:
  - [imu_gyro_z, left_velocity]
  - [imu_gyro_z, right_velocity]
  - [left_velocity, right_velocity]

# Left out:
#   /imu orientation.yaw: depends on where the robot is
#   /imu angular_velocity.x, angular_velocity.y, linear_acceleration.x, linear_acceleration.y,
#     linear_acceleration.z, orientation.roll, orientation.pitch: constant
