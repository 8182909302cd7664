# Three bays on the stand-in PLC, started with: ./standin_plc 5020 3
station:
  bays: 3
watchdog: 10s
devices:
  chargers:
    - {bays: 1-3, profile: standin-plc.yaml, host: 127.0.0.1, port: 5020, unit: 1}
