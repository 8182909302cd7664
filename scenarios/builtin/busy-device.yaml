description: The chargers answer every request with "busy" twice before they carry it out.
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
  - {kind: modbus-busy, replies: 2, at: 10min, duration: 6min}
expect:
  - {score: watchdog_expiries = 0}
  - {score: swaps_lost = 0}
