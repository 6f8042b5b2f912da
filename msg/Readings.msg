# A sensor's latest readings, for its neighbours. An empty batch is its heartbeat.

Sender sender         # the sequence counts batches
string model          # a neighbour with another model, method or period is rejected
string method
int64 period_ns       # slot k is the time k * period_ns
int64[] slots         # increasing; at most 512
float64[] values      # -1 or +1 in the Ising model
int64 through         # no reading up to this slot is still to come
bool last             # no reading at all is still to come
uint64 fit            # sequence number of the sensor's current fit
uint64 revision       # sequence number of its latest state of any kind
string[] waiting_for  # neighbours whose state it has missed, and who should send it again
uint64 jumps          # how often its time has gone back; readings of two passes are never paired
float64 surprise      # its lasting surprise, so that neighbours can tell whose fault it is
