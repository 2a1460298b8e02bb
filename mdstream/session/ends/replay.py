"""Plays recorded datagrams through a receiver, at the times when they arrived."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.receiving.playout import Event

_TICK_S = 0.005
MAX_SILENCE_S = 3600.0
"""A longer pause in a capture is shortened to this, so a wrong time cannot fill a disk."""


Arrival: TypeAlias = tuple[float, bytes] | tuple[float, bytes, NDArray[np.float32] | None]
"""A time in seconds, a datagram, and perhaps a soft value for each of its bits."""


def replay(datagrams: Iterable[Arrival], session: ReceiverSession) -> Iterator[Event]:
    """What a live receiver would have played, given each datagram with its time of arrival."""
    now_s, previous_s = 0.0, None
    for time_s, datagram, *soft in datagrams:
        pause_s = 0.0 if previous_s is None else min(max(time_s - previous_s, 0.0), MAX_SILENCE_S)
        previous_s = time_s if previous_s is None else max(previous_s, time_s)
        arrival_s = now_s + pause_s
        while (wake_s := max(session.next_wake_s(), now_s + _TICK_S)) < arrival_s:
            now_s = wake_s
            session.feedback(now_s)
            yield from session.run_until(now_s)
        now_s = arrival_s
        session.receive(datagram, now_s, *soft)
        yield from session.run_until(now_s)
    session.finish(now_s)
    yield from session.run_until(now_s)
