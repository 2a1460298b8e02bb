import math

import pytest
from pytest import approx

from mdstream.options import ChannelCode, Protection
from mdstream.protection.sliding_parity import parity_of
from mdstream.session.sending.payload import Offer, Priority, Slot
from mdstream.session.sound import sending
from mdstream.session.sound.budget import budget_sound
from mdstream.session.sound.sending import SoundSender
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacketizer, parity_key, piece_of
from mdstream.wire.rtcp.acknowledgement import SoundAcknowledgement
from tests.session.scripted import Net


class NoCodec:
    """Stands in for Opus. A block is its own number, as often as the rate allows."""

    def __init__(self, rate_bps):
        self.rate_bps = rate_bps

    def set_rate(self, rate_bps):
        self.rate_bps = rate_bps

    def encode(self, block):
        return bytes([block % 256]) * (self.rate_bps // 400)


class Clock:
    """Has a block at every 20 ms."""

    def __init__(self, first):
        self.blocks, self.patience_s, self.last, self.placed = first, 0.3, math.inf, []

    @property
    def finished(self):
        return self.blocks > self.last

    def next_s(self):
        return math.inf if self.finished else self.blocks / 50

    def take(self, now_s):
        assert self.next_s() <= now_s
        self.blocks += 1
        return self.blocks - 1

    def place(self, *frame):
        self.placed.append(frame)

    def end(self, tail_s):
        self.last = self.blocks + round(tail_s * 50) - 1


@pytest.fixture(autouse=True)
def no_codec(monkeypatch):
    monkeypatch.setattr(sending, "OpusEncoder", NoCodec)


class Sending:
    def __init__(self, delay_s=0.4, first=0):
        self.net, self.clock, self.now_s = Net(2, ceiling_bps=5e5), Clock(first), first / 50
        budget, packetizer = (
            budget_sound(5e5, delay_s, Protection(), False),
            SoundPacketizer(7, None, 2),
        )
        self.sound = SoundSender(self.clock, budget, packetizer, Protection(), self.net.link)
        self.offers, self.datagrams = [], []

    def until(self, end_s):
        """The messages, by their times in milliseconds."""
        sent = []
        while (offer := self.sound.offer(self.now_s)) and offer.due_s < end_s and len(sent) < 999:
            self.now_s = max(self.now_s, offer.due_s)
            self.offers.append(offer)
            self.datagrams.append(self.sound.take(Slot(offer.turn % 2, 0, self.now_s)))
            sent.append((round(1000 * self.now_s), PacketReader().read(self.datagrams[-1]).message))
        self.now_s = end_s
        return sent

    def acknowledge(self, missing=0):
        self.net.two_way(self.now_s)
        horizon = max(self.clock.blocks - 16, 0)
        held = (1 << self.clock.blocks - horizon) - 1 & ~missing
        self.sound.hear(SoundAcknowledgement(7, horizon, held), self.now_s)

    def clean_until(self, end_s):
        while self.now_s < end_s - 1e-9:
            self.acknowledge()
            sent = self.until(self.now_s + 0.1 - 1e-12)
        return sent

    def reserved_bps(self):
        return 5e5 - self.net.link.forecast(Priority.PICTURE, self.now_s).ceiling_bps


def piece(number, size=40):
    return piece_of(bytes([number]) * size)


def parities(number, covered, has_opus):
    pieces = {each: piece(each) for each in covered}
    return tuple(parity_of(parity_key(number, index, has_opus), pieces) for index in range(2))


def test_one_way_each_block_has_parity_over_those_before_and_a_second_packet_with_more():
    subject = Sending(first=30)
    assert subject.until(0.635) == [
        (600, SoundMessage(30, piece(30), 0, ())),
        (610, SoundMessage(31, b"\0", 1, parities(31, [30], False))),
        (620, SoundMessage(31, piece(31), 1, parities(31, [30], True))),
        (630, SoundMessage(32, b"\0", 2, parities(32, [30, 31], False))),
    ]
    assert [each[1:] for each in subject.offers] == [(turn, False, None) for turn in (0, 1, 1, 2)]
    assert subject.until(2.0)[-1][1].covered == 20
    assert subject.reserved_bps() == approx(101_600) == Sending().reserved_bps()


def test_a_sender_that_wakes_late_sends_each_second_packet_before_the_next_block():
    subject = Sending()
    subject.now_s = 0.045
    subject.clock.next_s = lambda: max(subject.clock.blocks / 50, 0.045)
    assert [bool(message.piece[0]) for _, message in subject.until(0.056)] == [1, 0] * 3


def test_with_more_time_there_is_no_second_packet():
    assert [at_ms for at_ms, _ in Sending(delay_s=1.0).until(0.05)] == [0, 20, 40]


def test_a_lone_receiver_is_asked_to_acknowledge_five_times_a_second_until_it_does():
    subject = Sending(delay_s=1.0)

    def asked_ms(end_s):
        return [at_ms for at_ms, each in subject.until(end_s) if each.asks_for_acknowledgements]

    assert asked_ms(0.1) == []
    subject.net.two_way(0.1)
    assert asked_ms(0.5) == [200, 400]
    subject.acknowledge()
    assert asked_ms(0.8) == []


def test_on_a_clean_link_blocks_go_bare_and_opus_and_the_picture_get_the_rest():
    subject = Sending()
    subject.until(0.05)
    assert [(len(each.piece), each.parities) for _, each in subject.clean_until(1.95)] == [
        (41, ())
    ] * 5
    assert {len(each.piece) for _, each in subject.clean_until(2.55)} == {81}
    assert subject.reserved_bps() == approx(42_000)


def test_opus_gives_way_at_the_next_review_to_parity_and_after_four_to_a_narrow_link():
    lossy, narrow = Sending(), Sending(delay_s=1.0)
    lossy.clean_until(2.6)
    assert [max(len(e.piece) for _, e in lossy.until(end_s)) for end_s in (2.999, 3.019)] == [
        81,
        41,
    ]
    narrow.until(0.1)
    narrow.net.link.reserve(0, 3e5)
    assert [len(narrow.until(end_s)[-1][1].piece) for end_s in (2.0, 2.02)] == [81, 31]


def test_a_lost_block_is_sent_again_alone_and_at_once():
    subject = Sending(delay_s=1.0)
    subject.until(0.15)
    subject.sound.hear("other feedback", 0.15)
    subject.acknowledge(missing=0b100)
    assert subject.sound.offer(0.15) == Offer(0.15, 8, is_numbered=False)
    assert subject.until(0.155) == [(150, SoundMessage(2, piece(2, 80), 0, ()))]
    subject.until(0.33)
    subject.sound.hear(SoundAcknowledgement(7, 0, 0xFFFF & ~0b110), 0.33)
    assert subject.sound.offer(0.33).due_s == 0.33 and subject.sound.offer(0.341).due_s == 0.34


def test_the_clock_hears_of_each_frame_and_may_wait_for_sound_as_long_as_the_picture_allows():
    subject = Sending()
    for sending_s, patience_s in ((0.3, 0.28), (0.01, 0)):
        subject.sound.place(5, 2, 1.0, 1.1, sending_s)
        assert subject.clock.patience_s == approx(patience_s)
    assert subject.clock.placed == [(5, 2, 1.0, 1.1)] * 2


def test_eight_blocks_follow_the_end_and_after_their_parity_nothing_more_is_offered():
    subject = Sending()
    subject.sound.end()
    assert len(subject.until(0.145)) == 15 and not subject.sound.is_finished
    assert len(subject.until(0.2)) == 1 and subject.sound.is_finished
    subject.acknowledge(missing=1)
    assert subject.sound.offer(0.2) is None


def test_sound_follows_a_new_channel_code_and_each_path_has_its_own_sequence_numbers():
    subject = Sending(delay_s=1.0)
    subject.until(0.09)
    numbers = [int.from_bytes(each[2:4]) for each in subject.datagrams]
    assert (numbers[2] - numbers[0], numbers[3] - numbers[1]) == (1, 1)
    subject.sound.protection = Protection(channel_code=ChannelCode.parse("rcpc:1/2"))
    subject.until(0.11)
    assert len(subject.datagrams[-1]) > 1.9 * len(subject.datagrams[-2])


def test_with_little_time_every_third_block_has_a_parity_on_a_clean_link():
    subject = Sending()
    subject.clock.patience_s = 0.1
    subject.until(0.01)
    sent = subject.clean_until(0.31)
    assert [len(each.parities) for _, each in sent] == [each.block % 3 == 0 for _, each in sent]


def test_what_is_reserved_starts_from_the_budget_and_follows_what_is_sent():
    subject = Sending()
    subject.until(0.005)
    assert subject.reserved_bps() == approx(101_600)
