# The settings that the second release added, in a fleet that reads readings.csv.
version: 1
model: dynamic
data: readings.csv
learn: true
drop_outliers: true
skip_suspects: true
sensitivity: 0.9
sensors:
  hall:
    topic: /hall/temperature
    frame_id: hall
    sampling: mean
    wrap: 0
    minimum: -40
    maximum: 60
  living room:
  shed:
  attic:
edges:
  - [hall, living room]
  - [living room, shed]
  - [shed, attic]
  - [attic, hall]
