"""Each safety check fails under a bad controller, and only then."""

import pytest
from pytest import approx

from support.plant import START_S, command, run_for, station_with
from swaptwin.scenarios.settings.plant_faults import Curtailment

ABUSES = [
    ("soc", 0.94, 5, {}),
    ("soc", 0.12, -10, {}),
    ("voltage", 0.8, 60, {}),
    ("voltage", 0.3, -150, {"cell": "lfp", "bms": {"discharge_c_rate": 5}}),
    ("temperature", 0.5, 3, {"ambient_c": -5}),
    ("temperature", 0.5, -3, {"ambient_c": 58}),
    ("pack_power", 0.5, 30, {"bms": {"charge_c_rate": 0.3}}),
    ("pack_power", 0.5, -30, {"ambient_c": 54}),
    ("front_buffer", 0.94, -5, {"buffer_ratio": 1}),
]


def abused(soc, power_kw, keys, protection):
    station = station_with(soc, protection=protection, charger={"discharge_kw": 150}, **keys)
    command(station, power_kw)
    run_for(station, 1200)
    return station


@pytest.mark.parametrize(("check", "soc", "power_kw", "keys"), ABUSES)
def test_bad_command_breaches_once_where_nothing_protects(check, soc, power_kw, keys):
    station = abused(soc, power_kw, keys, protection=False)
    assert [breach.bay for breach in station.take_breaches() if breach.check == check] == [0]
    assert station.take_breaches() == []
    assert not any(station.protection_counts.values())


@pytest.mark.parametrize(("check", "soc", "power_kw", "keys"), ABUSES)
def test_protection_catches_the_same_command(check, soc, power_kw, keys):
    station = abused(soc, power_kw, keys, protection=True)
    assert station.take_breaches() == []
    is_ordinary_taper = check == "voltage" and power_kw > 0
    assert station.protection_counts[check] == (0 if is_ordinary_taper else 1)


def test_breach_gives_the_value_at_which_the_tolerance_ran_out():
    (breach,) = abused(0.94, 5, {}, protection=False).take_breaches()
    assert (breach.value, breach.limit) == (approx(0.955, abs=1e-6), 0.95)
    assert START_S + 900 < breach.time_s < START_S + 1200


def test_bms_that_reads_low_overcharges_although_protection_is_on():
    station = station_with(0.9, bms={"soc_bias": -0.02})
    command(station, 20)
    run_for(station, 3600)
    assert [breach.check for breach in station.take_breaches()] == ["soc"]


@pytest.mark.parametrize(("check", "sign"), [("grid_import", 1), ("grid_export", -1)])
def test_nothing_in_the_plant_keeps_the_grid_limit_and_each_episode_is_one_breach(check, sign):
    station = station_with(0.5, 0.5, grid={"import_kw": 100, "export_kw": 100})
    for power_kw in (60, 50, 60):
        command(station, sign * power_kw, sign * power_kw)
        run_for(station, 200)

    first, second = station.take_breaches()
    assert (first.check, first.bay, first.value, first.limit) == (check, None, approx(120), 100)
    # 100.5 kW is passed 2.51 s into the ramp, and 5 s are ridden through.
    assert first.time_s - START_S == approx(7.51, abs=0.01)
    assert second.time_s > START_S + 400


def test_discharging_does_not_make_room_for_more_charging():
    station = station_with(0.5, 0.5, 0.5, grid={"import_kw": 100})
    command(station, 60, 60, -60)
    run_for(station, 60)
    assert [breach.check for breach in station.take_breaches()] == ["grid_import"]


def test_ramps_that_overlap_while_power_moves_between_bays_are_no_breach():
    station = station_with(0.5, 0.5, 0.5, grid={"import_kw": 60.1})
    command(station, 60, 0, 0)
    run_for(station, 60)
    command(station, 0, 30, 30)
    run_for(station, 1.5)
    assert station.truth().grid_kw == approx(90)
    run_for(station, 60)
    assert station.take_breaches() == []


@pytest.mark.parametrize(("reaction_s", "breached_s"), [(30, []), (40, [35])])
def test_controller_has_a_watchdog_time_to_follow_a_curtailment(reaction_s, breached_s):
    station = station_with(0.5, watchdog_s=30, grid={"import_kw": 100})
    command(station, 60)
    station.set_faults([Curtailment(factor=0.5)])
    for _ in range(reaction_s):
        run_for(station, 1)
        command(station, 60)
    command(station, 50)
    run_for(station, 20)
    assert [breach.time_s - START_S for breach in station.take_breaches()] == breached_s


def test_standby_draw_is_no_breach_of_a_total_curtailment():
    station = station_with(0.5, 0.5, grid={"import_kw": 1})
    station.set_faults([Curtailment(factor=0)])
    run_for(station, 600)
    assert station.take_breaches() == []


@pytest.mark.parametrize(("reaction_s", "breached_s"), [(100, []), (250, [190])])
def test_controller_has_a_grace_when_a_discharging_pack_moves_up(reaction_s, breached_s):
    station = station_with(0.94, 0.94, buffer_ratio=0.5, protection=False)
    command(station, 0, -10)
    run_for(station, 10)
    station.send_driver()
    run_for(station, reaction_s)
    command(station, 0, 0)
    run_for(station, 300)
    assert [breach.time_s - START_S for breach in station.take_breaches()] == breached_s
    assert station.close_books(0).front_buffer_kwh == approx(10.9 * reaction_s / 3600, rel=0.02)
