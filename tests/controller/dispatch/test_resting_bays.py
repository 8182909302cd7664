"""Passing over a resting bay is a short cut, and must never change what is decided."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from swaptwin.controller.dispatch.dispatcher import Dispatcher
from swaptwin.protocols.signals import BayCapabilities, BaySignal, BayState, Telemetry
from swaptwin.scenarios.settings.station import StationSpec

STATION = StationSpec(bays=2)
AT_REST = {"state": BayState.IDLE, "fault": 0, "pack_id": 7, "soc": 0.92, "soh": 1, "power_kw": 0}
AT_REST |= {"temperature_c": 25, "charge_limit_kw": 40, "discharge_limit_kw": 60}
AT_REST |= {"active_setpoint_kw": 0, "queue_position": 1}

# In place of one signal, for one reading or from then on.
changes = st.tuples(
    st.sampled_from(BaySignal),
    st.sampled_from([math.nan, 0, 0.3, 1, 2, 3, 5, 30, -30, 200]),
    st.booleans(),
)
upsets = st.sampled_from(["silence", "old reading", "lost command", "pauses at 1 kW", "latch"])
# The seconds since the last cycle, what happens, and the quiet cycles that come first.
events = st.tuples(st.sampled_from([1, 60, 400]), changes | upsets, st.integers(0, 5))


def cycles_of(dispatcher, script, takes_short_cuts):
    signals = np.zeros(len(BaySignal))
    for name, value in AT_REST.items():
        signals[BaySignal[name.upper()]] = value
    now_s, sequence, rests = 0.0, 0, 0
    for gap_s, event, quiet in script:
        for step_s, happening in [(60, None)] * quiet + [(gap_s, event)]:
            now_s += step_s
            row = signals.copy()
            row[[BaySignal.LAST_SEQUENCE, BaySignal.SAMPLE_TIME_S]] = sequence, now_s
            if isinstance(happening, tuple):
                signal, value, lasts = happening
                row[signal], signals[signal] = value, value if lasts else signals[signal]
            elif happening == "silence":
                row[:] = np.nan
            elif happening == "old reading":
                row[BaySignal.SAMPLE_TIME_S] -= 90
            elif happening == "pauses at 1 kW":
                dispatcher.set_capabilities([BayCapabilities(can_discharge=False, pause_kw=1)] * 2)
            elif happening == "latch":
                dispatcher.restore_state({"latched": {"1": "it was so"}})
            for view in dispatcher.views:
                view.is_steady &= takes_short_cuts
            for bay in dispatcher._bays:
                rests += bay.is_resting
                bay.is_resting &= takes_short_cuts
            dispatcher.observe(now_s, Telemetry(np.array([row, row]), np.full(6, np.nan)))
            setpoints = dispatcher.decide(now_s, None)
            sequence = sequence if happening == "lost command" else setpoints[0].sequence
            bay = dispatcher._bays[0]
            parts = [vars(part) for part in (bay.view, bay.commands, bay.effect, bay.supervisor)]
            state = [{k: v for k, v in part.items() if "pack_key" not in k} for part in parts]
            yield rests, repr((setpoints, dispatcher.next_cycle_s, bay.held_kw, state))


@settings(max_examples=300)
@given(st.lists(events, max_size=6))
def test_a_bay_that_is_passed_over_ends_up_as_if_it_had_been_judged(script):
    script = [(60, "none", 6), *script]
    quick, thorough = (
        list(cycles_of(Dispatcher(STATION, 60, 180, 0.0), script, cuts)) for cuts in (True, False)
    )

    assert quick[-1][0] > 0
    assert [state for _, state in quick] == [state for _, state in thorough]
