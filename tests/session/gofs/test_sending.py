from dataclasses import asdict, replace
from unittest.mock import Mock

import pytest
from aiortc.rtp import RtcpByePacket, RtcpPacket, RtcpReceiverInfo
from pytest import approx

from mdstream.errors import UsageError
from mdstream.options import ChannelCode, Coding, LossRange, Protection, Rate, Settings
from mdstream.session.paths.link import Forecast
from mdstream.session.sending.payload import Slot
from mdstream.session.sending.source import Capture
from mdstream.wire.packets.packet import Datagram
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.rtcp.messages import Announcement, Request, Rtcp
from tests.session.fakes import GOF, GOF_S, VIDEO, report
from tests.session.gof_stack import GofStack
from tests.videos import noise
from tests.wire.streams import random_gof

RTCP = Rtcp(None)
GOF_BYTES = 10_000
CUSHION_S = 0.15 * GOF_S


def sender(paths=1, gof_bytes=GOF_BYTES, seed=1, threads=1, **protection):
    coder = "sw-spiht" if protection.get("syndrome_feedback") else "spiht"
    settings = Settings(
        rate=Rate(bitrate_bps=8 * gof_bytes / GOF_S),
        coding=Coding(gof=GOF, descriptions=2, coder=coder),
        protection=Protection(**{"loss": None} | protection),
    )
    return GofStack(VIDEO, settings, seed, paths, threads)


def capture(number, frames=GOF, last=False):
    return Capture(first_frame=number * GOF, frame_count=frames, last=last, time_s=number * GOF_S)


def enqueue(session, taken, now_s=0.0, count=4, size=1000, **details):
    plan = session.plan(taken, now_s)
    session.enqueue(plan, [Datagram(0, bytes([n]) * size) for n in range(count)], now_s, **details)
    return plan


def drain(session):
    """Each datagram's time and path, with its RTCP message or else its bytes."""
    return [(at_s, path, RTCP.parse(data) or data) for at_s, path, data in session.drain()]


def announcements(sent):
    return [(n, path) for n, (_, path, each) in enumerate(sent) if isinstance(each, Announcement)]


def reported(session, gofs=4, delay_s=lambda _: 0.0, arriving=20):
    """Sends GOFs of twenty packets, and reports the last of each. Gives the time at the end."""
    ssrc = session.source.ssrc
    for number in range(1, gofs + 1):
        enqueue(session, capture(2**16 + number), number * GOF_S, count=20, size=400)
        sent_s = drain(session)[-1][0]
        now_s, count = sent_s + delay_s(number), number * arriving
        arrivals = [(number, 19, now_s)] * 8
        message = report(now_s, *arrivals, ssrc=ssrc, packets=count, size_bytes=400 * count)
        for again_s in (0.0, 1e-6, 2e-6, 3e-6):  # A real receiver reports several times for a GOF.
            message = replace(message, time_s=now_s + again_s)
            session.receive(RTCP.pack_report(message, RtcpReceiverInfo(*[0] * 7)), now_s)
    return now_s


def test_a_rate_that_a_gof_cannot_be_sent_at_is_refused_at_the_start():
    with pytest.raises(UsageError, match="raise the rate"):
        sender(gof_bytes=20)


def test_a_seed_fixes_the_ssrc():
    assert sender().source.ssrc == sender().source.ssrc != sender(seed=2).source.ssrc


@pytest.mark.parametrize("frames", [GOF, 1])
def test_a_gof_gets_the_bytes_and_time_of_its_frames_and_the_chosen_protection(frames):
    plan = sender(loss=LossRange(0.1, 0.3)).plan(capture(1, frames), 0.0)
    assert (plan.wire_bytes, plan.duration_s) == (GOF_BYTES * frames / GOF, GOF_S * frames / GOF)
    assert (plan.capture, plan.loss) == (capture(1, frames), LossRange(0.1, 0.3))


def test_a_gof_always_gets_enough_for_one_packet():
    session = sender(gof_bytes=120)
    assert session.plan(capture(1, 1), 0.0).wire_bytes == session.packetizer.min_wire_bytes


def test_an_announcement_follows_a_first_packet_every_two_seconds_on_each_path_in_turn():
    session, found = sender(paths=2), {}
    for number in range(9):
        enqueue(session, capture(number))
        found[number] = announcements(drain(session))
    assert {n: each for n, each in found.items() if each} == {0: [(1, 0)], 4: [(1, 1)], 8: [(1, 0)]}


@pytest.mark.parametrize("unix_offset_s", [0.0, 1000.0])
def test_an_announcement_says_how_far_the_frames_reach_and_when(unix_offset_s):
    session = sender()
    session.source.unix_offset_s += unix_offset_s
    enqueue(session, capture(4))
    assert drain(session)[1][2] == Announcement(
        ssrc=session.source.ssrc,
        timestamp=session.source.timestamp(5 * GOF),
        captured_unix_s=unix_offset_s + 5 * GOF_S,
        final=False,
    )


@pytest.mark.parametrize(("gof_bytes", "copies"), [(10_000, 2), (40_000, 4), (200_000, 6)])
def test_goodbyes_take_a_hundredth_of_the_last_gof_and_are_paid_for_by_it(gof_bytes, copies):
    session = sender(gof_bytes=gof_bytes)
    plan = enqueue(session, capture(1, last=True), count=12)
    sent = drain(session)
    step = 12 // copies + 1
    assert announcements(sent) == [(place, 0) for place in range(step - 1, len(sent), step)]
    assert sent[-1][2].final
    assert plan.wire_bytes == gof_bytes - copies * len(
        RTCP.pack_announcement(sent[-1][2], 0, 0, 0, True)
    )


def test_bye_follows_the_last_packet():
    session, datagrams = sender(gof_bytes=200_000), []
    enqueue(session, capture(1, last=True), count=12)
    datagrams += [data for _, _, data in session.drain()]
    kinds = [type(RtcpPacket.parse(each)[-1]) for each in datagrams if RTCP.parse(each)]
    assert [kind is RtcpByePacket for kind in kinds] == [False] * 5 + [True]
    assert RTCP.parse(datagrams[-1])


def test_a_sender_reports_two_times_are_of_the_moment_that_it_leaves():
    session = sender()
    info = RtcpPacket.parse(session.source.announcement(capture(2), 7.0))[0].sender_info
    assert info.ntp_timestamp == (2_208_988_800 + 7) << 32
    assert info.rtp_timestamp == session.source.timestamp(7 * VIDEO.fps)


def test_a_sender_report_counts_the_video_that_has_left():
    session = sender()
    enqueue(session, capture(0))
    drain(session)
    info = RtcpPacket.parse(session.source.announcement(capture(1), 1.0))[0].sender_info
    assert (info.packet_count, info.octet_count) == (4, 4 * (1000 - 12))  # RFC 3550, 6.4.1.


@pytest.mark.parametrize(("size", "gap_s"), [(1000, GOF_S / 4), (GOF_BYTES, GOF_S)])
def test_packets_leave_in_order_over_the_gofs_time_but_never_above_the_rate(size, gap_s):
    session = sender()
    enqueue(session, capture(1), 2.0, size=size)
    times_s, _, datagrams = zip(*drain(session), strict=True)
    assert times_s == approx([2 + CUSHION_S + n * gap_s for n in range(4)])
    assert [each[0] for each in datagrams] == [0, 1, 2, 3]


def test_a_backlog_cuts_both_the_bytes_and_the_time_of_the_next_gof():
    session = sender()
    for number in range(5):
        enqueue(session, capture(number))
    plan = session.plan(capture(5), 0.0)
    assert (plan.wire_bytes, plan.duration_s) == (GOF_BYTES / 2, GOF_S / 2)


def test_a_gofs_row_is_made_once_as_its_first_packet_leaves():
    session = sender(loss=LossRange(0.1, 0.3))
    enqueue(session, capture(3, frames=2), 2.0, effort=2, encode_s=0.25)
    assert session.gofs.take_rows() == []
    left_s = drain(session)[0][0]
    (row,) = session.gofs.take_rows()
    expected = {
        "time_s": left_s,
        "ssrc": session.source.ssrc,
        "gof": 3,
        "first_frame": 12,
        "frames": 2,
        "packets": 4,
        "wire_bytes": 4000,
        "rate_bps": 8 * 4000 / 0.25,
        "protect": (0.1, 0.3),
        "effort": 2,
        "encode_s": 0.25,
        "delay_s": left_s - 3 * GOF_S,
        "reported_loss": None,
    }
    assert {name: asdict(row)[name] for name in expected} == expected
    assert session.gofs.take_rows() == []


def test_a_skipped_gof_has_a_row_and_no_packets():
    session = sender()
    session.gofs.skip(capture(3), 2.0)
    (row,) = session.gofs.take_rows()
    assert (row.gof, row.time_s, row.packets, row.effort, row.encode_s) == (3, 2, 0, 0, 0)
    assert (row.protect, session.gofs.is_busy()) == (None, False)


def test_rows_show_what_the_reports_say():
    session = sender()
    session.gofs.skip(capture(9), reported(session, 5, lambda n: 0.01 + 0.1 * (n > 1), arriving=15))
    row = session.gofs.take_rows()[-1]
    assert (row.reported_loss, row.reported_burst_packets) == approx((0.25, 4))
    assert (row.queue_s, row.round_trip_s) == approx((0.1, 0.11), abs=1e-5)


def test_auto_protects_against_the_reported_loss_at_the_full_rate_until_reports_stop():
    session = sender(loss=LossRange(), auto=True)
    now_s = reported(session, arriving=10)
    plan = session.plan(capture(5), now_s)
    assert 0.3 < plan.loss.low < 0.5 < plan.loss.high < 0.7
    assert plan.wire_bytes == GOF_BYTES
    assert session.plan(capture(5), now_s + 2.1).loss == LossRange()


def test_auto_cuts_the_bytes_but_not_the_time_for_a_queue_and_further_when_reports_stop():
    session = sender(auto=True)
    now_s = reported(session, 5, lambda number: 0.15 * (number - 1))
    plan = session.plan(capture(6), now_s)
    assert 0.4 * 20 * 400 < plan.wire_bytes < 0.8 * 20 * 400
    assert plan.duration_s == GOF_S
    assert session.plan(capture(6), now_s + 2.1).wire_bytes < plan.wire_bytes / 2
    assert session.plan(capture(6), now_s + 9).wire_bytes >= 0.95 * plan.wire_bytes


@pytest.mark.parametrize("loss", [None, LossRange(0.1, 0.3)])
def test_with_fixed_protection_too_the_rate_is_a_ceiling(loss):
    fixed, auto = sender(loss=loss), sender(auto=True)
    plans = [e.plan(capture(6), reported(e, 5, lambda n: 0.1 * (n - 1))) for e in (fixed, auto)]
    assert plans[0].wire_bytes == plans[1].wire_bytes < 0.8 * GOF_BYTES and plans[0].loss == loss


@pytest.mark.parametrize(
    ("is_default", "arriving", "is_raised"),
    [(True, 10, True), (True, 20, False), (False, 10, False)],
)
def test_reports_raise_a_range_that_nobody_chose_and_never_lower_it(
    is_default, arriving, is_raised
):
    session = sender(loss=LossRange(0, 0.3))
    assert session.gofs.may_protect_more is False
    session.gofs.may_protect_more = is_default
    loss = session.plan(capture(5), reported(session, arriving=arriving)).loss
    assert loss.high > 0.5 if is_raised else loss == LossRange(0, 0.3)


@pytest.mark.parametrize(("key", "feedback"), [(None, True), (bytes(32), True), (None, False)])
def test_with_syndrome_feedback_requests_are_answered_at_once_over_all_paths(key, feedback):
    session, rtcp = sender(paths=2, syndrome_feedback=feedback, key=key), Rtcp(key)
    plan = enqueue(session, capture(2**16 + 1), answer=lambda body: [body])
    enqueue(session, capture(2), answer=lambda body: [body, b"b", b"c"])
    drain(session)
    for number in (2, 1):
        request = Request(session.source.ssrc, number, 1, b"a")
        session.receive(rtcp.pack_request(request, 5), 3.0)
    assert session.gofs.is_busy() == feedback
    answers = [(path, rtcp.parse(data).body) for path, data in session.poll(3.0)]
    assert answers == [(0, b"a"), (1, b"b"), (0, b"c"), (0, b"a")] * feedback
    assert not session.gofs.is_busy()
    assert plan.wire_bytes == GOF_BYTES * (0.75 if feedback else 1)


@pytest.mark.parametrize("code", ["none", "headers"])
def test_the_coder_fills_a_plan_with_packets_that_name_their_gof(code):
    session = sender(gof_bytes=700, channel_code=ChannelCode(code))
    coder, plan = session.coder, session.plan(capture(3, last=True), 0.0)
    datagrams = coder.packetize(coder.encode(noise(VIDEO, GOF), plan, 3), plan)
    assert 0.9 * plan.wire_bytes < sum(len(each.data) for each in datagrams) <= plan.wire_bytes
    packet = PacketReader().read(datagrams[0].data)
    assert (packet.gof_number, packet.last, packet.info) == (3, True, session.info)
    assert packet.timestamp == session.source.timestamp(3 * GOF)


@pytest.mark.parametrize("feedback", [False, True])
def test_the_encoder_is_asked_for_what_fits_beside_the_parity_on_every_path(feedback, monkeypatch):
    monkeypatch.setattr("mdstream.session.gofs.coder.GofEncoder", encoder := Mock())
    session = sender(paths=2, threads=3, loss=LossRange(0.3, 0.5), syndrome_feedback=feedback)
    coder, plan = session.coder, session.plan(capture(1), 0.0)
    coder.encode(["frames"], plan, effort=1)
    encoder.assert_called_once_with(session.info, 3, feedback)
    target = session.packetizer.source_target(plan.wire_bytes, plan.loss)
    encoder().encode.assert_called_once_with(["frames"], target, 1, is_protected=True)
    datagrams = coder.packetize(random_gof(session.info, GOF_BYTES, frame_count=GOF), plan)
    assert {each.path for each in datagrams} == {0, 1}
    assert PacketReader().read(datagrams[0].data).header.layout.source_bytes < 0.7 * GOF_BYTES


def test_a_backlog_still_cuts_a_gof_while_reports_allow_the_full_rate():
    session = sender(auto=True)
    now_s = reported(session)
    for number in range(5):
        enqueue(session, capture(number), now_s)
    assert session.plan(capture(5), now_s).wire_bytes == GOF_BYTES / 2


def coding(session, number, is_last=lambda: False, times_s=(1.0, 1.2, 1.25)):
    """Runs the steps of one GOF's coding with no codec, and gives the stand-in for its coder."""
    session.gofs._coder = coder = Mock()
    coder.packetize.return_value = [Datagram(0, bytes(100))]
    frames = ["frames"]
    work = session.gofs.encode(capture(number), frames, is_last, times_s[0])
    assert work()(times_s[1])()(times_s[2]) is None and frames == []
    return coder


def test_a_gof_is_planned_again_once_it_is_encoded():
    session = sender()
    now_s = reported(session, 5, lambda number: 0.1 * (number - 1))
    session.gofs.take_rows()
    coder = coding(session, 6, iter([False, True]).__next__, (now_s, now_s + 2.1, now_s + 2.2))
    (_, first, effort), (coded, second) = coder.encode.call_args[0], coder.packetize.call_args[0]
    assert (first.capture, second.capture) == (capture(6), capture(6, last=True))
    assert second.wire_bytes < first.wire_bytes / 2 and coded is coder.encode() and effort == 3
    assert (session.source.has_ended, session.source.newest_frame) == (True, 6 * GOF)
    assert drain(session)[0][0] == approx(now_s + 2.2)
    (row,) = session.gofs.take_rows()
    assert (row.effort, row.encode_s) == (3, approx(2.2))


def test_slow_coding_lowers_the_effort_but_the_first_gof_is_not_held_against_it():
    session = sender()
    coders = [coding(session, number, times_s=(0.0, 0.5, 1.0)) for number in range(3)]
    assert [each.encode.call_args[0][2] for each in coders] == [3, 3, 2]


def test_the_coders_own_answerer_takes_the_requests():
    session = sender(syndrome_feedback=True)
    session.gofs._coder = coder = Mock()
    coder.encode().answer, coder.packetize.return_value = lambda _: [b"x"], [Datagram(0, b"a")]
    session.gofs.encode(capture(1), [], bool, 0.0)()(0.0)()(0.0)
    drain(session)
    session.receive(RTCP.pack_request(Request(session.source.ssrc, 1, 1, b""), 5), 3.0)
    assert session.gofs.is_busy() and RTCP.parse(session.poll(3.0)[0].data).body == b"x"
    assert session.scheduler._logs[0].newest.number == 0


@pytest.mark.parametrize(("gof", "most"), [(1, 2), (4, 1)])
def test_gofs_never_wait_for_the_link_and_few_wait_for_the_encoder(gof, most):
    gofs = GofStack(VIDEO, Settings(Rate(1e5), Coding(gof, 2))).gofs
    assert [gofs.is_stale(capture(0), count, 0.0) for count in (most, most + 1)] == [False, True]
    assert (gofs.hold_until_s(capture(0), 7.0), gofs.sending_s()) == (7, 2 * gof / 8)


def test_what_sound_reserves_comes_off_each_gof_and_its_pace():
    session = sender()
    session.scheduler.link.reserve(0, 40_000)
    assert enqueue(session, capture(1), 2.0, size=GOF_BYTES).wire_bytes == 0.75 * GOF_BYTES
    assert drain(session)[1][0] == approx(2 + CUSHION_S + GOF_S / 0.75)


def test_a_gof_keeps_three_hundredths_of_its_rate_whatever_the_link():
    session = sender(gof_bytes=10**6)
    session.scheduler.link.forecast = lambda *_: Forecast(1.0, 16e6, 0.0)
    assert session.plan(capture(1), 0.0).wire_bytes == approx(0.03 * 10**6, rel=0.03)


def test_a_gof_that_is_withheld_from_a_stalled_link_is_not_counted_as_sent():
    session = sender()
    enqueue(session, capture(1))
    session.gofs.take(Slot(0, 0, 1.0, is_withheld=True))
    assert session.gofs.take_rows()[0].packets == session.source._packets == 0


@pytest.mark.parametrize(
    ("protection", "version"),
    [
        ({}, 1),
        ({"auto": True}, 2),
        ({"loss": LossRange()}, 2),
        ({"loss": LossRange(), "channel_code": ChannelCode("headers")}, 1),
    ],
)
def test_only_the_papers_streams_are_of_version_1(protection, version):
    assert sender(**protection).info.version.number == version


def test_new_settings_change_the_protection_and_the_channel_code():
    session, code = sender(), ChannelCode.parse("rcpc:1/2")
    plain_bytes = session.packetizer.source_target(GOF_BYTES, None)
    session.gofs.change(Settings(protection=Protection(LossRange(0.1, 0.1), channel_code=code)))
    assert session.plan(capture(1), 0.0).loss == LossRange(0.1, 0.1)
    assert session.packetizer.source_target(GOF_BYTES, None) < plain_bytes / 2
