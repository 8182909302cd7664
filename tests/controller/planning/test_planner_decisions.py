"""Promises that every planner keeps, on cases whose answer can be seen by eye."""

from dataclasses import replace
from functools import partial

import pytest

from support.planning import (
    READY,
    discharged,
    futures,
    made_ready,
    plan_for,
    situation,
    station,
)

RISING_LATER = [60, 30, 30, 30]


@pytest.fixture(params=["fast", "exact"])
def plan(request):
    return partial(plan_for, method=request.param)


def test_a_dear_hour_charges_only_the_fullest_packs_that_the_next_drivers_need(plan):
    result = plan(station(), situation([0.3, 0.6, 0.25, 0.5]), futures(RISING_LATER, [0, 2, 0, 0]))
    assert set(result.moves) == made_ready(result) == {1, 3}


def test_a_cheap_hour_charges_for_drivers_hours_away(plan):
    result = plan(station(), situation([0.3] * 4), futures([10, 80, 80, 80], [0, 0, 0, 4]))
    assert made_ready(result) == {0, 1, 2, 3}


@pytest.mark.parametrize(("chance", "packs"), [(0.2, 1), (0.001, 0)])
def test_a_driver_who_may_come_gets_a_pack_only_if_likely_enough(plan, chance, packs):
    ahead = futures(RISING_LATER, [0, 1, 0, 0], [0, 0, 0, 0], weights=[chance, 1 - chance])
    result = plan(station(), situation([0.3] * 4), ahead)
    assert len(made_ready(result)) == packs
    assert result.shortfall_chance[1] == pytest.approx(0 if packs else chance)


def test_a_price_spike_sells_every_pack_but_the_front_buffer(plan):
    spec, ahead = station(buffer_ratio=0.5), futures([900, 30, 30, 30], [0, 0, 0, 0])
    assert discharged(plan(spec, situation([READY] * 4), ahead)) == {2, 3}


def test_a_price_spike_keeps_the_packs_that_this_hours_drivers_need(plan):
    result = plan(station(), situation([READY] * 4), futures([400, 30, 30, 30], [3, 0, 0, 0]))
    assert len(discharged(result)) == 1
    assert result.shortfall_chance[0] == 0


def test_a_slow_charger_starts_three_hours_ahead_even_in_a_dear_hour(plan):
    result = plan(station(kw=20), situation([0.22] * 4), futures(RISING_LATER, [0, 0, 0, 1]))
    (move,) = result.moves.values()
    assert 15 < move.power_kw <= 20
    assert max(result.shortfall_chance) == 0


def test_a_pack_too_low_for_one_hour_is_started_an_hour_early(plan):
    result = plan(station(), situation([0.11] * 4), futures(RISING_LATER, [0, 0, 1, 0]))
    (move,) = result.moves.values()
    assert 0.2 < move.target_soc < 0.3


def test_a_tight_grid_makes_whole_packs_and_not_several_halves(plan):
    now = situation([0.3] * 4, import_kw=105)
    assert len(made_ready(plan(station(), now, futures(RISING_LATER, [0, 4, 0, 0])))) == 2


def test_a_tight_grid_starts_early_on_a_rush_that_one_hour_cannot_feed(plan):
    now = situation([0.3] * 4, import_kw=105)
    result = plan(station(), now, futures(RISING_LATER, [0, 0, 4, 0]))
    assert 85 < result.expected_grid_kw[0] <= 105 + 1e-9
    assert max(result.shortfall_chance) == 0


def test_a_negative_price_fills_every_pack_and_cannot_be_burnt_in_full_ones(plan):
    result = plan(station(), situation([0.95, 0.95, READY, 0.5]), futures([-500, 30], [0, 0]))
    assert {i: move.target_soc for i, move in result.moves.items()} == pytest.approx(
        {2: 0.95, 3: 0.95}
    )


def test_a_pack_that_its_bms_holds_back_is_passed_over(plan):
    now = situation([0.6, 0.3])
    now = replace(now, packs=(replace(now.packs[0], charge_limit_kw=5.0), now.packs[1]))
    assert made_ready(plan(station(), now, futures(RISING_LATER, [0, 1, 0, 0]))) == {1}


def test_a_faded_pack_is_ready_in_an_hour_from_where_a_new_one_is_not(plan):
    now = situation([0.17, 0.17], soh=[1.0, 0.8])
    assert made_ready(plan(station(), now, futures(RISING_LATER, [0, 2, 0, 0]))) == {1}


def test_a_plan_made_late_in_the_hour_promises_only_what_the_rest_allows(plan):
    now = situation([0.8, 0.3], remaining_s=900)
    result = plan(station(), now, futures(RISING_LATER, [0, 2, 0, 0]))
    assert made_ready(result) == {0}
    assert result.shortfall_chance[1] == 1


def test_a_reserve_is_held_on_top_of_demand(plan):
    result = plan(
        station(), situation([0.3] * 4), futures(RISING_LATER, [0, 1, 0, 0]), reserve_packs=2
    )
    assert len(made_ready(result)) == 3


@pytest.mark.parametrize(("mean", "packs"), [(2.0, 2), (2.4, 3), (2.01, 2)])
def test_a_mean_path_is_covered_when_its_fraction_of_a_driver_outweighs_a_pack(plan, mean, packs):
    result = plan(station(), situation([0.3] * 4), futures([60, 30], [0, mean]))
    assert len(made_ready(result)) == packs


@pytest.mark.parametrize(("wait", "packs"), [(True, 3), (False, 1)])
def test_waiting_drivers_are_expected_to_take_the_next_hours_packs(plan, wait, packs):
    now, ahead = situation([0.3] * 4, waiting_drivers=2), futures(RISING_LATER, [0, 1, 0, 0])
    assert len(made_ready(plan(station(), now, ahead, drivers_wait=wait))) == packs


def test_fees_stop_a_trade_that_pays_without_them(plan):
    now, ahead = situation([READY] * 2), futures([150, 30, 30, 30], [0, 0, 0, 2])
    assert discharged(plan(station(), now, ahead)) == {0, 1}
    assert not plan(station(export_fee_per_kwh=0.15), now, ahead).moves
    assert not plan(station(import_fee_per_kwh=0.15), now, ahead).moves


def test_risk_aversion_covers_a_rare_driver_whom_the_mean_would_leave(plan):
    now = situation([0.3] * 2)
    ahead = futures(RISING_LATER, [0, 1, 0, 0], [0, 0, 0, 0], weights=[0.01, 0.99])
    assert not made_ready(plan(station(), now, ahead))
    assert made_ready(plan(station(), now, ahead, cvar_weight=0.8, cvar_level=0.95))


def test_terminal_values_decide_when_no_driver_is_in_sight(plan):
    now, ahead = situation([0.5]), futures([30], [0])
    assert not made_ready(plan(station(), now, ahead, terminal_energy_per_kwh=0.03))
    assert made_ready(plan(station(), now, ahead, terminal_energy_per_kwh=0.2))
    assert made_ready(plan(station(), now, ahead, terminal_ready_pack=5.0))


def test_one_more_ready_pack_is_worth_about_a_driver_when_one_must_be_turned_away():
    now = situation([0.3] * 3, import_kw=0.0)
    value = plan_for(station(), now, futures(RISING_LATER, [0, 0, 0, 0])).ready_pack_value
    assert 0 < value < 4
    scarce = plan_for(station(), situation([0.11] * 3), futures(RISING_LATER, [0, 1, 0, 0]))
    assert 45 < scarce.ready_pack_value < 55


@pytest.mark.parametrize(("price_now", "count"), [(5, 2), (90, 0)])
def test_returned_packs_start_at_once_only_in_a_cheap_hour(price_now, count):
    now, ahead = situation([READY] * 4), futures([price_now, 60, 60, 60], [2, 1, 1, 2])
    assert plan_for(station(), now, ahead).charge_returned == count
    assert plan_for(station(), now, ahead, charge_returned=False).charge_returned == 0
