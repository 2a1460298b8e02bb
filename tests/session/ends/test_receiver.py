"""The receiver's own rules, with packets made by hand and decoding that takes a scripted time."""

import logging
import math
from dataclasses import replace
from unittest.mock import Mock

import pytest
from aiortc.rtp import RtcpPacket
from pytest import approx

from mdstream.codec.model.gof import MoreWanted
from mdstream.options import ChannelCode, Decoding, Protection
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.wire.packets.frame_packet import piece_message, probe_message
from mdstream.wire.packets.packet import Rejection
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacketizer
from mdstream.wire.packing.frame_packetizer import FramePacketizer
from mdstream.wire.packing.memory import needed_bytes
from mdstream.wire.packing.rtp_source import RtpSource
from mdstream.wire.rtcp.acknowledgement import Acknowledgement, SoundAcknowledgement
from mdstream.wire.rtcp.messages import Answer, Report, Request, Rtcp, probe_name
from tests.session.fakes import (
    FPS,
    GOF,
    GOF_S,
    INFO,
    SSRC,
    VIDEO,
    announcement,
    datagram,
    packet,
    result,
)
from tests.session.frames.packets import FRAME_INFO, piece, probe

RTCP = Rtcp(None)
NEW = 8


def send(session, gof, now_s=None, indices=range(4), **options):
    """A GOF's packets, on time or else all at `now_s`. Gives what `receive` said of the last."""
    for index in indices:
        at_s = (gof + index / 4) * GOF_S if now_s is None else now_s
        taken = session.receive(datagram(packet(gof, index, **options)), at_s)
    return taken


def having(*gofs, **options):
    session = ReceiverSession(threads=1)
    for gof in gofs:
        send(session, gof, **options)
    return session


def decode(session, now_s, taking_s=0.0):
    job = session.next_job(now_s)
    session.decoded(result(), now_s + taking_s)
    return job


def announce(session, now_s, *details, **options):
    message = announcement(*details, **options)
    return session.receive(RTCP.pack_announcement(message, 0, 0, 0.0, False), now_s)


def split(events):
    events = list(events)
    frames = [each for each in events if isinstance(each, PlayedFrame)]
    return frames, [each for each in events if not isinstance(each, PlayedFrame)]


def messages(session, now_s, kind):
    return [each for each in map(RTCP.parse, session.feedback(now_s)) if isinstance(each, kind)]


def test_a_receiver_that_has_heard_nothing_has_nothing_to_do_until_it_is_finished():
    session = ReceiverSession()
    assert (session.next_wake_s(), session.next_job(9.0)) == (math.inf, None)
    assert (session.feedback(9.0), session.play(9.0)) == ([], [])
    assert (session.stream, session.heard_s) == (None, None)
    assert not session.is_ending and not session.ended
    session.finish(9.0)
    assert session.is_ending and session.ended


def test_only_the_current_streams_packets_earn_feedback_and_the_rest_are_counted():
    session = ReceiverSession()
    assert send(session, 0)
    request = RTCP.pack_request(Request(SSRC, 0, 1, b""), 1)
    answer = RTCP.pack_answer(Answer(SSRC, 0, 1, 1, b""))
    damaged = datagram(packet(1))[:-1]
    for other in (b"junk", request, answer, damaged, datagram(packet(0))) * 2:
        assert not session.receive(other, 0.5)
    assert not announce(session, 0.5, GOF)
    assert not send(session, 0, 0.75, ssrc=NEW)
    assert +session.dropped == {"stray": 4, "damaged": 2, "duplicate": 2}
    assert (session.heard_s, session.stream.ssrc) == (0.75, SSRC)


def test_what_a_waiting_sender_cannot_keep_is_counted():
    session = having(0)
    for now_s in (1.0, 7.0, 13.0):
        send(session, 0, now_s, ssrc=NEW)
    assert session.dropped["other_sender"] == 8


def test_with_a_key_plain_packets_get_one_warning_and_plain_messages_are_not_heard(caplog):
    session = ReceiverSession(key=bytes(32))
    session.receive(b"junk", 0.0)
    assert not send(session, 0)
    announce(session, 0.5, GOF)
    assert (session.dropped["unauthenticated"], session.dropped.total()) == (4, 6)
    (warning,) = caplog.messages
    assert "key" in warning


def test_three_announcements_with_no_video_between_them_get_one_hint(caplog):
    session = ReceiverSession()
    for between in (datagram(packet(0)), datagram(packet(0))[:-1], b"junk"):
        announce(session, 0.0, GOF)
        announce(session, 0.0, GOF)
        session.receive(between, 0.0)
    announce(session, 0.0, GOF, final=True)
    assert not caplog.messages
    for _ in range(2):
        announce(session, 0.0, GOF)
        assert caplog.text.count("--packet-size") == 1


@pytest.mark.parametrize(("ssrc", "is_ending"), [(SSRC, True), (NEW, False)])
def test_only_the_current_streams_goodbye_ends_it(ssrc, is_ending):
    session = having(0)
    announce(session, 0.5, GOF, final=True, ssrc=ssrc)
    assert session.is_ending == is_ending


@pytest.mark.parametrize(("start_s", "first"), [(None, 1), (0.25, 1), (0.0, 0)])
def test_the_time_spent_listening_tells_a_lost_start_from_a_late_join(start_s, first):
    session = ReceiverSession(start_s=start_s)
    send(session, 1)
    assert session.next_job(1.0).gof.number == first


def test_a_gof_with_gaps_becomes_a_job_at_its_deadline_with_the_present_options():
    session = having(0, 1, indices=[0])
    session.feedback(0.5)
    session.decoding, session.lose = Decoding(conceal="none"), frozenset({1})
    due_s = session.next_wake_s()
    assert due_s == session.stream.clock.deadline_s(GOF_S)
    assert session.next_job(due_s - 0.001) is None
    job = session.next_job(due_s)
    assert (job.gof.number, job.share, job.may_ask) == (0, 1, True)
    assert (job.decoding, job.lose) == (session.decoding, {1})


def test_jobs_run_one_at_a_time_and_stop_while_three_gofs_wait_to_be_played():
    session = having(0, 1, 2, 3)
    for number in range(3):
        assert session.next_job(0.5).gof.number == number
        assert session.next_job(0.5) is None
        session.decoded(result(), 0.5)
    assert session.next_job(0.5) is None
    session.play(1.3)
    assert session.next_job(1.3).gof.number == 3


def test_a_stream_has_ended_once_its_last_frame_is_played():
    session = having(0, last=True)
    assert session.is_ending and not session.ended
    session.next_job(0.5)
    session.feedback(0.5)
    assert not session.ended
    session.decoded(result(), 0.5)
    for number in range(GOF):
        assert not session.ended
        due_s = session.next_wake_s()
        assert [each.number for each in split(session.play(due_s + 1e-6))[0]] == [number]
    assert session.ended


def test_finishing_plays_all_that_has_arrived_at_once_and_none_of_it_is_late():
    session = having(*range(6), indices=[0], body=b"\0")
    session.finish(20.0)
    frames, rows = split(session.run_until(20.0))
    assert [each.number for each in frames] == list(range(6 * GOF))
    assert not any(row.late for row in rows)
    assert session.ended


def test_reports_count_used_and_late_packets_and_the_losses_of_decoded_gofs():
    session = having(0, indices=[0, 1])
    assert session.next_wake_s() <= 0.125
    session.next_job(1.0)
    session.decoded(result(states="aall"), 1.0)
    assert send(session, 0, 1.0, indices=[1, 2])
    (sent,) = session.feedback(1.0)
    report = RTCP.parse(sent)
    assert (report.ssrc, report.packets_received, report.packets_lost) == (SSRC, 3, 2)
    assert RtcpPacket.parse(sent)[0].reports[0].highest_sequence == 2
    send(session, 2, 1.05)
    assert not messages(session, 1.05, Report)
    assert messages(session, 1.1, Report)


@pytest.mark.parametrize(("overdue_s", "late"), [(0.9 / FPS, False), (1.1 / FPS, True)])
def test_a_gof_is_late_if_decoded_a_frame_after_its_time_unless_it_is_the_first(overdue_s, late):
    session = having(2, 3)
    decode(session, 1.5, taking_s=0.0)
    session.next_job(2.0)
    done_s = session.stream.clock.play_s(3 * GOF_S) + overdue_s
    session.decoded(result(), done_s)
    rows = split(session.play(9.0))[1]
    assert [(row.late, row.decode_s) for row in rows] == [(False, 0), (late, done_s - 2)]
    session = having(0)
    decode(session, 5.0)
    assert split(session.play(9.0))[1][0].late is False


def test_slow_decoding_lengthens_the_delay():
    session = having(0)
    decode(session, 0.5, taking_s=0.4)
    session.play(0.9)
    clock = session.stream.clock
    assert clock.play_s(0.0) == approx(clock.deadline_s(GOF_S) + 2.2 * 0.4)


def shares(session, numbers, taking_s):
    """Decodes each GOF as it becomes whole, and gives the share that each job had."""
    jobs = []
    for number in numbers:
        send(session, number)
        session.play((number + 1) * GOF_S)
        jobs.append(decode(session, (number + 1) * GOF_S, taking_s))
    return [job.share for job in jobs]


def test_a_slow_decoder_gets_half_and_then_a_quarter_and_all_again_when_it_has_time(caplog):
    session = ReceiverSession()
    caplog.set_level(logging.INFO)
    assert shares(session, range(5), 2 * GOF_S) == [1, 1, 0.5, 0.25, 0.25]
    assert shares(session, range(5, 45), 0.0)[-1] == 1
    said = [(each.levelname, each.getMessage().split("using ")[1][:4]) for each in caplog.records]
    assert said == [("WARNING", "50% "), ("WARNING", "25% "), ("INFO", "50% "), ("INFO", "100%")]


def behind(by_s, gofs=(0, 1, 2, 3)):
    """A session that has decoded GOF 0, and the time at which it is so late for GOF 1."""
    session = having(*gofs)
    decode(session, 0.5)
    session.play(1.3)
    return session, session.stream.clock.play_s(GOF_S) + by_s


@pytest.mark.parametrize(
    ("by_s", "gofs", "share"),
    [(0.99, (0, 1, 2), 1), (1.01, (0, 1, 2), 0), (5, (0, 1), 1), (5, (0, 2), 1)],
)
def test_a_gof_is_skipped_if_it_is_a_second_late_and_a_newer_one_waits(by_s, gofs, share):
    session, now_s = behind(by_s, gofs)
    assert session.next_job(now_s).share == share


def test_a_run_of_skipped_gofs_gets_one_warning(caplog):
    session, now_s = behind(3.0)
    assert [decode(session, now_s).share for _ in range(3)] == [0, 0, 1]
    (warning,) = caplog.messages
    assert "3.0 s behind" in warning


def test_neither_the_first_gof_nor_any_after_finishing_is_skipped():
    assert having(0, 1).next_job(9.0).share == 1
    session, now_s = behind(3.0)
    session.finish(now_s)
    job = session.next_job(now_s)
    assert (job.share, job.may_ask) == (1, False)


def asking():
    """A session whose decoder began GOF 2 at 1.5 s, and wants more of it."""
    session = having(2, 3)
    session.next_job(1.5)
    session.decoded(MoreWanted(b"more"), 1.55)
    assert messages(session, 1.55, Request) == [Request(SSRC, 2, 1, b"more")]
    return session


def test_a_request_is_sent_once_and_the_gof_is_decoded_again_with_its_answers():
    session = asking()
    assert (session.feedback(1.6), session.next_job(1.6)) == ([], None)
    session.receive(RTCP.pack_answer(Answer(SSRC, 2, 1, 1, b"here")), 1.6)
    job = session.next_job(1.6)
    assert (job.gof.number, job.answers, job.may_ask) == (2, (b"here",), True)
    assert session.next_job(1.6) is None
    session.decoded(MoreWanted(b"yet more"), 1.65)
    assert messages(session, 1.65, Request) == [Request(SSRC, 2, 2, b"yet more")]


def test_asking_ends_after_four_fifths_of_a_gof_and_the_next_goes_on():
    session = asking()
    assert session.next_wake_s() == approx(1.5 + 0.8 * GOF_S)
    assert not decode(session, session.next_wake_s()).may_ask
    assert session.next_job(2.0).gof.number == 3


def test_finishing_ends_the_asking_at_once():
    session = asking()
    session.finish(1.6)
    assert not session.next_job(1.6).may_ask


@pytest.mark.parametrize(("second_try_s", "share"), [(0.0, 1), (0.6, 0.5)])
def test_both_tries_at_a_gof_count_as_work_and_the_wait_between_them_does_not(second_try_s, share):
    session = having(0, 1, 2)
    decode(session, 0.5)
    session.next_job(1.0)
    session.decoded(MoreWanted(b"more"), 1.35)
    decode(session, 2.0, second_try_s)
    assert session.next_job(2.6).share == share


def test_a_restart_takes_over_with_its_first_packets_once_the_old_stream_is_played_out():
    session = having(0, 1, indices=[0])
    for index in range(4):
        send(session, 0, 1.1 + index / 8, [index], ssrc=NEW)
    session.play(1.49)
    assert session.stream.ssrc == SSRC
    jobs = [decode(session, 1.5) for _ in range(3)]
    assert [(job.gof.number, len(job.gof.seen)) for job in jobs] == [(0, 1), (1, 1), (0, 4)]
    assert [each.ssrc for each in messages(session, 1.5, Report)] == [NEW]
    assert [each.ssrc for each in split(session.play(9.0))[0]] == [SSRC] * 8 + [NEW] * 4


def test_while_the_old_stream_drains_packets_and_reports_belong_to_the_new():
    session = having(0, 1, 8, indices=[0])
    old = session.stream
    session.feedback(4.0)
    send(session, 0, 5.0, [0], ssrc=NEW)
    session.next_job(5.0)
    assert 5 < old.clock.play_s(9 * GOF_S) <= 5 + GOF_S
    assert send(session, 0, 5.125, [1], ssrc=NEW)
    assert not send(session, 9, 5.125)
    assert session.next_wake_s() <= 5.125
    assert [each.ssrc for each in messages(session, 5.125, Report)] == [NEW]


def test_nothing_takes_over_after_finishing():
    session = having(0)
    send(session, 0, 5.0, ssrc=NEW)
    session.finish(0.5)
    session.play(5.0)
    assert session.stream.ssrc == SSRC


def in_outage():
    """A session at 10 s, which has given up on all but GOF 0."""
    session = having(0, body=b"\0")
    list(session.run_until(10.0))
    return session, session.stream


@pytest.mark.parametrize("recovers", [False, True])
def test_a_steady_run_of_late_news_restarts_the_stream_unless_it_recovers(recovers):
    session, old = in_outage()
    for number in range(3):
        assert send(session, 1 + number, 10 + number * GOF_S, [0])
    if recovers:
        send(session, 21, 10.5, [0])
    session.play(12.0)
    assert (session.stream is old) == recovers


def test_a_jump_ahead_restarts_the_stream_and_a_replay_of_its_past_does_not():
    session, old = in_outage()
    for now_s in (10.0, 11.0, 12.0):
        assert not send(session, 0, now_s, [4], count=5)
    session.play(12.0)
    assert session.stream is old
    assert not send(session, 100, 12.0)
    assert session.next_job(12.0).gof.number == 100


def test_a_gof_of_which_nothing_came_is_never_late():
    session, now_s = behind(3.0, (0, 2))
    decode(session, now_s)
    assert split(session.play(now_s))[1][0].late is False


def test_running_a_virtual_clock_goes_on_to_the_gofs_that_playing_made_room_for():
    session = having(0, 1, 2, 3, body=b"\0")
    for _ in range(3):
        decode(session, 0.5)
    frames, _ = split(session.run_until(session.stream.clock.play_s(3 * GOF_S) + 0.01))
    assert [each.number for each in frames] == list(range(3 * GOF + 1))


def test_soft_values_and_the_list_size_reach_the_packet_reader(monkeypatch):
    monkeypatch.setattr("mdstream.session.ends.receiver.PacketReader", reader := Mock())
    reader.return_value.read.return_value = packet(0)
    assert ReceiverSession(Decoding(list_size=7)).receive(b"noisy", 0.0, "soft")
    reader.assert_called_once_with(None, 7)
    reader.return_value.read.assert_called_once_with(b"noisy", "soft")


def frame_datagram(each):
    """A piece or a probe as it travels."""
    message = probe_message(each.sending)
    if not each.is_probe:
        message = piece_message(each.sending, each.serial, each.content.packed, False)
    source = RtpSource(FPS)
    source.ssrc = each.ssrc
    return FramePacketizer(source, Protection()).datagram(0, each.timestamp, message)


def send_frames(session, *numbers, after_s=0.0, **options):
    for number in numbers:
        arrival = piece(number, 0, 1, **options)
        taken = session.receive(frame_datagram(arrival), number / FPS + after_s)
    return taken


def played(session, now_s):
    """The numbers and the kinds of what is decoded, with no codec."""
    kinds = []
    while (job := session.next_job(now_s)) and job.gof.certain:
        kinds.append((job.gof.number, job.gof.mode, job.gof.assembly is not None))
        session.decoded(result(job.gof.frame_count), now_s)
        session.play(now_s + 9)
    return kinds


def test_a_stream_goes_on_from_gofs_to_frames_and_back_with_no_frame_left_out():
    session = having(0)
    assert send_frames(session, 5, 6) and send(session, 2)
    assert messages(session, 1.5, Report)[0].arrivals
    assert [each[:2] for each in played(session, 2.0)] == [
        (0, "gofs"),
        *((number, "two-way") for number in range(4, 8)),
        (2, "gofs"),
    ]


def test_a_late_packet_of_the_kind_before_still_reaches_its_own_stream():
    session = having(0, indices=[0])
    send_frames(session, 4)
    assert send(session, 0, 0.55, [1]) and len(session.next_job(2.0).gof.seen) == 2
    assert messages(session, 0.6, Acknowledgement)


def test_the_report_block_carries_on_across_a_change_of_kind():
    session = having(0)
    statistics = session._streams.active[0].reporter.statistics
    announce(session, 0.4, GOF)
    send_frames(session, 4)
    assert session._streams.active[1].reporter.statistics is statistics
    assert statistics.block(SSRC, 1.4).dlsr == 65536


@pytest.mark.parametrize(
    ("number", "last", "is_followed"),
    [(36, False, True), (37, False, False), (3, False, False), (4, True, False)],
)
def test_a_change_of_kind_is_not_believed_if_far_ahead_of_the_past_or_after_the_end(
    number, last, is_followed
):
    session = having(0, last=last)
    old = session.stream
    send_frames(session, number, after_s=0.51 - number / FPS)
    assert (session.stream is not old) == is_followed


def test_frames_of_another_size_start_afresh_and_what_came_before_is_played_at_once():
    session = having(0, indices=[0])
    old = session.stream
    send_frames(session, 5, info=replace(FRAME_INFO, video=replace(VIDEO, width=32)))
    assert not old.ended and old.next_close_s() == -math.inf and session.stream.is_joined_late


def test_a_probe_starts_no_stream_and_is_reported_in_a_stream_of_gofs():
    session, datagram = ReceiverSession(), frame_datagram(probe(0, 77))
    assert not session.receive(datagram, 0.0) and session.stream is None
    assert session.dropped == {"other_sender": 1}
    send(session, 0)
    session.feedback(0.5)
    assert session.receive(datagram, 3.0)
    assert messages(session, 3.0, Report)[0].arrivals == ((*probe_name(0, 77), 3.0),)


@pytest.mark.parametrize(("start_s", "count"), [(0.0, 3), (None, 1)])
def test_one_who_joins_predicted_frames_late_shows_nothing_before_a_picture(start_s, count):
    session = ReceiverSession()
    session.listen_from(start_s)
    send_frames(session, 1, 2, after_s=0.01)
    while (job := session.next_job(0.3)) is not None:
        session.decoded(result(1, decoded_bytes=(int(job.gof.number == 2),)), 0.3)
    assert len(split(session.play(9.0))[0]) == count


def test_predicted_frames_are_decoded_whole_however_slowly(caplog):
    session = ReceiverSession()
    for number in range(20):
        send_frames(session, number)
        session.play(9.0)
        assert decode(session, number / FPS, taking_s=0.5).share == 1
    assert not caplog.messages


def test_a_stream_that_needs_too_much_memory_is_refused_with_one_warning(caplog):
    size = needed_bytes(replace(packet(0), wire_bytes=len(datagram(packet(0)))), 1)
    session = ReceiverSession(threads=1, memory_bytes=size - 1)
    assert not send(session, 0) and session.dropped["memory"] == 4
    assert session.dropped.rejected == 4 and session.heard_s is None
    (warning,) = caplog.messages
    assert "needs about 0 MB" in warning and warning.endswith("send a smaller --size or --gof.")


@pytest.mark.parametrize(("streams", "share"), [(1, 0), (2, 1)])
def test_an_old_stream_gives_up_its_decoder_if_there_is_no_memory_for_both(streams, share):
    size = needed_bytes(replace(packet(0), wire_bytes=len(datagram(packet(0)))), 2)
    session = ReceiverSession(threads=2, memory_bytes=streams * size)
    send(session, 0, indices=[0])
    send(session, 0, 2.0, ssrc=NEW)
    job = session.next_job(2.0)
    assert (job.share, job.decoder._threads, job.decoder._info) == (share, 1 + share, INFO)
    session.decoded(result(), 2.0)
    assert session.next_job(2.0).decoder._threads == 2


def test_the_hosts_drops_and_the_time_of_day_reach_the_rows():
    session = having(0, indices=[0])
    announce(session, 0.5, GOF, captured_unix_s=1000.5)
    session.next_job(1.0)
    session.decoded(result(states="alll"), 1.0)
    session.note_host_drops(2, 1.0)
    row = session.play(2.0, 1000.0)[0]
    assert (row.host_drops, row.delay_s) == (2, 2.0)


def test_sound_goes_to_its_own_payload_which_acknowledges_it_when_asked():
    session, packetizer = having(0), SoundPacketizer(SSRC, None, 1)
    session.feedback(0.5)
    assert session.receive(
        packetizer.datagram(SoundMessage(0, b"\0", 0, ()), ChannelCode(), 0), 0.5
    )
    assert session.sound.next_feedback_s() < 0.5 and not session.dropped
    assert messages(session, 0.5, SoundAcknowledgement) == [(SSRC, 0, 0)]


def test_a_frames_checksum_goes_back_with_its_number():
    session = ReceiverSession()
    send_frames(session, 3)
    session.next_job(0.4)
    session.decoded(replace(result(1), checksum=77), 0.4)
    assert messages(session, 0.4, Acknowledgement)[0].checksum == (3, 77)


def test_the_last_picture_stands_until_a_new_kind_of_stream_has_one_and_no_longer():
    session, results = having(0), [result(), *(result(1, decoded_bytes=(n,)) for n in (0, 5, 0))]
    send_frames(session, 4, 5, 6)
    shown = []
    for each in results:
        session.next_job(1.0)
        session.decoded(each, 1.0)
        shown.append(split(session.play(9.0))[0][-1].frame)
    own = [frame is each.decoded.frames[-1] for frame, each in zip(shown, results, strict=True)]
    assert own == [True, False, True, True] and shown[1] is shown[0]


def test_gofs_that_follow_frames_keep_the_frames_numbers_after_their_own_have_wrapped():
    session, first = ReceiverSession(), 2**16 * GOF
    send_frames(session, first + 3, after_s=-first / FPS)
    send(session, 2**16 + 1, 0.6)
    assert played(session, 2.0) == [(first + 3, "two-way", True), (2**16 + 1, "gofs", True)]
    assert not session.stream.is_joined_late


def test_the_receiver_wakes_at_once_to_ask_for_more():
    session = having(2, 3)
    session.feedback(1.5)
    session.next_job(1.5)
    session.decoded(MoreWanted(b"more"), 1.55)
    assert session.next_wake_s() == -math.inf


def test_each_reason_for_dropping_packets_is_warned_of_once(caplog):
    drops = ReceiverSession().dropped
    for reason in ("keyed", "version") * 2:
        drops.reject(Rejection(reason, reason))
    assert caplog.messages == ["Dropping packets: keyed.", "Dropping packets: version."]
