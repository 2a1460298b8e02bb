import math

import pytest

from mdstream.session.receiving.requests import Asking
from mdstream.wire.rtcp.messages import MAX_ANSWERS, MAX_ROUNDS, Answer, Request
from tests.session.fakes import SSRC

DEADLINE_S = 10.0


def asked(rounds=1):
    asking = Asking(SSRC, 3, DEADLINE_S)
    for _ in range(rounds):
        asking.ask(b"more")
    return asking


def test_each_request_is_a_new_round_that_waits_until_the_deadline():
    asking = asked()
    asking.hear(Answer(SSRC, 3, 1, 1, b"a"), 1.0)
    asking.ask(b"again")
    assert (asking.unsent, asking.ready_s(False)) == (Request(SSRC, 3, 2, b"again"), DEADLINE_S)


def test_the_wait_ends_with_the_last_answer_or_an_eighth_of_the_time_left_after_the_first():
    asking, ready_s = asked(), []
    for body, now_s in [(b"a", 2.0), (b"b", 2.25), (b"c", 2.5)]:
        asking.hear(Answer(SSRC, 3, 1, 3, body), now_s)
        ready_s.append(asking.ready_s(False))
    assert (ready_s, asking.answers) == ([3, 3, 2.5], {b"a", b"b", b"c"})


def test_an_answer_that_comes_twice_counts_once():
    asking = asked()
    for _ in range(2):
        asking.hear(Answer(SSRC, 3, 1, 2, b"a"), 2.0)
    assert asking.ready_s(False) == 3
    asking.hear(Answer(SSRC, 3, 1, 2, b"b"), 2.5)
    assert asking.ready_s(False) == 2.5


def test_an_answer_to_an_earlier_round_is_kept_but_does_not_complete_this_one():
    asking = asked(2)
    asking.hear(Answer(SSRC, 3, 1, 1, b"a"), 2.0)
    assert asking.answers == {b"a"}
    assert asking.ready_s(False) > 2


@pytest.mark.parametrize(("ssrc", "number"), [(SSRC + 1, 3), (SSRC, 4)])
def test_answers_for_another_stream_or_gof_are_ignored(ssrc, number):
    asking = asked()
    asking.hear(Answer(ssrc, number, 1, 1, b"a"), 2.0)
    assert (asking.answers, asking.ready_s(False)) == (set(), DEADLINE_S)


def test_no_more_answers_are_kept_than_a_sender_may_give():
    asking = asked()
    asking.answers.update(n.to_bytes(2) for n in range(MAX_ROUNDS * MAX_ANSWERS - 1))
    for body in (b"last", b"too many"):
        asking.hear(Answer(SSRC, 3, 1, 1, body), 2.0)
    assert len(asking.answers) == MAX_ROUNDS * MAX_ANSWERS


def test_a_hurry_ends_the_wait_for_answers_but_not_that_for_the_decoder():
    asking = asked()
    assert asking.ready_s(True) == -math.inf
    asking.wait_for_decoder()
    assert asking.ready_s(True) == asking.ready_s(False) == math.inf
    asking.ask(b"more")
    assert asking.ready_s(False) == DEADLINE_S


def test_asking_stops_at_the_deadline_or_the_last_round():
    assert asked(MAX_ROUNDS - 1).may_ask(DEADLINE_S - 0.01)
    assert not asked(MAX_ROUNDS - 1).may_ask(DEADLINE_S)
    assert not asked(MAX_ROUNDS).may_ask(0.0)
