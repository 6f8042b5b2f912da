# Per-sample scores H^-1 grad l of the LocalEstimate with the same sender, for the parameters that
# one neighbour also owns.

Sender sender
string receiver
string[] parameters
int64[] run_starts    # the samples' time slots, as runs of consecutive slots
uint32[] run_lengths
float32[] values      # parameter by parameter; a score is its value times its parameter's scale
float64[] scales
float64 weight        # the samples behind the fit, which can be more than are listed
