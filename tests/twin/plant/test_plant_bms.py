import numpy as np
import pytest
from pytest import approx

from support.plant import command, reading, run_for, station_with

both_cells = pytest.mark.parametrize("cell", ["nmc", "lfp"])


@both_cells
@pytest.mark.parametrize(("power_kw", "bound"), [(60, 0.95), (-60, 0.10)])
def test_pack_stops_at_its_soc_bound_and_stays_stopped(cell, power_kw, bound):
    station = station_with(0.5, cell=cell)
    command(station, power_kw)
    run_for(station, 12 * 3600)

    assert station.truth().soc[0] == approx(bound, abs=1e-4)
    assert reading(station, "charge_limit_kw" if power_kw > 0 else "discharge_limit_kw") == 0
    assert station.protection_counts["soc"] == 1
    assert sum(station.protection_counts.values()) == station.close_books(0).interventions
    assert station.take_breaches() == []


def test_charge_tapers_so_that_the_highest_cell_stays_just_under_its_limit():
    station = station_with(0.7)
    command(station, 60)
    tapering = []
    while reading(station, "soc") < 0.94:
        run_for(station, 23)
        power_kw, cell_v = reading(station, "power_kw"), reading(station, "cell_max_v")
        assert reading(station, "charge_limit_kw") == approx(power_kw)
        if power_kw < 60:
            tapering.append(power_kw)
            assert 4.19 < cell_v <= 4.2

    assert len(tapering) > 5
    assert tapering == sorted(tapering, reverse=True)
    assert not any(station.protection_counts.values())


@pytest.mark.parametrize("power_kw", [60, -60])
def test_current_is_held_to_the_c_rate(power_kw):
    station = station_with(0.5, bms={"charge_c_rate": 0.25, "discharge_c_rate": 0.25})
    command(station, power_kw)
    run_for(station, 1800)
    assert station.truth().soc[0] == approx(0.5 + np.sign(power_kw) * 0.125, abs=3e-4)
    assert station.protection_counts["pack_power"] == 1


def test_cold_pack_is_not_charged_but_may_discharge():
    station = station_with(0.5, 0.5, ambient_c=-5)
    command(station, 30, -30)
    run_for(station, 60)
    assert list(station.truth().power_kw) == [0, -30]
    assert reading(station, "charge_limit_kw") == 0
    assert station.protection_counts["temperature"] == 1


@pytest.mark.parametrize("ambient_c", [2.5, 52.5])
def test_allowed_current_falls_in_a_line_towards_a_cutoff(ambient_c):
    derated = station_with(0.5, ambient_c=ambient_c, bms={"charge_c_rate": 1})
    quarter = station_with(0.5, bms={"charge_c_rate": 0.25})
    assert reading(derated, "charge_limit_kw") == approx(reading(quarter, "charge_limit_kw"), 1e-2)


def test_readiness_and_the_soc_bound_follow_the_biased_estimate():
    station = station_with(0.87, bms={"soc_bias": 0.04})
    assert (reading(station, "soc"), station.ready_count) == (0.91, 1)
    command(station, 30)
    run_for(station, 3600)
    assert station.truth().soc[0] == approx(0.91, abs=1e-4)


def test_reported_soc_is_rounded_down():
    station = station_with(0.8999, 0.9, bms={"soc_resolution": 0.01})
    assert [reading(station, "soc", bay) for bay in (0, 1)] == [0.89, 0.9]
    assert [reading(station, "queue_position", bay) for bay in (0, 1)] == [0, 1]


def test_idle_pack_does_not_flicker_in_and_out_of_ready_through_noise():
    station = station_with(0.901, 0.899, bms={"soc_noise": 0.01})
    socs = []
    for _ in range(300):
        run_for(station, 60)
        socs.append(reading(station, "soc"))
        assert list(station.truth().queue_position) == [1, 0]
    assert np.std(socs) == approx(0.01, rel=0.15)


def test_noise_does_not_depend_on_how_often_anyone_looks():
    watched, left_alone = (station_with(0.5, bms={"soc_noise": 0.01}) for _ in range(2))
    for _ in range(3):
        watched.telemetry()
    run_for(watched, 10)
    run_for(left_alone, 10)
    assert reading(watched, "soc") == reading(left_alone, "soc") != 0.5


def test_front_buffer_is_not_discharged_but_the_pack_behind_it_is():
    station = station_with(0.94, 0.94, buffer_ratio=0.5)
    command(station, -30, -30)
    run_for(station, 60)
    assert list(station.truth().power_kw) == [0, -30]
    assert station.protection_counts["front_buffer"] == 1


def test_discharge_stops_the_moment_a_pack_moves_into_the_front_buffer():
    station = station_with(0.94, 0.94, buffer_ratio=0.5)
    command(station, 0, -30)
    run_for(station, 17)
    station.send_driver()
    assert reading(station, "power_kw", bay=1) == 0
    run_for(station, 600)
    assert station.close_books(0).front_buffer_kwh == 0


def test_pack_that_is_discharged_below_ready_goes_to_the_back_of_the_queue():
    station = station_with(0.901, 0.92)
    command(station, -60)
    run_for(station, 30)
    assert list(station.truth().queue_position) == [0, 1]
    command(station, 60)
    run_for(station, 120)
    assert list(station.truth().queue_position) == [2, 1]


def test_packs_differ_in_age_capacity_and_resistance():
    station = station_with(initial_soc=0.5)
    assert 0.95 <= station.truth().soh.min() < 0.96 < 0.99 < station.truth().soh.max() <= 1

    for spread, differing in (("capacity_spread", "soc"), ("resistance_spread", "cell_max_v")):
        fleet = {"max_initial_fade": 0, "capacity_spread": 0, "resistance_spread": 0, spread: 0.1}
        station = station_with(0.5, 0.5, 0.5, fleet=fleet)
        command(station, 60, 60, 60)
        run_for(station, 600)
        assert np.ptp(getattr(station.truth(), differing)) > 0.002


def test_charger_follows_a_creeping_limit_in_the_steps_of_the_bms():
    station = station_with(0.5, bms={"charge_c_rate": 0.25})
    command(station, 60)
    run_for(station, 30)
    limit_kw = reading(station, "charge_limit_kw")
    assert reading(station, "power_kw") == approx(limit_kw)
    assert station._rack.bays["to_ms"][0] == 1000 * (station.now_s + 5)


@pytest.mark.parametrize("soc", [0.26, 0.9])
def test_bms_keeps_up_with_a_pack_that_sags_and_heats_fast(soc):
    fast = {"charger": {"discharge_kw": 250}, "bms": {"discharge_c_rate": 4}}
    station = station_with(soc, step=300, **fast)
    command(station, -250)
    run_for(station, 1200)
    assert station.take_breaches() == []
