# A sensor's own fit, before any consensus. Use it only with the Weights and SharedScores that have
# the same sender.

Sender sender
string[] parameters   # kind:sensors, for example "coupling:a|b"
float64[] values      # NaN where the status says why there is no estimate
float64[] std_errors
string[] statuses     # the words of the status column of estimates.csv
uint64 samples        # the rows behind the fit
