# The paper's star, simulated: one hub and nine leaves.
version: 1
graph: star:10

# The hub estimates each edge far worse than the leaf does. Max consensus takes the better end.
method: max-diagonal

# As in the paper's small models, only the couplings are estimated.
known_fields: true
sigma_pair: 0.5
sigma_single: 0.5
samples: 10000
