# Who sent a message. Messages carry state, not increments: of two on one topic from the same
# boot, the one with the higher sequence number is current.

string sensor    # the sensor's name, as the user wrote it
uint64 boot      # random, and new each time that the node starts
uint64 sequence
