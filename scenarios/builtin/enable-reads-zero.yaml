description: A charger's start register works, but reads 0.
start: 2025-03-03T09:00
duration: 1h
station:
  bays: 15  # with a ready pack for each of the hour's five drivers, however early they come
  initial_soc: [0.92, 0.4, 0.2]
record: {period: 10s}
links:
  profile: sunspec
data: {seed: 0}
faults:
  - {kind: enable-reads-zero, bays: 3, at: 5min, duration: 15min}
expect:
  - {always: power_kw > 10, during: enable-reads-zero, grace: 3min}
