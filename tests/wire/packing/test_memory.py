"""A stream that would not fit is refused, and the receiver lives on."""

import pytest

import mdstream
from mdstream import Coding, Rate, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.replay import replay
from mdstream.session.receiving.playout import PlayedFrame
from tests.videos import mean_psnr, scene

SMALL, LARGE = scene(96, 64, 8), scene(192, 128, 8)
ROOM_FOR_ONE_SMALL = 900_000


def arrivals(clip, start_s):
    video, frames = clip
    sent = mdstream.packetize(frames, video, settings=Settings(Rate(bpp=1), Coding(4)))
    return [(start_s + time_s, data, None) for time_s, data in sent]


def played(*streams):
    session = ReceiverSession(threads=1, memory_bytes=ROOM_FOR_ONE_SMALL)
    events = replay([each for stream in streams for each in stream], session)
    return session, [each.frame for each in events if isinstance(each, PlayedFrame)]


def test_a_stream_that_is_too_large_is_named_once_and_the_next_one_plays(caplog):
    session, frames = played(arrivals(LARGE, 0), arrivals(SMALL, 1))
    assert session.dropped["memory"] > 2 and mean_psnr(frames, SMALL[1]) > 28
    assert [each.message for each in caplog.records] == [
        "Dropping packets: the stream needs about 2 MB of memory, and 1 MB is at hand;"
        " send a smaller --size or --gof."
    ]


def test_a_sender_may_restart_where_two_of_its_streams_would_not_fit():
    _, frames = played(arrivals(SMALL, 0), arrivals(SMALL, 2))
    assert mean_psnr(frames[-8:], SMALL[1]) > 28


@pytest.mark.parametrize(("room", "is_decoded"), [(1, False), (2, True)])
def test_a_replaced_stream_is_decoded_to_its_end_only_if_both_fit(room, is_decoded):
    session = ReceiverSession(threads=1, memory_bytes=room * ROOM_FOR_ONE_SMALL)
    for time_s, data, _ in arrivals(SMALL, 0) + arrivals(SMALL, 1):
        session.receive(data, time_s)
    assert bool(session.next_job(1.3).share) == is_decoded
