import pytest

from mdstream.session.gofs.receiving import IncomingGofs
from mdstream.session.receiving.takeover import Takeover
from tests.session.fakes import GOF_S, SSRC, packet

NEW = 8
HEARD_S = 10.0
"""When the current stream was last heard: on time, with the first packet of GOF 20."""


def current(ssrc=SSRC, count=100, last=False):
    first = packet(20, ssrc=ssrc, count=count, last=last)
    stream = IncomingGofs(first, HEARD_S)
    stream.add(first, HEARD_S)
    return stream


def offered(*times_s, ssrc=NEW, takeover=None):
    takeover = takeover or Takeover()
    for time_s in times_s:
        takeover.offer(packet(0, ssrc=ssrc), time_s)
    return takeover


def winner(takeover, now_s, stream=None):
    return {each.ssrc for each, _ in takeover.successor(stream or current(), now_s)}


def replaced(old):
    """The old stream gives way at 11 s, when its GOF 22 was due."""
    takeover = offered(10.5)
    assert winner(takeover, 11.0, old) == {NEW}
    return takeover


@pytest.mark.parametrize(("count", "silence_s"), [(100, 0.3), (4, 1.0)])
def test_a_restart_takes_over_after_a_silence_of_300_ms_and_eight_packets(count, silence_s):
    takeover, first = Takeover(), packet(0, ssrc=NEW)
    assert takeover.offer(first, 10.1) == 0
    assert takeover.successor(current(count=count), HEARD_S + silence_s - 0.01) == []
    assert takeover.successor(current(count=count), HEARD_S + silence_s) == [(first, 10.1)]
    assert takeover.successor(current(count=count), HEARD_S + silence_s) == []


def test_a_second_sender_waits_for_five_seconds_of_silence():
    takeover = offered(9.4, 12.0)
    assert not winner(takeover, 14.99)
    assert winner(takeover, 15.0) == {NEW}


def test_half_a_second_of_overlap_is_still_a_restart():
    assert winner(offered(9.5, 10.2), 10.5) == {NEW}


def test_a_second_sender_need_not_wait_for_a_stream_that_has_ended():
    assert winner(offered(8.0, 10.2), 10.5, current(last=True)) == {NEW}


def test_a_sender_that_stopped_first_never_takes_over_nor_stands_in_the_way():
    takeover = offered(HEARD_S, ssrc=9, takeover=offered(10.1))
    assert winner(takeover, 11.0) == {NEW}
    assert not winner(takeover, 11.0)


@pytest.mark.parametrize(("now_s", "ssrcs"), [(16.0, {NEW}), (16.1, set())])
def test_a_sender_that_has_itself_been_silent_for_five_seconds_does_not_take_over(now_s, ssrcs):
    assert winner(offered(11.0), now_s) == ssrcs


@pytest.mark.parametrize(("first_s", "dropped"), [(5.5, 0), (5.4, 1)])
def test_a_sender_that_returns_after_five_seconds_counts_as_new(first_s, dropped):
    takeover = offered(first_s)
    assert takeover.offer(packet(0, ssrc=NEW), 10.5) == dropped
    assert bool(winner(takeover, 11.0)) == bool(dropped)


def test_four_senders_may_wait_and_the_one_heard_last_wins():
    takeover = Takeover()
    dropped = [takeover.offer(packet(0, ssrc=ssrc), 10.1) for ssrc in (1, 2, 2, 3, 4, 1, 5)]
    assert dropped == [0] * 6 + [2]
    assert [winner(takeover, 11.0) for _ in range(5)] == [{5}, {1}, {4}, {3}, set()]


def test_a_waiting_sender_keeps_just_over_a_second_of_packets():
    takeover = Takeover()
    assert sum(takeover.offer(packet(0, ssrc=NEW), 11 + n / 4) for n in range(9)) == 3
    assert [at_s for _, at_s in takeover.successor(current(), 13.0)] == [
        11.75 + n / 4 for n in range(6)
    ]


def test_a_waiting_sender_keeps_eight_megabytes_at_most():
    takeover, large = Takeover(), packet(0, ssrc=NEW, body=bytes((2 << 20) - 400))
    assert [takeover.offer(large, 10.1) for _ in range(6)] == [0, 0, 0, 0, 1, 1]


def slipped(gofs, speed=1.0, first=21):
    """The stream's own next GOFs, from 20 s on."""
    takeover = Takeover()
    for number in range(gofs):
        takeover.offer(packet(first + number), 20 + number * GOF_S / speed)
    return takeover


@pytest.mark.parametrize(("gofs", "ssrcs"), [(2, set()), (3, {SSRC})])
def test_a_stream_that_has_slipped_takes_over_from_itself_after_a_steady_second(gofs, ssrcs):
    assert winner(slipped(gofs), 22.0) == ssrcs


@pytest.mark.parametrize(("speed", "ssrcs"), [(0.5, {SSRC}), (1.14, {SSRC}), (1.16, set())])
def test_packets_that_come_faster_than_they_were_sent_are_a_backlog(speed, ssrcs):
    assert winner(slipped(8, speed), 30.0) == ssrcs


def test_a_stream_that_has_jumped_ahead_takes_over_at_once_unless_it_has_ended():
    assert winner(slipped(1, first=41), 20.0) == {SSRC}
    assert not winner(slipped(1, first=40), 20.0)
    assert not winner(slipped(1, first=41), 20.0, current(last=True))


def test_a_stream_that_keeps_its_timing_after_all_is_forgotten():
    takeover = slipped(3)
    takeover.forget(SSRC)
    takeover.forget(NEW)
    assert not winner(takeover, 22.0)


def test_a_stream_that_took_over_from_itself_is_not_counted_as_replaced():
    takeover = slipped(3)
    assert winner(takeover, 22.0)
    assert takeover.offer(packet(24), 22.0) == 0


@pytest.mark.parametrize(
    ("gof", "last", "dropped"), [(22, False, 1), (23, False, 0), (23, True, 1)]
)
def test_a_replaced_stream_comes_back_only_with_what_it_sent_since(gof, last, dropped):
    takeover = replaced(current(last=last))
    assert takeover.offer(packet(gof), 30.0) == dropped
    assert winner(takeover, 30.0, current(NEW)) == (set() if dropped else {SSRC})


def test_sixty_four_replaced_streams_are_remembered():
    takeover = Takeover()
    for ssrc in range(100, 165):
        assert winner(offered(10.5, takeover=takeover), 11.0, current(ssrc))
    assert [takeover.offer(packet(20, ssrc=ssrc), 12.0) for ssrc in (100, 101, 164)] == [0, 1, 1]
