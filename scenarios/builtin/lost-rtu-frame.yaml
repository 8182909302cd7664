description: An RTU bus, whose adapter echoes and whose devices ignore function 8, loses a frame.
start: 2025-03-03T09:00
duration: 1h
station:
  bays: 15  # with a ready pack for each of the hour's five drivers, however early they come
  initial_soc: [0.92, 0.4, 0.2]
record: {period: 10s}
links:
  quirks: {local_echo: true, ignores_function_8: true}
data: {seed: 0}
faults:
  - {kind: modbus-lost-frame, at: 10min, duration: 5min}
expect:
  - {score: watchdog_expiries = 0}
