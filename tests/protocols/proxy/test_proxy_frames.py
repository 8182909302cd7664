import itertools
import statistics
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.wire import frame
from swaptwin.protocols.proxy.frames import FrameCutter
from swaptwin.protocols.proxy.schedule import episodes
from swaptwin.protocols.proxy.settings import Refuse

frames = st.builds(frame, st.integers(0, 65535), st.binary(min_size=1, max_size=253).map(bytes.hex))
reads = st.lists(st.tuples(st.integers(1, 300), st.booleans()), min_size=1, max_size=10)


def cut(stream, reads):
    cutter, messages, turns = FrameCutter(), [], itertools.cycle(reads)
    while stream:
        size, hold = next(turns)
        messages += cutter.feed(stream[:size], hold)
        stream = stream[size:]
    return messages + cutter.release()


@given(st.lists(frames | st.binary(max_size=12)), reads)
def test_no_byte_is_lost_or_moved_whatever_the_stream_and_however_faults_switch(parts, reads):
    stream = b"".join(parts)
    assert b"".join(message.data for message in cut(stream, reads)) == stream


@given(st.lists(frames), reads)
def test_every_frame_is_found_however_it_arrives(sent, reads):
    messages = cut(b"".join(sent), [(size, True) for size, _ in reads])
    assert messages == [(data, True) for data in sent]


@given(st.lists(frames), reads)
def test_a_piece_of_a_frame_is_never_taken_for_a_frame(sent, reads):
    assert {data for data, is_frame in cut(b"".join(sent), reads) if is_frame} <= set(sent)


def test_random_episodes_keep_their_rate_their_duration_and_their_earliest_start():
    fault = Refuse(kind="refuse", at=100, per_minute=6, duration=2)
    spans = list(itertools.islice(episodes(fault, Random(1)), 4000))
    gaps_s = [start - end for (_, end), (start, _) in itertools.pairwise(spans)]

    assert spans[0][0] > 100
    assert [end - start for start, end in spans] == pytest.approx([2] * 4000)
    assert statistics.mean(gaps_s) == pytest.approx(10, rel=0.05)
