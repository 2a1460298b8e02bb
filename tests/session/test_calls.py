"""A receiver that calls and a sender that listens, with addresses that are only names."""

import pytest

from mdstream.session.receiving.calling import Call
from mdstream.session.sending.callers import MOST_CALLERS, SILENCE_S, Callers
from mdstream.wire.rtcp.calls import CallFormat, CallMessage, Kind

KEY = bytes(range(32))
with_and_without_key = pytest.mark.parametrize("key", [None, KEY])


def talk(call, callers, address, now_s):
    """Gives each datagram that the caller sent."""
    sent = []
    while datagram := call.poll(now_s):
        sent.append(datagram)
        if reply := callers.receive(datagram, address, now_s):
            assert len(reply) <= len(datagram) and call.receive(reply, now_s)
    return sent


@with_and_without_key
def test_the_stream_goes_only_to_an_address_that_has_sent_its_cookie_back(key):
    call, callers = Call("sender", key), Callers(key, str)
    reply = callers.receive(call.poll(0), "a", 0)
    assert callers.routes(0) == [] and not callers.serves("a")
    call.receive(reply, 0)
    assert len(talk(call, callers, "a", 0)) == 1 and callers.routes(0) == ["a"] and call.is_accepted


def test_a_cookie_is_of_no_use_at_another_address_later_or_at_another_sender():
    callers, restarted = Callers(None, str), Callers(None, str)
    proof = talk(Call("sender", None), callers, "a", 0)[-1]
    callers.receive(proof, "victim", 1)
    restarted.receive(proof, "a", 1)
    assert callers.routes(1) == ["a"] and restarted.routes(1) == []
    callers.receive(proof, "a", 10.5)
    assert callers.routes(10.5) == []


@pytest.mark.parametrize("other", [None, bytes(32)])
def test_with_a_key_others_get_no_reply_at_all(other, caplog):
    call, callers = Call("sender", other), Callers(KEY, str)
    assert not any(callers.receive(call.poll(now_s), "a", now_s) for now_s in range(8))
    assert caplog.text.count("does not answer") == 1


def test_with_a_key_a_replayed_call_gets_no_reply():
    callers = Callers(KEY, str)
    assert not any(callers.receive(e, "a", 1) for e in talk(Call("sender", KEY), callers, "a", 0))


@with_and_without_key
def test_a_reply_that_is_sent_back_or_is_for_another_is_ignored(key):
    call, callers = Call("sender", key), Callers(key, str)
    reply = callers.receive(call.poll(0), "a", 0)
    assert callers.receive(reply, "a", 0) is None and not Call("sender", key).receive(reply, 0)


def test_calling_keeps_the_stream_coming_and_silence_or_hanging_up_ends_it():
    calls, callers = {name: Call("sender", None) for name in "abc"}, Callers(None, str)
    for now_s in range(30):
        for name in "abc" if now_s < 29 - SILENCE_S else "bc":
            talk(calls[name], callers, name, now_s)
    assert callers.routes(29) == ["b", "c"]
    callers.receive(CallFormat(None).pack(CallMessage(Kind.HANG_UP, b"", b"")), "c", 29)
    callers.receive(calls["b"].hang_up()[0], "b", 29)
    assert callers.routes(29) == ["c"]


def test_a_caller_whose_port_changes_is_served_there_alone():
    call, callers = Call("sender", None), Callers(None, str)
    talk(call, callers, "a:1", 0)
    talk(call, callers, "a:2", 1)
    assert callers.routes(1) == ["a:2"]


def test_a_caller_finds_a_sender_that_starts_later_or_restarts():
    call = Call("sender", KEY)
    assert call.poll(0) and not call.poll(0.1)
    for now_s in (1, 2):
        talk(call, callers := Callers(KEY, str), "a", now_s)
        assert callers.routes(now_s) == ["a"]


def test_one_caller_too_many_is_told_so_and_gets_the_next_free_place(caplog):
    callers, last = Callers(None, str), Call("sender", None)
    for number in range(MOST_CALLERS):
        talk(Call("sender", None), callers, str(number), 0)
    talk(last, callers, "last", 0)
    assert len(callers.routes(0)) == MOST_CALLERS and not last.is_accepted
    assert "has all the callers" in caplog.text
    talk(last, callers, "last", SILENCE_S + 1)
    assert callers.routes(SILENCE_S + 1) == ["last"]


def test_a_caller_that_is_never_believed_does_not_race():
    call, callers = Call("sender", None), Callers(None, str)
    for port in range(2):
        call.receive(callers.receive(call.poll(0), f"a:{port}", 0), 0)
    assert call.poll(0.1) is None


def test_a_damaged_call_or_one_of_an_unknown_kind_is_nothing():
    calls = CallFormat(None)
    whole = calls.pack(CallMessage(Kind.CALL, b"", b""))
    others = (whole[:20] + b"\1" + whole[21:], whole[:-1], calls.pack(CallMessage(9, b"", b"")))
    assert calls.parse(whole) and not any(map(calls.parse, others))


@pytest.mark.parametrize(("later_s", "is_served"), [(9.9, True), (10.0, False)])
def test_a_cookie_is_good_for_its_own_period_and_the_next(later_s, is_served):
    call, callers = Call("sender", None), Callers(None, str)
    call.receive(callers.receive(call.poll(100.0), "a", 104.9), 104.9)
    callers.receive(call.poll(105.0), "a", 100 + later_s)
    assert callers.serves("a") == is_served


def test_a_call_that_was_never_answered_warns_after_five_seconds_and_does_not_hang_up(caplog):
    call = Call("the sender", None)
    for now_s in (100.0, 104.7):
        call.poll(now_s)
    assert not caplog.messages and call.poll(105.0) and call.hang_up() == []
    assert caplog.messages[0].startswith("the sender does not answer")


def test_a_call_that_is_accepted_is_logged_at_the_sender_and_warns_of_nothing(caplog):
    caplog.set_level("INFO")
    call, callers = Call("sender", None), Callers(None, str)
    talk(call, callers, "a", 0)
    callers.receive(call.hang_up()[0], "a", 0)
    assert caplog.messages == ["Sending to a, which has called.", "a has hung up."]
