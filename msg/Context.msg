# What a sensor's own rows show of its neighbourhood. With the estimates it makes the model that
# the monitor saves.

Sender sender
uint64 samples       # the rows behind it
string[] parameters  # kind:sensors; members' own parameters, as these rows show them
float64[] values
string[] members     # those of its linear model; empty if it has none yet
float64[] numbers    # for each member: its mean, its drift, and its rows of spread, noise and carry
string[] judged      # the members of its baseline for alarms; empty if it has none yet
float64[] baseline   # its numbers, as under "The model" in docs/files.md
