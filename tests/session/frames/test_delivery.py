import pytest
from pytest import approx

from mdstream.codec.predictive.mirror import DeliveryStatus, DeliveryUpdate
from mdstream.session.frames.delivery import DeliveryTracker, OutgoingFrame
from mdstream.session.sending.payload import Slot
from mdstream.session.sending.retransmission import RetransmissionQueue
from tests.session.scripted import Net


class Following:
    """Each frame has one description, in three pieces of ten bytes."""

    def __init__(self):
        self.net, self.queue = Net(), RetransmissionQueue()
        self.subject = DeliveryTracker(self.queue, self.net.link)

    def send(self, number, now_s, deadline_s):
        self.queue.add(OutgoingFrame(deadline_s, number, 0, (30,), [10] * 3), [b"x"] * 3)
        while self.queue.peek():
            self.queue.sent(Slot(0, self.net.log(now_s, size=1).logs[0].newest.number, now_s))
        return self

    def hear(self, now_s, newest=None, **fields):
        message = self.net.acknowledge(now_s, newest, **fields)
        self.subject.follow_partner(now_s)
        self.subject.acknowledge(message, now_s)
        return self

    def update(self, now_s):
        self.subject.review(now_s)
        return self.subject.take_update()


def test_at_first_nothing_is_known_and_it_is_neither_way():
    subject = (following := Following()).subject
    assert following.update(0.0) == DeliveryUpdate({}, 0, None)
    assert not (subject.needs_intra_frame or subject.is_two_way or subject.is_one_way(99.0))


def test_it_is_one_way_when_the_first_acknowledgement_is_overdue_until_a_restart():
    subject = Following().subject
    for sending_s in (1.0, 1.5):
        subject.expect_acknowledgement(sending_s)
    assert [subject.is_one_way(each) for each in (2.0, 2.01)] == [False, True]
    subject.restart()
    assert subject.needs_intra_frame is True and not subject.is_one_way(9.0)


def test_it_is_two_way_with_a_partner_and_one_way_at_once_with_two_receivers():
    following = Following().send(0, 0.0, 9.0).hear(0.04)
    following.subject.expect_acknowledgement(-9.0)
    assert following.subject.is_two_way and not following.subject.is_one_way(0.04)
    following.subject.restart()
    for now_s, reporter in ((0.1, 2), (0.4, 1)):
        following.hear(now_s, reporter=reporter)
    assert following.subject.is_one_way(0.4)


def test_a_frame_is_expected_whole_while_it_is_sent_and_is_settled_once_it_is_held():
    following = Following().send(4, 0.0, 1.0).send(5, 0.0, 1.0)
    hoped, sure = DeliveryStatus((30,), False), DeliveryStatus((30,), True)
    assert following.update(0.01) == DeliveryUpdate({4: hoped, 5: hoped}, 4, None)
    following.hear(0.04, held=0b111_011, checksum=(1, 2))
    assert following.queue.peek().serial == 2
    assert following.update(0.04) == DeliveryUpdate({4: hoped, 5: sure}, 4, (1, 2))
    assert following.hear(0.05, held=0b100).update(0.05) == DeliveryUpdate(
        {4: sure, 5: sure}, 6, None
    )
    assert following.update(0.06).statuses == {}


def test_past_its_deadline_a_frame_has_what_is_held_or_still_on_its_way():
    for newest, held, length in ((0, 0b1, 30), (1, 0b1, 10), (1, 0b10, 0)):
        following = Following().send(0, 0.0, 0.05).hear(0.04, {0: newest}, held=held)
        assert following.update(0.06) == DeliveryUpdate({0: DeliveryStatus((length,), False)}, 0)


@pytest.mark.parametrize(
    ("word", "is_settled"),
    [({"closed_before": 1}, True), ({"closing_ms": 71}, True), ({"closing_ms": 69}, False)],
)
def test_once_the_receiver_has_closed_it_only_what_is_held_counts(word, is_settled):
    following = Following().send(0, 0.0, 0.05).hear(0.04, {0: 0}, held=0b1, **word)
    status = DeliveryStatus((10 if is_settled else 30,), False)
    assert following.update(0.06) == DeliveryUpdate({0: status}, int(is_settled))


@pytest.mark.parametrize(("kind", "patience_s"), [("two-way", 2), ("waiting", 0.6), ("one-way", 0)])
def test_a_frame_that_nothing_is_heard_of_is_settled_after_a_wait(kind, patience_s):
    following = Following().send(0, 0.0, 1.0)
    if kind == "one-way":
        following.subject.expect_acknowledgement(0.0)
    for over_s, settled_before in ((-0.005, 0), (0.005, 1)):
        if kind == "two-way":
            following.hear(1 + patience_s + over_s, closing_ms=0)
        assert following.update(1 + patience_s + over_s).settled_before == settled_before


@pytest.mark.parametrize(("first_heard_s", "needs_intra_frame"), [(0.5, False), (1.7, True)])
def test_a_partner_needs_an_intra_frame_if_earlier_frames_were_lost_track_of(
    first_heard_s, needs_intra_frame
):
    following = Following().send(0, 0.0, 1.0)
    following.update(first_heard_s - 0.01)
    assert not following.subject.needs_intra_frame
    assert following.hear(first_heard_s).subject.needs_intra_frame == needs_intra_frame


def test_so_does_one_that_takes_anothers_place_whose_word_no_longer_counts():
    following = Following().send(0, 0.0, 9.0).hear(0.04, checksum=(1, 2))
    following.net.acknowledge(0.1, reporter=2)
    assert following.update(0.1).checksum is None and following.subject.needs_intra_frame


def test_only_the_first_of_a_run_of_spoilt_frames_counts_as_a_failure():
    following, rates = Following(), []
    for number, held in enumerate((0, 0, 0b111, 0b11)):
        following.send(number, number / 10, number / 10)
        following.queue.give_up(9.0)
        following.hear(number / 10 + 0.04, horizon=3 * number, held=held, closed_before=number + 1)
        following.update(number / 10 + 0.04)
        rates.append(90 * following.subject.failure_rate)
    kept = 89 / 90
    assert rates == approx([1, kept, kept**2, kept**3 + 1])


def test_it_is_reviewed_at_most_every_two_milliseconds():
    following = Following().send(0, 0.0, 1.0)
    following.subject.expect_acknowledgement(0.0)
    assert [following.update(each).settled_before for each in (0.9995, 1.001, 1.002)] == [0, 0, 1]


@pytest.mark.parametrize(("can", "grace_s"), [(True, 0.2), (False, 0)])
def test_a_frame_is_resent_and_unsettled_for_its_grace_if_the_receiver_can_use_that(can, grace_s):
    following = Following().send(0, 0.0, 0.1).hear(0.04)
    following.subject.takes_late_pieces = can
    assert following.subject.allow_late_pieces(0.2) == grace_s
    (frame,) = following.queue.units
    assert following.hear(0.29).update(0.29).settled_before == (not can)
    assert frame.is_given_up != can
    assert following.hear(0.37).update(0.37).settled_before == 1


def test_a_frame_that_has_not_all_left_gets_no_grace():
    queue = RetransmissionQueue()
    queue.add(frame := OutgoingFrame(0.1, 0, 0, (30,), [10] * 3), [b"x"] * 3)
    queue.grace_s = 9
    queue.give_up(0.11)
    assert frame.is_given_up
