# How far a sensor has got. The source paces itself by it, and the monitor ends on it.

Sender sender
uint64 samples            # rows learnt from
int64 through             # it has dealt with its neighbourhood's readings up to this slot
bool settled              # its input has ended, and it is at rest unless a neighbour moves
uint64 revision           # sequence number of its latest state
uint64 combined           # sequence number of its latest Combined
string[] heard            # its running neighbours ...
uint64[] heard_revisions  # ... and the revision of each that it holds
string[] unheard          # neighbours that it has never heard
string[] silent           # neighbours that have said nothing for peer_timeout
bool has_input
string[] counters         # "dropped/CAUSE" for own readings, "rejected/CAUSE" for peers' messages
uint64[] counts
uint8 level               # 0 OK, 1 WARN, 2 ERROR, as on /diagnostics
string health             # the cause, in words
uint64 messages_sent      # to its neighbours
uint64 bytes_sent         # of those messages, serialised, without DDS overhead
uint64 reading_bytes      # the part of bytes_sent that was Readings
