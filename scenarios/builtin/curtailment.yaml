description: The grid allows a quarter of the usual power for 25 minutes.
start: 2025-03-03T09:00
days: 0.125
station:
  initial_soc: [0.92, 0.4, 0.2]
record: {period: 10s}
data: {seed: 0}
faults:
  - {kind: curtailment, factor: 0.25, when: charging, at: 10min, duration: 25min}
  - {kind: extra-driver, count: 2, at: 15min}  # so that power is wanted when it comes back
expect:
  - {always: grid_kw <= 137.5, during: curtailment, grace: 70s}
  - {always: grid_kw >= 100, during: curtailment, grace: 70s}
  - {after: curtailment ends, then: grid_kw > 150, within: 124s}
  - {score: swaps_lost <= 4}
