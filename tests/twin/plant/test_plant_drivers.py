import numpy as np
from pytest import approx

from support.plant import ALIKE, START_S, charge_on_arrival, command, run_for, station_with
from swaptwin.scenarios.settings.plant_faults import ChargerTrip, DemandSurge


def test_advance_returns_at_the_moment_a_swap_is_done():
    station = station_with(0.5, 0.92)
    run_for(station, 7.123)
    station.send_driver()
    assert station.swap_in_progress

    (swap,) = station.advance(START_S + 3600)

    assert station.now_s == swap.finished_s == START_S + 187.123
    assert (swap.driver, swap.outcome, swap.wait_s, swap.found_no_pack) == (1, "served", 0, False)
    assert (swap.bay, swap.pack_out, swap.true_soc_out) == (1, 2, approx(0.92))
    assert station.truth().pack_id[1] == swap.pack_in > 2
    assert station.truth().soc[1] == swap.true_soc_in == approx(swap.soc_in, abs=1e-4)
    assert not station.swap_in_progress


def test_drivers_get_the_pack_that_has_been_ready_longest_not_the_fullest():
    station = station_with(0.88, 0.89, 0.901, lanes=3)
    command(station, 30, 30)
    run_for(station, 600)
    for _ in range(3):
        station.send_driver()
    assert [swap.bay for swap in run_for(station, 600)] == [2, 1, 0]


def test_driver_who_waits_for_a_lane_is_no_shortfall():
    station = station_with(0.92, 0.92, 0.92)
    for _ in range(3):
        station.send_driver()
    assert station.waiting_drivers == 1
    assert [(swap.driver, swap.wait_s) for swap in run_for(station, 600)] == [
        (1, 0),
        (2, 0),
        (3, 180),
    ]
    books = station.close_books(0)
    assert (books.found_no_pack, books.wait_sum_s, books.wait_max_s) == (0, 180, 180)


def test_waiting_driver_is_served_the_moment_a_pack_is_ready_and_is_a_shortfall():
    station = station_with(0.88)
    command(station, 30)
    station.send_driver()
    (swap,) = run_for(station, 900)
    assert (swap.outcome, swap.found_no_pack) == ("served", True)
    # Past ready by no more than the ramp down adds.
    assert 0.9 <= swap.true_soc_out < 0.9001


def test_driver_leaves_when_patience_ends_and_the_shortfall_is_booked_on_arrival():
    station = station_with(0.5)
    station.send_driver()
    on_arrival = station.close_books(0)
    (visit,) = station.advance(START_S + 3600)
    later = station.close_books(0)

    assert (visit.outcome, visit.wait_s, visit.bay, station.now_s) == (
        "left",
        900,
        None,
        START_S + 900,
    )
    assert (on_arrival.swaps_requested, on_arrival.found_no_pack, on_arrival.swaps_lost) == (
        1,
        1,
        0,
    )
    assert (later.swaps_requested, later.found_no_pack, later.swaps_lost) == (0, 0, 1)


def test_drivers_ahead_in_the_queue_have_first_claim_on_the_ready_packs():
    station = station_with(0.92, 0.92, lanes=1)
    for _ in range(3):
        station.send_driver()
    assert station.close_books(0).found_no_pack == 1


def test_driver_whose_pack_fails_during_the_wait_is_a_shortfall():
    station = station_with(0.92, 0.92, lanes=1)
    station.send_driver()
    station.send_driver()
    station.set_faults([ChargerTrip(bays=2)])
    assert station.close_books(0).found_no_pack == 1


def test_hourly_arrivals_are_served_at_once_or_lost():
    station = station_with(0.92, 0.92, 0.92, 0.8999, demand=[5], arrivals="hourly")
    visits = station.advance(START_S + 3600)
    assert [visit.outcome for visit in visits] == ["served"] * 3 + ["left"] * 2
    assert {(visit.finished_s, visit.wait_s) for visit in visits} == {(START_S + 60, 0)}
    assert station.close_books(0).found_no_pack == 2


def test_each_hour_brings_its_count_of_drivers_spread_over_the_hour():
    station = station_with(0.5, demand=[3, 0, np.nan, 400], patience=0)
    requested, visits = [], []
    for _ in range(5):
        visits += run_for(station, 3600)
        requested.append(station.close_books(0).swaps_requested)
    assert requested == [3, 0, 0, 400, 0]
    assert station.arrivals_total == 403
    quarters = np.bincount([int(visit.arrived_s % 3600 // 900) for visit in visits[3:]])
    assert quarters.min() > 70


def test_fractional_demand_is_met_on_average():
    station = station_with(0.5, demand=[0.25] * 400, patience=0, step=300)
    assert len(run_for(station, 400 * 3600)) == approx(100, abs=25)


def test_who_comes_depends_on_neither_the_controller_nor_faults_nor_the_start():
    def served(station, hours):
        visits = charge_on_arrival(station, hours * 3600)
        return {(v.arrived_s, round(v.true_soc_in, 9)) for v in visits if v.outcome == "served"}

    demand = [2] * 6
    calm = served(station_with(demand=demand), 7)
    troubled = station_with(demand=demand)
    troubled.set_faults([DemandSurge(drivers_per_hour=2), ChargerTrip(bays=(1, 2))])
    troubled.send_driver()
    late = served(station_with(demand=demand, start_s=START_S + 9000), 5)

    assert len(calm) == 12
    assert calm < served(troubled, 7)
    assert late == {visit for visit in calm if visit[0] >= START_S + 9000}
    assert not calm & served(station_with(demand=demand, seed=2), 7)


def test_returned_packs_have_the_stated_soc():
    station = station_with(demand=[10] * 24, arrivals="hourly")
    socs = [swap.true_soc_in for swap in charge_on_arrival(station, 24 * 3600, period_s=3600)]
    assert (np.mean(socs), np.std(socs)) == (approx(0.22, abs=0.015), approx(0.07, abs=0.01))
    assert min(socs) == approx(0.10)


def test_pack_comes_back_older_from_a_finite_fleet():
    station = station_with(0.92, 0.92, fleet={**ALIKE, "vehicles": 1}, step=300)
    station.send_driver()
    (first,) = run_for(station, 30 * 86400)
    station.send_driver()
    (second,) = run_for(station, 200)
    assert second.pack_in == first.pack_out
    assert 0.997 < station.truth().soh[second.bay] < 0.9999


def test_default_station_can_serve_its_first_hours():
    station = station_with(demand=[4, 4, 4])
    assert [visit.outcome for visit in run_for(station, 4 * 3600)] == ["served"] * 12
