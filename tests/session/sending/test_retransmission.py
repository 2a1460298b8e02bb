import math

import pytest

from mdstream.session.sending.payload import Slot
from mdstream.session.sending.retransmission import RetransmissionQueue, Unit


def queue_of(*counts, first=0):
    """Unit i has so many pieces of ten bytes, and its deadline at i + 1 seconds."""
    queue = RetransmissionQueue(first) if first else RetransmissionQueue()
    for index, count in enumerate(counts):
        queue.add(Unit(index + 1.0), [bytes(10)] * count)
    return queue


def send(queue, now_s=0.0, most=999):
    serials = []
    while len(serials) < most and (piece := queue.peek()):
        queue.sent(Slot(0, piece.serial, now_s))
        assert piece.sent == piece.covered == Slot(0, piece.serial, now_s)
        serials.append(piece.serial)
    return serials


def lose(queue, *serials):
    queue.find_losses(lambda sent: sent.number in serials)


def test_pieces_go_in_order_and_a_lost_one_before_anything_new():
    queue = queue_of(2, 3)
    assert queue.waiting_bytes == 50 and send(queue, most=3) == [0, 1, 2]
    lose(queue, 2, 0)
    lose(queue, 0)
    assert queue.waiting_bytes == 40 and send(queue) == [0, 2, 3, 4] and queue.waiting_bytes == 0


def test_pieces_that_were_sent_as_they_were_added_wait_only_once_lost():
    queue = queue_of()
    queue.add(Unit(1.0), [b"a"], Slot(0, 7, 0.0))
    assert queue.peek() is None
    lose(queue, 7)
    assert queue.peek().data == b"a"


def test_a_piece_that_is_held_is_not_sent_again_and_a_unit_is_over_with_its_last():
    queue = queue_of(2, 3)
    first, second = queue.units
    send(queue)
    lose(queue, 3)
    for _ in range(2):
        assert queue.acknowledge(1, 0b101) == 4
    assert (first.missing, second.missing, first.is_over) == (1, 2, False)
    queue.acknowledge(0, 0b1)
    lose(queue, *range(5))
    assert first.is_over and send(queue) == [2, 4]


def test_a_horizon_is_read_through_the_wrap():
    queue = queue_of(4, first=3 * 2**16 - 2)
    assert queue.acknowledge(2**16 - 1, 0b11) == 3 * 2**16 + 1
    assert send(queue) == [3 * 2**16 - 2, 3 * 2**16 + 1]


@pytest.mark.parametrize(("arrival_s", "left"), [(1.0, [0, 1, 2, 3]), (1.1, [2, 3]), (2.1, [])])
def test_nothing_is_sent_of_a_unit_whose_deadline_has_passed_but_it_may_be_held(arrival_s, left):
    queue = queue_of(2, 2)
    send(queue, most=1)
    queue.give_up(arrival_s)
    assert queue.is_any_at_risk(math.inf) == (0 in left) != queue.units[0].is_over
    lose(queue, 0)
    assert send(queue) == left
    queue.acknowledge(0, 0b11)
    assert queue.units[0].missing == 0


def test_a_unit_that_is_dropped_leaves_nothing_behind():
    queue = queue_of(3, 1)
    first = queue.units[0]
    send(queue, most=2)
    queue.acknowledge(0, 0b1)
    queue.drop_oldest()
    assert first.is_over and send(queue) == [3] and len(queue.units) == 1
    assert list(queue._in_flight) == list(queue._unheld) == [3]


@pytest.mark.parametrize(("within_s", "serials"), [(0.5, []), (0.6, [0, 1]), (1.6, [0, 1, 2])])
def test_pieces_are_at_risk_if_they_left_too_near_their_deadlines(within_s, serials):
    queue = queue_of(2, 2)
    send(queue, 0.5, most=3)
    lose(queue, 0)
    send(queue, 0.5, most=1)
    assert [each.serial for each in queue.at_risk(within_s)] == serials
    assert queue.is_any_at_risk(within_s) == bool(serials)


def test_only_the_newest_that_one_parity_can_span_are_given():
    queue = queue_of(200)
    send(queue)
    assert [each.serial for each in queue.at_risk(math.inf)] == list(range(72, 200))


def test_a_piece_that_is_held_is_no_longer_at_risk():
    queue = queue_of(2)
    send(queue)
    queue.acknowledge(0, 0b1)
    assert [each.serial for each in queue.at_risk(math.inf)] == [1]
