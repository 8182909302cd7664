import pytest

from support.loop import NO_DRIVERS, delays, simulation_of
from swaptwin.protocols.mqtt.messages import DayAheadPrices, Price, StationState, Swap
from swaptwin.protocols.signals import BaySignal, Setpoint

HALF_FULL = NO_DRIVERS | {"station.initial_soc": 0.5}


def power_after(simulation, seconds):
    simulation.advance(simulation.start_s + seconds)
    return simulation.station.truth().power_kw[0]


def messages_until(simulation, seconds):
    heard = []
    while simulation.now_s < simulation.start_s + seconds:
        simulation.advance(simulation.start_s + seconds, stop_for_news=True)
        arrived = simulation.feed.take_arrived(simulation.now_s)
        heard += [(simulation.now_s - simulation.start_s, message) for message in arrived]
    return heard


@pytest.mark.parametrize("delay_s", [0.25, 2, 100])
def test_a_late_setpoint_acts_late_even_inside_one_step_of_the_plant(delay_s):
    _, simulation, _ = simulation_of(HALF_FULL | {"links.modbus.to_station.delay": delay_s})

    simulation.command([Setpoint(0, 40.0)])

    assert power_after(simulation, delay_s) < 0.1
    assert power_after(simulation, delay_s + 1) == pytest.approx(20, abs=0.1)  # the ramp


@pytest.mark.parametrize("delay_s", [0.5, 20])
def test_late_telemetry_is_as_old_as_the_delay(delay_s):
    _, late, _ = simulation_of(HALF_FULL | {"links.modbus.to_controller.delay": delay_s})
    _, prompt, _ = simulation_of(HALF_FULL)
    for simulation, seconds in ((late, 60), (prompt, 60 - delay_s)):
        simulation.command([Setpoint(0, 60.0)])
        simulation.advance(simulation.start_s + seconds)

    assert late.telemetry().bays == pytest.approx(prompt.telemetry().bays)
    assert late.telemetry().bays[0, BaySignal.SOC] < late.station.truth().soc[0]


def test_mqtt_delay_holds_back_every_message():
    _, simulation, _ = simulation_of(delays(7.5, "mqtt") | {"start": "2025-03-03T12:00"})

    heard = messages_until(simulation, 7000)

    assert {type(message) for _, message in heard} == {Price, DayAheadPrices, StationState, Swap}
    ages_s = [simulation.start_s + at_s - message.time_s for at_s, message in heard]
    assert ages_s == pytest.approx([7.5] * len(heard), abs=1e-3)


def test_tomorrows_prices_are_not_published_before_one_in_the_afternoon():
    _, simulation, _ = simulation_of(NO_DRIVERS)

    heard = messages_until(simulation, 23 * 3600)

    lists = [
        (at_s / 3600, len(m.prices_per_mwh)) for at_s, m in heard if isinstance(m, DayAheadPrices)
    ]
    assert lists == [(0, 24), (13, 11 + 24)]


def test_swaps_during_an_mqtt_outage_are_told_afterwards():
    outage = {"kind": "link-outage", "protocol": "mqtt", "at": 1, "duration": "2h"}
    _, simulation, recorder = simulation_of({"start": "2025-03-03T12:00", "faults": [outage]})

    heard = [
        (at_s, m.driver) for at_s, m in messages_until(simulation, 7202) if isinstance(m, Swap)
    ]

    assert heard == [(7201, swap["driver"]) for swap in recorder.tables["swaps"]] != []


def test_a_fault_does_not_change_who_arrives():
    arrivals = []
    for faults in ([], [{"kind": "link-loss", "per_day": 50, "duration": 60}]):
        _, simulation, recorder = simulation_of({"faults": faults})
        simulation.advance(simulation.end_s)
        arrivals.append([swap["arrived_s"] for swap in recorder.tables["swaps"]])

    assert arrivals[0] == arrivals[1] != []


def test_a_command_against_the_front_buffer_is_found_though_the_plant_catches_it():
    _, simulation, recorder = simulation_of(NO_DRIVERS | {"station.initial_soc": 0.92})
    front = int(simulation.telemetry().bays[:, BaySignal.QUEUE_POSITION].argmin())

    for _ in range(3):
        simulation.command([Setpoint(front, -30.0)])
        simulation.advance(simulation.now_s + 60)

    assert [row[1:] for row in recorder.tables["findings"]] == [
        ("commanded", "front_buffer", front + 1, -30.0, 0.0)
    ]
    assert simulation.station.protection_counts["front_buffer"] > 0
    assert simulation.station.truth().soc[front] == pytest.approx(0.92, abs=1e-4)
