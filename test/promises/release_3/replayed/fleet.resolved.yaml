version: 1
model: dynamic
method: admm
samples: 600
truth: truth.csv
namespace: /fleet
checkpoint_dir: ../checkpoints_dynamic
out: .
record: ../bag
storage: mcap
sensors:
  s0: {}
  s1: {}
  s2: {}
edges:
- [s0, s1]
- [s0, s2]
