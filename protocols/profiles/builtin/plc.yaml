# A flat map: one unit, with the meter and then the bays side by side.
format: 1
name: plc

bay:
  stride: {input: 17, holding: 4}
  identity:
    map_version: {table: input, address: 0, value: 1, pinned: true, note: Version of this map}
  read:
    watchdog_s:
      {table: input, address: 1, type: uint32, unit: ms, shared: true,
       note: A bay with no setpoint for this long falls back}
    state:
      {table: input, address: 100, bits: 0-7, not_available: 0xFF,
       note: "0 empty, 1 precharge, 2 idle, 3 running, 4 stopping, 5 fault"}
    fault:
      {table: input, address: 100, bits: 8-15, not_available: 0xFF,
       note: "0 none, 1 trip, 2 isolation, 3 over temperature, 4 grid loss"}
    pack_id:
      {table: input, address: 101, type: uint32, not_available: 0xFFFFFFFF, note: 0 in an empty bay}
    soc: {table: input, address: 103, scale: 0.01, unit: "%", not_available: 0xFFFF}
    soh: {table: input, address: 104, scale: 0.01, unit: "%", not_available: 0xFFFF}
    power_kw:
      {table: input, address: 105, scale: 0.1, type: int16, not_available: 0x8000,
       note: On the grid's side}
    voltage_v: {table: input, address: 106, scale: 0.1, not_available: 0xFFFF}
    current_a: {table: input, address: 107, scale: 0.1, type: int16, not_available: 0x8000}
    temperature_c: {table: input, address: 108, scale: 0.01, type: int16, not_available: 0x8000}
    charge_limit_kw:
      {table: input, address: 109, scale: 0.1, not_available: 0xFFFF,
       note: What BMS and charger allow now}
    discharge_limit_kw: {table: input, address: 110, scale: 0.1, not_available: 0xFFFF}
    cell_max_v: {table: input, address: 111, unit: mV, not_available: 0xFFFF}
    cell_min_v: {table: input, address: 112, unit: mV, not_available: 0xFFFF}
    active_setpoint_kw:
      {table: input, address: 113, scale: 0.1, type: int16, not_available: 0x8000,
       note: The setpoint that the charger follows}
    last_sequence:
      {table: input, address: 114, note: "Of the newest setpoint that arrived; 0 before any"}
    queue_position:
      {table: input, address: 115, not_available: 0xFFFF,
       note: "1 is the next pack to leave; 0 is not ready"}
    sample_time_s:
      {table: input, address: 116, scale: 0.1, not_available: 0xFFFF,
       note: "The device's clock; it wraps"}
  write:
    power_kw:
      {address: 0, scale: 0.1, type: int16, not_available: 0x8000,
       note: "Writing it is the command, and feeds the watchdog"}
    pack_id:
      {address: 1, type: uint32,
       note: "Counts only in the request that writes the power; 0 is any pack"}
    sequence:
      {address: 3, note: "Likewise. 1 to 65535 and round again; 0 is unnumbered"}

meter:
  read:
    power_kw: {table: input, address: 10, type: int32, unit: W, not_available: 0x80000000}
    imported_kwh: {table: input, address: 12, type: uint32, scale: 0.01, not_available: 0xFFFFFFFF}
    exported_kwh: {table: input, address: 14, type: uint32, scale: 0.01, not_available: 0xFFFFFFFF}
    import_limit_kw:
      {table: input, address: 16, type: uint32, unit: W, not_available: 0xFFFFFFFF,
       note: What the grid allows now}
    export_limit_kw: {table: input, address: 18, type: uint32, unit: W, not_available: 0xFFFFFFFF}
    sample_time_s:
      {table: input, address: 20, type: uint32, scale: 0.1, not_available: 0xFFFFFFFF,
       note: "The device's clock; it wraps"}
