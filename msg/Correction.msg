# The neighbourhood method: a sensor's estimates after it has regressed out its differences from
# its neighbours. The ends of an edge combine these by their weights.

Sender sender
string[] parameters
float64[] values
float64[] weights     # inverse variances of the corrected values
float64[] std_errors
string[] statuses
uint64 samples
