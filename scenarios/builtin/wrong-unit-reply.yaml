description: A charger's replies name unit 0.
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
  - {kind: modbus-wrong-unit, bays: 2, at: 10min, duration: 10min}
expect:
  - {always: power_kw = 0, during: modbus-wrong-unit, grace: 5min}
  - {after: modbus-wrong-unit ends, then: in-service, within: 124s}
