# How much each value of the LocalEstimate with the same sender counts.

Sender sender
string[] parameters
float64[] weights     # n / V, the inverse of the estimate's variance; 0 for no estimate
