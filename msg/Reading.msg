# One reading of one sensor, as `--record` stores it in a bag.

std_msgs/Header header
string sensor   # the sensor's name, as the user wrote it
float64 value   # as measured, before any threshold
