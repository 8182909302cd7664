# The stand-in PLC of tests/support/standin_plc.c, written from the register list at its top.
name: stand-in PLC
addressing: one-based
order: CDAB
requests:
  most_read: 16
  write_function: 6

bay:
  identity:
    model: {table: input, address: 1, type: string, length: 4, value: STANDIN, pinned: true}
    firmware: {table: input, address: 5, value: 203, pinned: true}
  read:
    watchdog_s: {table: input, address: 6, unit: ms}
    state: {table: input, address: 11, values: {20: idle, 10: idle, 90: idle, 30: running}}
    fault: {table: input, address: 12, flags: {1: isolation, 4: over_temperature}}
    soc: {table: input, address: 13, scale: 0.1, unit: "%"}
    power_kw: {table: input, address: 14, type: int32, scale: 0.1, positive: discharge}
    voltage_v: {table: input, address: 16, type: float32}
    current_a: {table: input, address: 18, type: int16, scale: 0.1, positive: discharge}
    temperature_c: {table: input, address: 19, scale: 0.1, unit: K}
    charge_limit_kw: {table: input, address: 20, scale: 0.1}
    discharge_limit_kw: {table: input, address: 21, scale: 0.1}
    sample_time_s: {table: input, address: 22, type: uint32, unit: ms}
  write:
    power_kw: {address: 101, type: int16, scale: 0.1, positive: discharge}
    heartbeat: {address: 102, kind: counter}
  enable:
    - {address: 103, value: 1, note: Remote control}
    - {table: coil, address: 1, value: 1, note: Contactor}
