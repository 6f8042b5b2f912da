# Every setting of the first release, in a fleet that reads readings.csv.
version: 1
model: gaussian
method: admm
nearest: 0
radius: 0
data: readings.csv
samples: 200
seed: 3
truth:
sigma_pair: 0.4
sigma_single: 0.4
known_fields: false
threshold: auto
penalty: 0.5
half_life: 0
window: 128
admm_variant: paper
admm_tolerance: 1e-9
admm_rounds: 5000
period: 0.5
max_delay: 0.1
reset_on_time_jump: true
rate: 0
batch_period: 0.05
refit_period: 1
peer_timeout: 20
startup_timeout: 90
processes: 1
namespace: /barn
network: loopback
services: true
start_from:
surprise_threshold: 2
surprise_memory: 10
predictions: true
checkpoint_dir:
checkpoint_period: 30
out: results
record:
storage: sqlite3
encoding: utf-8
decimal: .
missing: [-999]
sensors:
  hall:
    topic: /hall/temperature
    field: temperature
    type: sensor_msgs/Temperature
    stamp: header
    offset: 0
    reliability: best-effort
    threshold: 20
  living room: /lounge
  shed:
edges:
  - [hall, living room]
  - living room|shed
