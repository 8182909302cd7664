# An invented bidirectional DC supply, which plays the pack for a real charger on a mixed bench.
name: DC source

source:
  write:
    voltage_v: {address: 10, type: float32}
    charge_limit_a: {address: 12, type: float32, note: Most current that it sinks}
    discharge_limit_a: {address: 14, type: float32, note: Most current that it gives}
  heartbeat: {address: 16}
  enable:
    - {address: 0, value: 1, note: Output on}
  disable:
    - {address: 0, value: 0, note: Output off}
