# A neighbour's offer to publish a silent sensor's virtual readings. The neighbours of that sensor
# hear each other's offers on its `stand_in` topic, so that only one of them does.

Sender sender
string sensor    # the silent one
float64 spread   # how well the sender can predict it; the least wins
bool active      # the sender is publishing them
int64 through    # the last slot that it has published
