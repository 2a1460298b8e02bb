import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdstream.session.sending.payload import Slot
from mdstream.session.sound.repair import SoundRepair
from mdstream.wire.rtcp.acknowledgement import SoundAcknowledgement
from tests.session.scripted import Net

FULL, AMPLE_S, SHORT_S = (2, 2), 0.241, 0.239
"""With a round trip of 40 ms, four resends take 240 ms."""


class Repairing:
    """Its blocks are numbered from 100."""

    def __init__(self):
        self.net = Net()
        self.subject = SoundRepair(self.net.link, FULL, 100)

    def send(self, count, now_s, span_s=0.4):
        for _ in range(count):
            self.subject.add(b"x", span_s, Slot(0, 0, now_s))
        return self

    def hear(self, now_s, held=0, loss=0.0):
        self.net.two_way(now_s).path().loss.rate = loss
        self.subject.acknowledge(SoundAcknowledgement(7, 100, held), now_s)
        return self

    def resent(self, now_s):
        serials = []
        while (piece := self.subject.next_piece(now_s)) and len(serials) < 99:
            serials.append(piece.serial)
            self.subject.sent(Slot(0, 0, now_s))
        return serials

    def parities(self, now_s, span_s):
        return [self.subject.parities(block, span_s, now_s) for block in range(3, 7)]


def test_sound_has_its_full_parity_until_it_is_acknowledged_and_soon_after_that_stops():
    repairing = Repairing()
    assert repairing.parities(0.0, AMPLE_S) == [FULL] * 4
    assert repairing.hear(1.0).parities(1.34, AMPLE_S) == [(0,)] * 4
    assert repairing.parities(1.36, AMPLE_S) == [FULL] * 4


@pytest.mark.parametrize(
    ("loss", "span_s", "parities"),
    [
        (0, SHORT_S, [(1,), (0,), (0,), (1,)]),
        (0.001, AMPLE_S, [(1,)] * 4),
        (0.119, AMPLE_S, [(1,)] * 4),
        (0.12, AMPLE_S, [FULL] * 4),
        (0.001, SHORT_S, [FULL] * 4),
    ],
)
def test_parity_follows_the_measured_loss_and_the_time_for_resends(loss, span_s, parities):
    assert Repairing().hear(1.0, loss=loss).parities(1.0, span_s) == parities


@pytest.mark.parametrize(("span_s", "memory_s"), [(AMPLE_S, 5), (SHORT_S, 60)])
def test_a_loss_is_remembered_for_longer_where_time_is_short(span_s, memory_s):
    repairing = Repairing().hear(1.0, loss=0.1)
    repairing.parities(1.0, span_s)
    assert repairing.hear(1 + memory_s).parities(1 + memory_s, span_s)[1] != (0,)
    assert repairing.parities(1.1 + memory_s, span_s)[1] == (0,)


@pytest.mark.parametrize(("held", "is_lossy"), [(0b10, True), (0b01, False), (0b11, False)])
def test_a_gap_in_the_sound_itself_counts_as_loss_and_mere_delay_does_not(held, is_lossy):
    assert Repairing().send(2, 0.9).hear(1.0, held).parities(1.0, AMPLE_S)[0] == (int(is_lossy),)


def test_a_block_that_is_overdue_is_resent_once_in_each_round_trip_until_it_is_held():
    repairing = Repairing().send(3, 1.0).send(1, 1.03)
    assert repairing.resent(1.03) == repairing.hear(1.049, 0b010).resent(1.049) == []
    assert repairing.hear(1.051, 0b010).resent(1.051) == [100, 102]
    assert repairing.hear(1.07, 0b010).resent(1.07) == []
    assert repairing.hear(1.11, 0b1011).resent(1.11) == [102]


@pytest.mark.parametrize(("span_s", "until_s"), [(0.4, 1.4), (9, 1 + 64 * 0.02)])
def test_none_is_resent_after_its_time_or_once_no_acknowledgement_could_tell_of_it(span_s, until_s):
    for over_s, serials in ((0, [100]), (0.001, [])):
        assert Repairing().send(1, 1.0, span_s).hear(1.1).resent(until_s + over_s) == serials


def test_blocks_that_are_held_are_let_go_of():
    repairing = Repairing().send(3, 1.0).hear(1.04, 0b011)
    assert repairing.resent(1.04) == [] and len(repairing.subject._queue.units) == 1


@pytest.mark.parametrize(("count", "most"), [(3, 3), (50, 32)])
def test_no_feedback_draws_more_than_one_resend_for_each_block(count, most):
    repairing = Repairing().send(count, 1.0)
    assert sum(len(repairing.hear(now_s).resent(now_s)) for now_s in (1.1, 1.2, 1.3)) == most


def test_with_several_receivers_no_acknowledgement_is_acted_on():
    repairing = Repairing().send(1, 0.9)
    for now_s, reporter in ((0.6, 1), (0.65, 2), (0.95, 2)):
        repairing.net.two_way(now_s, reporter=reporter)
    assert repairing.hear(1.0).resent(1.0) == [] and repairing.parities(1.0, 9) == [FULL] * 4


@given(st.lists(st.tuples(st.integers(0, 2**16 - 1), st.integers(0, 2**64 - 1)), max_size=8))
@settings(max_examples=25, derandomize=True)
def test_any_acknowledgement_at_all_leaves_the_queue_sound(words):
    repairing, resent = Repairing(), []
    for step, word in enumerate(words):
        repairing.send(3, step / 10).net.two_way(now_s := step / 10 + 0.09)
        repairing.subject.acknowledge(SoundAcknowledgement(7, *word), now_s)
        resent += repairing.resent(now_s)
    assert len(resent) <= 3 * len(words) and set(resent) <= set(range(100, 100 + 3 * len(words)))
