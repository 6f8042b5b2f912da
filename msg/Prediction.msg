# What a sensor's neighbours say it should read, for its latest time slots. Ising values are means
# in -1/+1 coding: the chance of +1 is (1 + predicted) / 2.

Sender sender
int64 period_ns
int64[] slots
float64[] readings    # NaN where it had none: there the prediction is a virtual reading
float64[] predicted
float64[] spreads     # standard deviations of a reading about its prediction
float64[] surprises   # (reading - predicted) / spread
float64 lasting       # the usual size of recent surprises, which is about 0.85 when all is well
bool suspect          # it had an alarm in one of these slots
