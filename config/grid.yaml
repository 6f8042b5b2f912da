# The paper's 4x4 grid, simulated. This is `make demo`.
# docs/configuration.md lists every setting. Each is also a flag and a launch argument.
version: 1
graph: grid:4x4
model: ising

# Every sensor of a grid has few neighbours, so the joint optimum, which ADMM reaches, is the
# best of the paper's methods here.
method: admm

# The random model and its samples follow from the seed.
seed: 0
samples: 10000

# One row each millisecond, so that there is time to watch the error fall.
# `rate: 0` runs as fast as the fleet can.
period: 0.001
rate: 1
