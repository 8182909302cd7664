import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swaptwin.protocols.clock.modes import speed_of
from swaptwin.protocols.clock.registers import ClockReading, ClockStatus


def test_the_clock_has_the_words_that_the_docs_give():
    reading = ClockReading(1_740_960_000.25, ClockStatus.RUNNING, 70_000, 60.0)

    assert reading.encode() == [0, 0x0195, 0x594D, 0x68FA, 1, 1, 4464, 0, 60_000]


@given(st.integers(0, 2**43), st.sampled_from(ClockStatus), st.integers(0, 2**32 - 1))
def test_every_millisecond_survives_the_registers(time_ms, status, serial):
    reading = ClockReading(time_ms / 1000, status, serial, 0.5)

    assert ClockReading.decode(reading.encode()) == reading


def test_clock_names_give_their_speeds():
    assert [speed_of(mode) for mode in ("lockstep", "real", "x60", "x0.5")] == [
        math.inf,
        1,
        60,
        0.5,
    ]


@pytest.mark.parametrize("mode", ["x0", "x-1", "60", "xinf", "x1000000", "fast"])
def test_other_clock_names_are_refused(mode):
    with pytest.raises(ValueError, match="such as x60"):
        speed_of(mode)
