# One event of one sensor, as it stands. It is sent when the event begins, changes and ends, and now
# and then while it lasts. `first` tells one event from another.

Sender sender
int64 period_ns
string fault           # spike, offset, noise, stuck, unusual or silent; empty if the message only says `accepted`
int64 first            # its first and its latest time slot
int64 last
bool raised            # it still lasts
float64 size           # in the sensor's units; NaN if it is silent
string could_be        # a neighbour that may be the faulty one instead
float64 level          # the highest so far, where 1 is the threshold
bool accepted          # the sensor's present readings were accepted as normal, at slot `last`
int64 excerpt_first    # the slot at which the three arrays begin
float64[] readings
float64[] predicted
float64[] spreads
