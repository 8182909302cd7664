# An invented charger with the habits of older equipment: 4xxxx addresses, a direction and a
# current in separate registers, a setpoint that is kept in flash, and a scale factor.
name: flash charger
addressing: modicon
requests:
  most_read: 32
  largest_gap: 4
  holes: [{addresses: 30008-30009}]

bay:
  watchdog_s: 3min
  efficiency: 0.95
  identity:
    firmware: {address: 30101, type: string, length: 4, value: "4.1", pinned: true}
  read:
    state:
      address: 30001
      bits: 0-3
      values: {0: empty, 1: precharge, 2: idle, 3: running, 4: stopping, 15: fault}
    fault: {address: 10001, values: {0: none, 1: trip}}
    soc: {address: 30002, scale: 0.1, unit: "%", not_available: 0xFFFF}
    voltage_v: {address: 30003, scale: 0.1}
    current_a: {address: 30004, type: int16, scale: 0.1}
    power_kw: {address: 30005, type: int16, unit: W, scale_factor: 30007}
    pack_id: {address: 30010, type: string, length: 8}
  write:
    mode: {address: 40001, values: {0: idle, 1: charge, 2: discharge}}
    power_kw: {address: 40011, unit: A, scale: 0.1, persistent: true, writes_per_day: 200}
    heartbeat: {address: 2, kind: toggle}
  enable:
    - {address: 40021, value: 0x5A5A, note: Unlocks remote control}
