import pytest

from mdstream.session.gofs.answers import Answering
from mdstream.wire.rtcp.messages import MAX_ROUNDS, Answer, Request, Rtcp
from tests.session.fakes import SSRC

RTCP = Rtcp(None)
BODY = bytes(100)
ANSWER_BYTES = len(RTCP.pack_answer(Answer(SSRC, 0, 1, 1, BODY)))


def offered(answerer, unspent=5000):
    answering = Answering(RTCP)
    answering.offer(3, answerer, 10_000, 10_000 - unspent)
    return answering


def ask(answering, turn=1, number=3):
    return [RTCP.parse(each) for each in answering.answer(Request(SSRC, number, turn, b"more"))]


@pytest.mark.parametrize(("unspent", "budget"), [(0, 7500), (400, 7600), (10_000, 10_000)])
def test_a_gof_may_send_three_quarters_unasked_and_a_quarter_of_what_was_saved(unspent, budget):
    assert offered(None, unspent).budget(10_000) == budget


def test_savings_add_up_to_one_gof_at_most_and_never_raise_a_gof_above_its_rate():
    answering = offered(None, 4000)
    answering.offer(4, None, 10_000, 6000)
    assert answering.budget(100_000) == 75_000 + 8000 / 4
    answering.offer(5, None, 10_000, 6000)
    assert answering.budget(100_000) == 75_000 + 10_000 / 4
    assert answering.budget(1000) == 1000


def test_each_answer_names_its_request_and_how_many_there_are():
    answers = ask(offered(lambda body: [body + b"1", body + b"2"]), turn=2)
    assert answers == [Answer(SSRC, 3, 2, 2, b"more1"), Answer(SSRC, 3, 2, 2, b"more2")]


def test_a_coder_with_nothing_to_add_says_so():
    assert ask(offered(lambda _: [])) == [Answer(SSRC, 3, 1, 1, b"")]


def test_each_round_is_answered_once_in_order_and_up_to_the_last():
    answering = offered(lambda _: [BODY])
    rounds = [0, 1, 1, 3, 2, MAX_ROUNDS + 1, MAX_ROUNDS]
    assert [len(ask(answering, turn)) for turn in rounds] == [0, 1, 0, 1, 0, 0, 1]


@pytest.mark.parametrize(("unspent", "count"), [(3 * ANSWER_BYTES, 3), (3 * ANSWER_BYTES - 1, 2)])
def test_answers_are_paid_for_out_of_unspent_bytes(unspent, count):
    answering = offered(lambda _: [BODY] * 5, unspent)
    assert [each.count for each in ask(answering)] == [count] * count
    assert ask(answering, turn=2) == []


def test_only_the_last_eight_gofs_that_have_an_answerer_are_answered():
    answering = Answering(RTCP)
    for number in range(10):
        answering.offer(number, (lambda _: [BODY]) if number < 9 else None, 10_000, 0)
    assert [n for n in range(11) if ask(answering, number=n)] == list(range(1, 9))
