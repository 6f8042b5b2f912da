# A sensor's latest ADMM iterate, for the parameters that it shares.

Sender sender
string[] parameters
float64[] values       # x, the minimiser of its loss plus the pull towards the consensus
float64[] reflections  # 2 x - (theta_bar - lambda / rho)
float64[] rhos         # its penalty constants
bool quiet             # its residual is under the tolerance: do not wait for its next step
