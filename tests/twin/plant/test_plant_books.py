import numpy as np
import pytest
from pytest import approx

from support.plant import charge_on_arrival, command, imbalance_kwh, run_for, station_with
from swaptwin.protocols.signals import MeterSignal

both_cells = pytest.mark.parametrize("cell", ["nmc", "lfp"])
INSTANT = {"ramp_kw_per_s": 1e9, "standby_kw": 0}


@pytest.mark.parametrize("price", [80, -80])
@pytest.mark.parametrize(("power_kw", "fee"), [(20, 0.03), (-20, -0.01)])
def test_energy_is_bought_and_sold_at_the_price_with_its_fee(price, power_kw, fee):
    costs = {"import_fee_per_kwh": 0.03, "export_fee_per_kwh": 0.01}
    station = station_with(0.5, charger=INSTANT, costs=costs)
    command(station, power_kw)
    run_for(station, 3600)
    assert station.close_books(price).energy_cost == approx(power_kw * (price / 1000 + fee))


def test_power_that_moves_between_bays_does_not_pass_the_meter():
    station = station_with(0.5, 0.5, charger=INSTANT)
    command(station, 30, -20)
    run_for(station, 1800)
    books = station.close_books(0)
    assert (books.imported_kwh, books.exported_kwh) == (approx(5), 0)


def test_ramp_through_zero_is_split_between_import_and_export():
    station = station_with(0.5, 0.5, charger={"ramp_kw_per_s": 1, "standby_kw": 0})
    command(station, 0, -20)
    run_for(station, 20)
    station.close_books(0)
    command(station, 50, -20)
    run_for(station, 50)
    books = station.close_books(0)
    assert (books.exported_kwh, books.imported_kwh) == (approx(200 / 3600), approx(450 / 3600))


def test_peak_import_is_the_highest_minute_since_the_last_closing():
    station = station_with(0.5, 0.5, charger=INSTANT)
    for powers_kw, seconds in (((10, 0), 300), ((60, 60), 30), ((10, 0), 270)):
        command(station, *powers_kw)
        run_for(station, seconds)
    assert station.close_books(0).peak_import_kw == approx(65, rel=1e-4)
    run_for(station, 600)
    assert station.close_books(0).peak_import_kw == approx(10)


@both_cells
def test_meter_equals_energy_into_packs_plus_losses_in_every_hour(cell):
    station = station_with(demand=[4] * 12, cell=cell)
    imported_kwh = 0.0
    for _ in range(12):
        charge_on_arrival(station, 3600)
        books = station.close_books(0)
        imported_kwh += books.imported_kwh
        assert abs(imbalance_kwh(books)) < 1e-6 * books.imported_kwh
    assert station.telemetry().meter[MeterSignal.IMPORTED_KWH] == approx(imported_kwh)


def test_balance_fails_when_a_real_charger_reports_power_that_no_pack_could_give():
    station = station_with(0.12)
    station.drive_bay(0, -60.0)
    run_for(station, 3600)
    assert imbalance_kwh(station.close_books(0)) < -40


@both_cells
def test_stock_grows_by_the_energy_put_in_less_a_little_heat(cell):
    station = station_with(0.3, cell=cell)
    command(station, 30)
    run_for(station, 3600)
    books = station.close_books(0)
    assert 0.95 < (books.stock_kwh - station.opening_stock_kwh) / books.into_packs_kwh < 0.995


def test_pack_in_mid_swap_is_still_in_stock():
    station = station_with(0.92)
    station.send_driver()
    run_for(station, 100)
    assert np.isnan(station.truth().soc[0])
    assert station.close_books(0).stock_kwh == approx(station.opening_stock_kwh)
    run_for(station, 100)
    assert station.close_books(0).stock_kwh < station.opening_stock_kwh / 2


def test_wear_is_what_the_packs_lost_in_the_station_and_not_on_the_road():
    station = station_with(0.92, step=300)
    run_for(station, 10 * 86400)
    lost_kwh = 75 * (1 - station.truth().soh[0])
    station.send_driver()
    run_for(station, 181)
    books = station.close_books(0)
    assert books.capacity_lost_kwh == approx(lost_kwh, rel=1e-3)
    assert books.degradation_cost == approx(550 * books.capacity_lost_kwh)
    # 20% in eight years.
    assert lost_kwh == approx(15 * 10 / (8 * 365), rel=0.25)


@both_cells
def test_results_do_not_depend_on_the_step(cell):
    def outcome(step):
        station = station_with(0.2, 0.5, 0.8, 0.91, demand=[3] * 3, cell=cell, step=step)
        visits = charge_on_arrival(station, 3 * 3600)
        command(station, -60, -60, -60, -60)
        run_for(station, 3600)
        return station.close_books(50), visits

    (fine, fine_visits), (coarse, coarse_visits) = outcome(1), outcome(60)

    assert coarse.imported_kwh == approx(fine.imported_kwh, rel=1e-3)
    assert coarse.exported_kwh == approx(fine.exported_kwh, rel=1e-3)
    assert coarse.stock_kwh == approx(fine.stock_kwh, rel=1e-3)
    assert coarse.capacity_lost_kwh == approx(fine.capacity_lost_kwh, rel=1e-2)
    assert [v.wait_s for v in coarse_visits] == approx([v.wait_s for v in fine_visits], abs=2)
    assert any(visit.found_no_pack for visit in fine_visits)
