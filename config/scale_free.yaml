# The paper's scale-free graph, simulated: 100 sensors, a few of them hubs.
version: 1
graph: scale-free:100

# One exchange of estimates and weights, and no iteration.
method: max-diagonal
samples: 10000

# All the sensors share one process. `processes: 0` would give each its own, at about 100 MB each.
processes: 1
