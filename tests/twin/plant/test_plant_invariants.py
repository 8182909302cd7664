"""What holds whatever a controller asks and whatever fails."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from support.plant import command, imbalance_kwh, run_for, station_with
from swaptwin.protocols.signals import BayState
from swaptwin.scenarios.settings import plant_faults as faults

BAYS = 4
FAULTS = [
    faults.ChargerTrip(bays=1),
    faults.Reboot(bays=2),
    faults.Derate(factor=0.3),
    faults.IgnoreWrites(bays=3),
    faults.HotPack(bays=(1, 4), temperature_c=52),
    faults.HotPack(bays=2, temperature_c=70),
    faults.GridOutage(),
    faults.RobotJam(),
    faults.DemandSurge(),
    faults.FrozenRegisters(),
]


def for_each_bay(values):
    return st.lists(values, min_size=BAYS, max_size=BAYS)


station_keys = st.fixed_dictionaries(
    {
        "cell": st.sampled_from(["nmc", "lfp"]),
        "initial_soc": for_each_bay(st.sampled_from([0, 0.1, 0.15, 0.5, 0.89, 0.9, 0.95, 1])),
        "arrivals": st.sampled_from(["random", "hourly"]),
        "ambient_c": st.sampled_from([25, -20, 3, 44]),
        "step": st.sampled_from([60, 7, 300]),
        "buffer_ratio": st.sampled_from([0.25, 0, 1]),
        "watchdog_s": st.sampled_from([None, 100]),
        "safe_setpoint_kw": st.sampled_from([0, 10]),
        "charger": st.sampled_from(
            [{}, {"charge_kw": 250, "discharge_kw": 250}, {"ramp_kw_per_s": 0.2, "minimum_kw": 0}]
        ),
    }
)
moves = st.lists(
    st.tuples(
        for_each_bay(st.sampled_from([250, -250]) | st.floats(-70, 70)),
        st.lists(st.sampled_from(FAULTS), max_size=2),
        st.sampled_from([1800, 200, 1.001]),
    ),
    min_size=3,
    max_size=8,
)


def play(keys, moves, protection):
    station = station_with(
        bays=BAYS, demand=[3] * 4, fleet={"vehicles": 3}, protection=protection, **keys
    )
    visits = []
    for powers_kw, active, seconds in moves:
        station.set_faults(active)
        command(station, *powers_kw)
        visits += run_for(station, seconds)
        assert_is_consistent(station.truth())
    return station, visits


def assert_is_consistent(truth):
    flowing = np.isin(truth.state, [BayState.RUNNING, BayState.STOPPING])
    assert (truth.power_kw[~flowing] == 0).all()
    present = truth.state != BayState.EMPTY
    assert len(set(truth.pack_id[present]) - {0}) == present.sum()
    assert np.isfinite([truth.soc[present], truth.cell_max_v[present]]).all()
    ready = (
        present & (truth.soc >= 0.9) & ~np.isin(truth.state, [BayState.FAULT, BayState.STOPPING])
    )
    assert sorted(truth.queue_position[ready]) == list(range(1, truth.ready_count + 1))


def assert_balances(books):
    assert abs(imbalance_kwh(books)) <= 1e-3 * (books.imported_kwh + books.exported_kwh) + 1e-9


@settings(max_examples=150)
@given(station_keys, moves)
def test_protected_station_stays_safe_and_accounts_for_every_kwh_and_driver(keys, moves):
    station, visits = play(keys, moves, protection=True)
    books = station.close_books(50)

    assert [b for b in station.take_breaches() if not b.check.startswith("grid")] == []
    assert books.front_buffer_kwh == 0
    assert_balances(books)
    assert books.swaps_served + books.swaps_lost == len(visits)
    mid_swap = np.isin(station.truth().state, [BayState.EMPTY, BayState.STOPPING]).sum()
    assert books.swaps_requested == len(visits) + station.waiting_drivers + mid_swap
    served = sorted(
        (visit for visit in visits if visit.outcome == "served"), key=lambda v: v.driver
    )
    assert all(swap.true_soc_out > 0.8999 for swap in served)
    assert (np.diff([swap.arrived_s + swap.wait_s for swap in served]) > -1e-6).all()


@given(station_keys, moves)
def test_unprotected_station_still_balances_its_books(keys, moves):
    station, _ = play(keys, moves, protection=False)
    assert_balances(station.close_books(50))


@settings(max_examples=10)
@given(station_keys, moves)
def test_one_seed_gives_one_record(keys, moves):
    (first, first_visits), (second, second_visits) = (play(keys, moves, True) for _ in range(2))
    assert first_visits == second_visits
    assert first.close_books(50) == second.close_books(50)
