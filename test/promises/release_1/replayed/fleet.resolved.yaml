version: 1
model: gaussian
method: admm
data: ../readings.csv
samples: 200
seed: 3
sigma_pair: 0.4
sigma_single: 0.4
penalty: 0.5
window: 128
admm_variant: paper
admm_tolerance: 1.0e-09
admm_rounds: 5000
period: 0.5
max_delay: 0.1
reset_on_time_jump: true
batch_period: 0.05
refit_period: 1.0
peer_timeout: 20.0
startup_timeout: 90.0
namespace: /barn
network: loopback
services: 'true'
surprise_threshold: 2.0
surprise_memory: 10
predictions: 'true'
checkpoint_period: 30.0
out: .
encoding: utf-8
decimal: .
missing: ['-999']
sensors:
  hall: {topic: /hall/temperature, field: temperature, type: sensor_msgs/msg/Temperature,
    stamp: header, reliability: best-effort}
  living room: {topic: /lounge}
  shed: {}
edges:
- [hall, living room]
- [living room, shed]
