# A graph written by hand: motion sensors in a house, simulated.
version: 1
model: ising
method: linear-opt
samples: 5000

# Names are free text. List the sensors to fix their order, or to have one with no neighbour.
sensors: [hall, kitchen, living room, landing, bedroom, shed]

# Sensors that talk to each other. Three or more in one line make a higher-order term.
edges:
  - [hall, kitchen]
  - [hall, living room]
  - [kitchen, living room]
  - [hall, landing]
  - [landing, bedroom]
  - [hall, kitchen, living room]

# To learn from your own table, with a column for each name above, add
# data: readings.csv
