import logging
from dataclasses import asdict

import pytest
from pytest import approx

from mdstream.codec.model.frame import CodedFrame, FrameSide
from mdstream.codec.predictive.mirror import Encoded
from mdstream.options import ChannelCode, Coding, Protection, Rate, Settings
from mdstream.session.frames import sending
from mdstream.session.frames.sending import FrameSender
from mdstream.session.paths.link import Forecast
from mdstream.session.sending.payload import Slot
from mdstream.session.sending.source import Capture, PictureSource
from mdstream.wire.packets.frame_packet import Piece
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.rtcp.messages import Request
from tests.session.fakes import FPS, VIDEO
from tests.session.scripted import CEILING_BPS, Net


class NoCodec:
    """Stands in for the mirror. Every frame has 2,000 bytes."""

    def __init__(self, info, threads):
        self.info, self.threads, self.calls, self.had_drifted = info, threads, [], False

    def encode(self, number, frame, update, goal, intra_goal, acknowledged_only):
        self.calls.append((number, frame, update, goal, intra_goal, acknowledged_only))
        count = (goal or intra_goal).descriptions
        side = FrameSide((1,) * bool(goal), 20, 3, count)
        return Encoded(
            CodedFrame(side, [bytes(2000 // count)] * count), number == 4, self.had_drifted
        )


@pytest.fixture(autouse=True)
def no_codec(monkeypatch):
    monkeypatch.setattr(sending, "Mirror", NoCodec)


class Sending:
    def __init__(self, latency_s=None, is_two_way=True):
        settings = Settings(Rate(CEILING_BPS), protection=Protection(None), latency_s=latency_s)
        self.source = PictureSource(VIDEO, settings.protection, seed=1)
        self.net = Net(control=self.source)
        self.frames = FrameSender(settings, self.source, self.net.link, 3)
        self.frames.start(0.0)
        if is_two_way:
            self.hear(self.net.log(0.96).acknowledge(1.0), 1.0)

    def hear(self, message, now_s):
        self.frames.hear(message, now_s)

    def code(self, number, now_s=1.0, taking_s=0.0, captured_s=None):
        capture = Capture(number, 1, False, captured_s or now_s)
        if work := self.frames.encode(capture, [f"frame {number}"], bool, now_s):
            assert work()(now_s + taking_s) is None
        return bool(work)

    def send(self, now_s=1.0):
        sent = []
        while self.frames.offer(now_s) and len(sent) < 9:
            slot = Slot(0, self.net.log(now_s).logs[0].newest.number, now_s)
            sent.append(self.frames.take(slot))
        return sent


def test_a_frame_is_coded_and_sent_in_pieces_whose_header_says_when_it_closes():
    subject = Sending()
    assert not subject.frames.is_busy() and subject.frames.offer(1.0) is None
    assert subject.code(4, 1.0, taking_s=0.012, captured_s=0.99) and subject.frames.is_busy()
    mirror, packets = subject.frames._mirror, list(map(PacketReader().read, subject.send(1.012)))
    assert (mirror.threads, mirror.info, mirror.calls[0][:2]) == (
        3,
        packets[0].info,
        (4, "frame 4"),
    )
    assert [(each.serial, len(each.content.data)) for each in packets] == [(0, 1000), (1, 1000)]
    assert (packets[1].timestamp, packets[1].sending) == (
        subject.source.timestamp(4),
        (0, 2, 1012, False),
    )
    header = packets[0].content.header
    assert header[1:3] == (4, 990 + 400 - 20 - 2) and header.is_checked
    assert header[3:6] == approx((2, 400, 40), abs=1)
    assert subject.frames.sending_s() == approx(0.378) and subject.source.newest_frame == 4


def test_the_first_frame_is_intra_and_later_ones_hear_what_became_of_it():
    subject = Sending()
    subject.code(0), subject.send()
    subject.hear(subject.net.acknowledge(1.04, held=0b11, checksum=(0, 5)), 1.04)
    assert not subject.frames.is_busy()
    subject.code(1, 1.125)
    first, second = subject.frames._mirror.calls
    assert first[3] is None and second[3].target_bytes < second[4].target_bytes
    assert second[2].statuses[0].is_sure and second[2].checksum == (0, 5) and second[5] is False


def test_the_encoder_is_told_when_to_predict_only_from_acknowledged_frames():
    subject = Sending()
    subject.frames._delivery.failure_rate = 0.5
    subject.code(0)
    assert subject.frames._mirror.calls[0][5] is True


@pytest.mark.parametrize(
    ("decode_s", "kept_s", "is_sent"), [(0.1, 0.1, True), (0.2, 0.2, False), (5, 1, False)]
)
def test_a_slow_decoder_holds_frames_back(decode_s, kept_s, is_sent):
    subject = Sending()
    subject.code(0)
    subject.hear(subject.net.acknowledge(1.04, decode_s=decode_s), 1.04)
    assert subject.frames._latency.decode_s == kept_s and subject.code(1, 1 + 1 / FPS) == is_sent


def test_only_the_partners_latest_acknowledgement_is_acted_on():
    subject = Sending()
    subject.code(0), subject.send()
    subject.hear(subject.net.acknowledge(1.04, held=0b11, time_s=0.0), 1.04)
    subject.hear(Request(7, 0, 1, b""), 1.04)
    assert subject.frames.is_busy()


def test_a_row_comes_when_its_frame_is_over_and_tells_all_that_was_sent():
    subject = Sending()
    subject.code(4, taking_s=0.01, captured_s=0.98)
    sent = subject.send(1.01)
    subject.hear(subject.net.acknowledge(1.05, held=0b10), 1.05)
    sent += subject.send(1.05)
    assert subject.frames.take_rows() == []
    subject.hear(subject.net.acknowledge(1.1, held=0b11), 1.1)
    (row,), size = subject.frames.take_rows(), sum(map(len, sent))
    expected = {"time_s": 1.01, "gof": 4, "first_frame": 4, "frames": 1, "packets": 2}
    expected |= {"wire_bytes": size, "rate_bps": 8 * size * FPS, "effort": 3, "encode_s": 0.01}
    expected |= {"delay_s": 0.03, "latency_s": 0.4, "packets_resent": 1, "parity_packets": 0}
    assert {name: asdict(row)[name] for name in expected} == approx(expected)
    assert (row.mode, row.round_trip_s) == (
        "two-way",
        approx(0.04),
    ) and not subject.frames.take_rows()


@pytest.mark.parametrize(
    ("is_two_way", "mode", "protect"), [(True, "two-way", 0.1), (False, "one-way", 0)]
)
def test_rows_keep_their_order_around_a_frame_that_is_being_coded(is_two_way, mode, protect):
    subject = Sending(is_two_way=is_two_way)
    if is_two_way:
        subject.net.path().loss.rate = 0.1
    subject.frames.skip(Capture(0, 1, False, 0.9), 1.0)
    work = subject.frames.encode(Capture(1, 1, False, 1.0), [None], bool, 1.0)
    subject.frames.skip(Capture(2, 1, False, 1.0), 1.0)
    (first,) = subject.frames.take_rows()
    assert (first.gof, first.packets, first.delay_s) == (0, 0, approx(0.1))
    work()(1.0)
    assert subject.source.newest_frame == 2 and subject.frames.offer(1.5) is None
    rows = subject.frames.take_rows()
    assert [(row.gof, row.mode, row.protect) for row in rows] == [
        (n, mode, (protect,) * 2) for n in (1, 2)
    ]


def test_with_no_acknowledgement_the_packets_say_one_way_after_any_backlog():
    subject, flags = Sending(is_two_way=False), []
    subject.frames.start(0.5)
    for now_s in (1.0, 2.45, 2.55):
        subject.code(round(now_s * FPS), now_s)
        packet = PacketReader().read(subject.send(now_s)[0])
        flags.append((packet.sending.is_one_way, packet.content.header.round_trip_ms))
    assert flags == [(False, 0), (False, 0), (True, 0)]


@pytest.mark.parametrize("is_two_way", [True, False])
def test_frames_are_announced_only_to_a_receiver_that_has_been_sent_one(is_two_way):
    subject = Sending(is_two_way=is_two_way)
    subject.code(3)
    assert bool(subject.source.unannounced) == is_two_way
    subject.send()
    assert subject.source.unannounced == Capture(3, 1, False, 1.0) and subject.source._packets == 2


def test_while_the_link_is_blocked_a_frame_waits_and_is_then_skipped():
    subject, capture = Sending(), Capture(0, 1, False, 1.0)
    assert subject.frames.hold_until_s(capture, 1.01) == 1.01
    subject.net.log(1.0, 99)
    assert subject.frames.hold_until_s(capture, 1.02) == approx(1 + 0.7 * 0.378)
    assert [subject.frames.is_stale(capture, 2, each) for each in (1.41, 1.43)] == [False, True]
    assert not subject.code(0, 1.03) and subject.frames.take_rows()[0].time_s == 1.03
    assert subject.frames.hold_until_s(capture, 1.7) == 1.7


@pytest.mark.parametrize(("waited_s", "is_stale"), [(0.29, False), (0.31, True)])
def test_a_frame_that_waits_a_third_of_the_latency_for_the_encoder_is_stale(waited_s, is_stale):
    subject = Sending(0.3)
    subject.frames.start(0.2)
    assert subject.frames.is_stale(Capture(0, 1, False, 1.0), 2, 1 + waited_s) == is_stale


def test_a_piece_that_is_too_late_by_the_time_it_is_taken_gives_nothing():
    subject = Sending()
    subject.code(0)
    assert subject.frames.take(Slot(0, 1, 1.0, lateness_s=1.0)) is None


@pytest.mark.parametrize(
    ("latency_s", "loads", "efforts"),
    [
        (1.0, [0.85] * 60, 3),
        (1.0, [0.95] * 40, 2),
        (0.2, [0.6] * 99, 2),
        (0.2, [0.42] * 60, 3),
        (1, [99] + [0.85] * 60, 3),
    ],
)
def test_effort_falls_if_coding_is_slow_and_the_top_effort_also_for_a_short_latency(
    latency_s, loads, efforts
):
    subject = Sending(latency_s, is_two_way=False)
    subject.frames._latency.advance = lambda *_: None
    for number, load in enumerate(loads):
        subject.code(number, 1 + number / FPS, load / FPS)
        subject.frames._queue.give_up(999)
    assert min(call[4].effort for call in subject.frames._mirror.calls) == efforts


def test_new_settings_change_the_descriptions_and_the_channel_code():
    subject = Sending()
    code = Protection(None, channel_code=ChannelCode.parse("rcpc:2/3"))
    subject.frames.change(Settings(coding=Coding(descriptions=4), protection=code))
    subject.code(0)
    sent = subject.send()
    content = PacketReader().read(sent[0]).content
    assert isinstance(content, Piece) and content.header.side.descriptions == 4
    assert len(sent[0]) > 1.5 * len(content.data)


def test_drift_is_logged(caplog):
    caplog.set_level(logging.INFO)
    subject = Sending()
    subject.code(0)
    subject.frames._mirror.had_drifted = True
    subject.code(1, 1.1)
    assert caplog.messages == ["The receiver's picture differs from ours; sending an intra frame."]


@pytest.mark.parametrize("is_two_way", [True, False])
def test_parity_is_sent_for_a_lossy_link_and_counted_in_the_row(is_two_way):
    subject = Sending(0.1, is_two_way)
    subject.net.link.forecast = lambda *_: Forecast(CEILING_BPS, CEILING_BPS, 0.3)
    subject.code(0)
    contents = [PacketReader().read(each).content for each in subject.send()]
    kinds = "".join("f" if isinstance(each, Piece) else "p" for each in contents)
    assert kinds.index("p") == (2 if is_two_way else 3) and subject.frames.offer(1.5) is None
    assert subject.frames.take_rows()[0].parity_packets == kinds.count("p")
