import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.loop import NO_DRIVERS, Loop, delays
from swaptwin.protocols.signals import BaySignal, Setpoint

EMPTY_STATION = NO_DRIVERS | {"station.initial_soc": 0.2}
FULL_STATION = NO_DRIVERS | {"station.initial_soc": 0.92}
UNNUMBERED = (BaySignal.PACK_ID, BaySignal.LAST_SEQUENCE, BaySignal.QUEUE_POSITION)


def test_without_a_plan_the_fullest_packs_charge_first_within_the_grid_limit():
    socs = [0.2 + 0.02 * bay for bay in range(21)]
    loop = Loop(NO_DRIVERS | {"station.initial_soc": socs})

    loop.run(120)

    truth = loop.station.truth()
    assert truth.power_kw[12:] == pytest.approx(60, abs=0.1)
    assert truth.power_kw[:11] == pytest.approx(0, abs=0.1)
    assert 540 < truth.grid_kw <= 550


@pytest.mark.parametrize("period_s", [5, 60, 300])
@pytest.mark.parametrize("cell", ["nmc", "lfp"])
def test_planned_packs_land_on_their_targets_by_the_end_of_the_hour(period_s, cell):
    keys = {"station.initial_soc": 0.4, "controller.period": period_s, "station.pack.cell": cell}
    loop = Loop(NO_DRIVERS | keys | delays(2))
    loop.follow({0: 0.904, 1: 0.55, 2: 0.15})

    loop.run(3600)

    soc = loop.station.truth().soc
    assert soc[:4] == pytest.approx([0.904, 0.55, 0.15, 0.4], abs=0.008)
    assert soc[0] >= 0.9
    assert loop.findings == []


@pytest.mark.parametrize("hidden", [(), UNNUMBERED])
def test_a_plan_cannot_discharge_the_front_buffer(hidden):
    loop = Loop(FULL_STATION | {"station.protection": False, "station.buffer_ratio": 0.1}, hidden)
    front = np.flatnonzero(loop.station.truth().queue_position <= 2)
    loop.follow(dict.fromkeys(range(21), 0.5))

    loop.run(1800)

    assert loop.station.truth().soc[front] == pytest.approx(0.92, abs=0.001)
    assert loop.findings == []


def test_each_driver_who_takes_from_the_cover_starts_the_fullest_idle_pack():
    loop = Loop(
        NO_DRIVERS | {"station.bays": 6, "station.initial_soc": [0.92] * 3 + [0.4, 0.6, 0.5]}
    )
    loop.follow({}, cover=(2, 2))
    charging = []

    for _ in range(3):
        loop.station.send_driver()
        loop.run(400)
        charging.append(np.flatnonzero(loop.station.truth().power_kw > 50).tolist())

    assert charging == [[], [4], [4, 5]]


def test_the_cover_is_not_exported():
    loop = Loop(FULL_STATION | {"station.bays": 6})
    loop.follow(dict.fromkeys(range(6), 0.5), cover=(3, 3))

    loop.run(3600)

    assert loop.station.ready_count == 3


def test_exports_keep_to_the_export_limit():
    loop = Loop(FULL_STATION)
    loop.follow(dict.fromkeys(range(21), 0.2))

    loop.run(600)

    assert -250 <= loop.station.truth().grid_kw < -240


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    delay_s=st.floats(0, 45),
    jitter_s=st.floats(0, 30),
    loss=st.floats(0, 0.3),
    hidden=st.sampled_from([(), UNNUMBERED]),
)
def test_the_grid_limit_holds_while_power_moves_between_bays(seed, delay_s, jitter_s, loss, hidden):
    link = {"delay": delay_s, "jitter": jitter_s, "loss": loss}
    links = {"links.modbus": {"to_station": link, "to_controller": link}}
    loop = Loop(EMPTY_STATION | links | {"seed": seed}, hidden)
    rng = np.random.default_rng(seed)

    for _ in range(5):
        loop.follow(dict.fromkeys(rng.permutation(21)[:10].tolist(), 0.904), for_s=1200)
        loop.run(400)

    assert loop.findings == []
    assert max(row["grid_kw"] for row in loop.recorder.tables["samples"]) > 300


def test_a_restarted_controller_allows_for_its_predecessors_setpoints_in_flight():
    late = {"kind": "link-delay", "delay": 50, "bays": list(range(1, 10))}
    loop = Loop(EMPTY_STATION | {"faults": [late]})
    loop.follow(dict.fromkeys(range(9), 0.904))
    loop.run(300)

    loop.restart_controller()
    loop.follow(dict.fromkeys(range(12, 21), 0.904))
    loop.run(400)

    assert loop.findings == []
    assert loop.station.truth().power_kw[12:].min() > 50


def test_an_unreachable_bay_counts_against_the_limit_until_its_watchdog_has_expired():
    outage = {"kind": "link-outage", "at": 300, "bays": [1, 2, 3]}
    loop = Loop(EMPTY_STATION | {"faults": [outage]})
    loop.follow(dict.fromkeys(range(9), 0.904))
    loop.run(310)

    loop.follow(dict.fromkeys(range(12, 21), 0.904))
    loop.run(100)
    while_held_kw = loop.station.truth().power_kw[12:].sum()
    loop.run(700)

    assert while_held_kw < 550 - 3 * 55
    assert loop.station.truth().power_kw[12:].sum() > 500
    assert set(loop.dispatcher.out_of_service) == {0, 1, 2}
    assert loop.findings == []


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"kind": "frozen-registers"}, "no fresh readings"),
        ({"kind": "charger-trip"}, "reports a fault"),
        ({"kind": "sensor-stuck", "signal": "soc"}, "stands still"),
        ({"kind": "sensor-unavailable", "signal": "soc"}, "missing"),
        ({"kind": "link-outage", "direction": "to_station"}, "does not confirm"),
    ],
)
def test_a_bay_that_cannot_be_trusted_is_stopped_and_later_used_again(fault, reason):
    timed = fault | {"at": 100, "duration": 900, "bays": [1]}
    loop = Loop(EMPTY_STATION | {"faults": [timed]})
    loop.follow({0: 0.904})

    loop.run(900)
    assert reason in loop.dispatcher.out_of_service[0]
    assert loop.station.truth().power_kw[0] < 0.1

    loop.run(100 + 2 * 60 + 5)
    assert loop.station.truth().power_kw[0] > 50


def test_a_command_newer_than_ours_reveals_a_second_controller():
    loop = Loop(EMPTY_STATION)
    loop.run(120)
    assert not loop.dispatcher.has_rival

    loop.simulation.command([Setpoint(3, 0.0, 0, 5000)])
    loop.run(120)

    assert loop.dispatcher.has_rival


def test_a_waiting_driver_stops_exports_and_rushes_the_fullest_pack():
    loop = Loop(NO_DRIVERS | {"station.initial_soc": [0.85, 0.5]})
    loop.follow({1: 0.2})
    loop.run(120)
    assert loop.station.truth().grid_kw < 0

    loop.station.send_driver()
    loop.run(70)

    power_kw = loop.station.truth().power_kw
    assert power_kw.min() >= 0
    assert power_kw[::2].max() > 30
