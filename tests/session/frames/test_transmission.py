from types import SimpleNamespace

import pytest

from mdstream.protection.sliding_parity import parity_of
from mdstream.session.frames.delivery import OutgoingFrame
from mdstream.session.frames.transmission import Transmitter
from mdstream.session.sending.payload import Slot
from mdstream.session.sending.retransmission import RetransmissionQueue
from mdstream.wire.packets.frame_packet import Sending, parity_message, piece_message


class Sender:
    """Pieces are of 100 bytes. Parity may run 150 bytes ahead."""

    def __init__(self, is_two_way=True, **budget):
        usual = {"rate_bps": 12_000, "frame_s": 0.1, "loss": 0.1, "last_chance_s": 0.1}
        usual |= {
            "needs_parity": False,
            "useful_share": 0.5,
            "packet_bytes": 100,
            "span_packets": 9,
        }
        self.budget, self.is_two_way = SimpleNamespace(**usual | budget), is_two_way
        self.queue = RetransmissionQueue()
        self.subject, self.messages = Transmitter(self.queue), []

    def add(self, count, deadline_s=1.0):
        frame = OutgoingFrame(deadline_s, 0, 0, (), [])
        self.subject.add(frame, [bytes([index]) * 100 for index in range(count)])
        return frame

    def kinds(self, now_s, lateness_s=0.0, most=99):
        """`f` is a first sending, `r` a resend and `p` parity."""
        kinds = ""
        while len(kinds) < most and self.subject.has_something(self.budget):
            slot = Slot(2, len(self.messages), now_s, lateness_s)
            if not (
                taken := self.subject.take(slot, self.budget, not self.is_two_way, self.is_two_way)
            ):
                return kinds + "-"
            self.messages.append(taken)
            kinds += "?frp"[taken[1][0] >> 5 & 3]
        return kinds


def test_a_lost_piece_is_sent_again_as_it_was_and_counted():
    sender = Sender(is_two_way=False)
    frame = sender.add(2)
    assert sender.kinds(0.5) == "ff"
    sender.queue.find_losses(lambda sent: sent.number == 1)
    assert sender.kinds(0.6) == "r" and (frame.resent, frame.parities) == (1, 0)
    assert sender.messages[-1] == (
        frame,
        piece_message(Sending(2, 2, 600, True), 1, b"\1" * 100, True),
    )


@pytest.mark.parametrize(("lateness_s", "kinds"), [(0.497, "f"), (0.499, "-")])
def test_nothing_is_sent_that_would_arrive_after_its_deadline(lateness_s, kinds):
    sender = Sender()
    sender.add(1)
    assert sender.kinds(0.5, lateness_s) == kinds


@pytest.mark.parametrize(
    ("now_s", "budget", "kinds"),
    [
        (0.89, {}, "fff"),
        (0.91, {}, "fffpp"),
        (0.91, {"loss": 0.01, "rate_bps": 16_000}, "fffppp"),
        (0.91, {"loss": 0.009}, "fff"),
        (0.5, {"needs_parity": True}, "fffpp"),
    ],
)
def test_an_idle_link_gets_parity_for_last_chances_or_where_resends_are_too_few(
    now_s, budget, kinds
):
    sender = Sender(**budget)
    sender.add(3)
    assert sender.kinds(now_s) == kinds


def test_parity_covers_the_pieces_at_risk_under_a_new_key_each_time():
    sender = Sender(needs_parity=True, useful_share=1)
    first, second, later = sender.add(1), sender.add(2), sender.add(1, deadline_s=2.0)
    assert sender.kinds(0.95) == "ffffpp"
    pieces = {0: bytes(100), 1: bytes(100), 2: b"\1" * 100}
    for key, (frame, message) in enumerate(sender.messages[4:], 1):
        sending = Sending(2, 3 + key, 950, False)
        assert message == parity_message(sending, key, [0, 1, 2], parity_of(key, pieces))
        assert frame is second
    assert [each.parities for each in (first, second, later)] == [0, 2, 0]
    assert [each.pieces[0].covered.number for each in (first, later)] == [5, 3]


@pytest.mark.parametrize(
    ("is_two_way", "budget", "kinds"),
    [
        (True, {}, "ffpffpffpffp"),
        (False, {}, "ffffpfffpfff"),
        (False, {"span_packets": 64}, "ffpffpffpffp"),
        (False, {"span_packets": 999}, "fpfpfpfpfpfp"),
        (False, {"span_packets": 999, "useful_share": 0.25}, "fpppfpppfppp"),
        (True, {"last_chance_s": 0.04}, "f" * 12),
        (True, {"needs_parity": False}, "f" * 12),
    ],
)
def test_last_chances_earn_parity_even_while_pieces_wait(is_two_way, budget, kinds):
    sender = Sender(is_two_way, **{"needs_parity": True} | budget)
    sender.add(20)
    assert sender.kinds(0.95, most=12) == kinds


def test_parity_that_could_not_be_sent_is_saved_up_to_two_packets():
    sender = Sender(needs_parity=True, loss=0.0)
    sender.add(20)
    sender.kinds(0.95, most=10)
    sender.budget.loss = 0.1
    assert sender.kinds(0.95, most=3) == "ppf"


def test_each_new_frame_clears_the_debt_of_parity():
    sender = Sender()
    for _ in range(2):
        sender.add(1)
        assert sender.kinds(0.95) == "fpp"
