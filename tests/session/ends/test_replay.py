import math

import pytest
from pytest import approx

from mdstream.session.ends.replay import MAX_SILENCE_S, replay


class Session:
    """Notes what it is told, and gives the time as its one event whenever it is run."""

    def __init__(self, *wakes_s):
        self.received, self.fed_back_s, self.finished_s = [], [], None
        self._wakes_s = list(wakes_s)

    def next_wake_s(self):
        return self._wakes_s[0] if self._wakes_s else math.inf

    def feedback(self, now_s):
        self.fed_back_s.append(now_s)
        del self._wakes_s[0]

    def receive(self, datagram, now_s, soft=None):
        self.received.append((now_s, datagram, soft))

    def run_until(self, now_s):
        yield now_s

    def finish(self, now_s):
        self.finished_s = now_s


def test_datagrams_arrive_at_their_times_from_the_first_and_then_all_is_played_out():
    session = Session()
    assert list(replay([(500.0, b"a"), (500.5, b"b", "soft")], session)) == [0, 0.5, 0.5]
    assert session.received == [(0, b"a", None), (0.5, b"b", "soft")]
    assert session.finished_s == 0.5


@pytest.mark.parametrize(
    ("times_s", "played_s"),
    [([5, 7, 6, 8], [0, 2, 2, 3]), ([5, 1e9, 1e9 + 1], [0, MAX_SILENCE_S, MAX_SILENCE_S + 1])],
)
def test_time_never_runs_back_and_a_pause_lasts_an_hour_at_most(times_s, played_s):
    session = Session()
    list(replay([(time_s, b"") for time_s in times_s], session))
    assert [each[0] for each in session.received] == played_s


def test_between_datagrams_the_session_wakes_when_it_asks_but_at_most_every_5_ms():
    session = Session(0.25, 0.25, 0.5, 1.0)
    assert list(replay([(0.0, b"a"), (1.0, b"b")], session)) == approx([0, 0.25, 0.255, 0.5, 1, 1])
    assert session.fed_back_s == approx([0.25, 0.255, 0.5])
