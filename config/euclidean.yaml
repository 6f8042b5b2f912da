# The paper's Euclidean graph, simulated: 100 sensors in the unit square, joined within 0.15.
version: 1
graph: euclidean:100

# Each end of an edge counts by the inverse of its variance.
method: linear-diagonal
samples: 10000

# The seed also places the sensors.
seed: 0
