# What a sensor believes after consensus: its rows of estimates.csv.

Sender sender
string[] parameters   # kind:sensors, for example "coupling:a|b"
float64[] values      # NaN where the status says why there is no estimate
float64[] std_errors
uint64[] samples
string[] statuses
