# One reading of one sensor: as `--record` stores it, or on the topics `virtual` and `clean`.

std_msgs/Header header
string sensor   # the sensor's name, as the user wrote it
float64 value   # recorded: as measured, before any threshold; virtual: the predicted mean
