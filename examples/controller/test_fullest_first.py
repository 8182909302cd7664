"""Tests of a controller through swaptwin's pytest plugin. Run them with `pytest examples`."""

import sys
from pathlib import Path

COMMAND = [sys.executable, Path(__file__).with_name("fullest_first.py"), "{host}", "{port}"]
ALL_PACKS_LOW = {"days": 0.125, "station.initial_soc": 0.3, "data.swaps_per_day": 0}


def test_a_day_passes_with_every_driver_served(start_bench):
    bench = start_bench(command=COMMAND, settings={"days": 1})

    summary = bench.finish()

    assert summary["swaps_served"] > 50
    assert summary["swaps_lost"] == 0


def test_a_tripped_chargers_power_goes_to_another_bay(start_bench):
    bench = start_bench(command=COMMAND, settings=ALL_PACKS_LOW)
    charging = [bay["bay"] for bay in bench.advance("5min").bays if bay["power_kw"] > 50]

    bench.inject("charger-trip", bays=charging[:3])

    assert bench.advance(5).grid_kw < 400
    state = bench.wait_until(lambda state: state.grid_kw > 540, within="2min")
    assert state.bay(charging[0]).state == "fault"
    bench.assert_safe()


def test_it_follows_a_curtailment_and_rides_out_an_outage(start_bench):
    bench = start_bench(command=COMMAND, settings=ALL_PACKS_LOW)
    bench.advance("5min")

    curtailment = bench.inject("curtailment", factor=0.4)
    assert 200 < bench.advance("2min").grid_kw <= 220
    bench.clear(curtailment)

    bench.inject("link-outage", duration="10min")
    assert bench.advance("9min").grid_kw < 1  # the chargers' watchdogs have expired
    bench.wait_until(lambda state: state.grid_kw > 540, within="3min")
    bench.finish()


def test_it_keeps_its_own_time_on_the_real_clock(start_bench):
    command = [*COMMAND, "--wall-clock", "--period", "0.5"]
    bench = start_bench(command=command, settings=ALL_PACKS_LOW | {"clock": "real"})

    bench.wait_until(lambda state: state.grid_kw > 540, within="1min", every=1)

    bench.assert_safe()
