# Readings for one sensor from the source node, already placed in time slots.

int64[] slots     # increasing
float64[] values  # as measured, before any threshold
int64 through     # no reading up to this slot is still to come
bool last         # no reading at all is still to come
