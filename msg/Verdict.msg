# What a sensor makes of one time slot. Every number can be plotted against the header's stamp.

std_msgs/Header header
string sensor       # the sensor's name, as the user wrote it
float64 reading     # NaN if it had none
float64 predicted   # NaN while it has no model
float64 spread      # the standard deviation of a reading about its prediction
float64 alarm       # 1 is the threshold; NaN while the sensor is not watched
string fault        # spike, offset, noise, stuck, unusual or silent; empty if there is none
bool suspect        # the reading is not to be used
