"""What the sender, the receiver and the relay share: sockets to watch, and one timer."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from operator import itemgetter
from typing import Self

from mdstream.transport.sockets import Route, receive

_ARRIVED_S = itemgetter(0)
_FLOOD_DATAGRAMS = 8
"""It is a flood when junk has lately outnumbered the useful datagrams by so many."""
_FLOOD_POLL_S, _IDLE_FLOOD_POLL_S = 0.02, 0.15
"""Waking costs far more than refusing a datagram, so a flood is read in batches.

They are longer while nothing of use is among it, since then no stream can be held up.
"""
_IDLE_AFTER_S = 2.0

logger = logging.getLogger(__name__)


class Endpoint:
    """A subclass handles each datagram, and does what is due in `_step`."""

    def __init__(self) -> None:
        self._sockets: list[socket.socket] = []
        self._timer: asyncio.TimerHandle | None = None
        self._done: asyncio.Future[None] | None = None
        self._read_s = 0.0
        self._is_watching = False
        self._excess_junk = 0
        self._flooded_s = self._useful_s = -math.inf
        self._send_errors: set[int | None] = set()

    def close(self) -> None:
        """Frees the sockets."""
        for each in self._sockets:
            each.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _opening(self) -> Iterator[None]:
        """Frees the sockets if a constructor fails part of the way."""
        with ExitStack() as stack:
            stack.callback(self.close)
            yield
            stack.pop_all()

    def _handle(self, index: int, datagram: bytes, route: Route, now_s: float) -> bool:
        """False for junk. `now_s` is when it reached this host, however long it then lay unread."""
        raise NotImplementedError

    def _step(self, now_s: float) -> float:
        """Returns when to be called again, if nothing arrives first. It may be infinite."""
        raise NotImplementedError

    def _take_errors(self) -> None:
        """Called when a socket is readable, which one with an error stays until that is taken."""

    @staticmethod
    def _unix_offset_s() -> float:
        """Ask each time, since the time of day may be set while we run."""
        return time.time() - asyncio.get_running_loop().time()

    @contextmanager
    def _serving(self) -> Iterator[asyncio.Future[None]]:
        """Gives a future that `_finish` completes, and that any failure in a callback fails."""
        loop = asyncio.get_running_loop()
        self._done = loop.create_future()
        self._read_s = loop.time()
        self._watch_sockets(True)
        try:
            yield self._done
        finally:
            self._finish()
            if self._timer:
                self._timer.cancel()
            self._watch_sockets(False)

    def _watch_sockets(self, is_wanted: bool) -> None:
        """While they are not watched, they are read only when the timer rings."""
        if self._done and is_wanted != self._is_watching:
            self._is_watching, loop = is_wanted, self._done.get_loop()
            for each in self._sockets:
                if is_wanted:
                    loop.add_reader(each, self._wake, self._take_errors)
                else:
                    loop.remove_reader(each)

    def _finish(self) -> None:
        if self._done and not self._done.done():
            self._done.set_result(None)

    def _wake(self, first: Callable[[], object] | None = None) -> None:
        if self._done is None or self._done.done():
            return
        loop = self._done.get_loop()
        try:
            if first:
                first()
            wake_s = self._step(self._read_sockets(loop.time))
        except Exception as error:
            self._done.set_exception(error)
            return
        is_flooded = self._read_s < self._flooded_s + _IDLE_FLOOD_POLL_S
        self._watch_sockets(not is_flooded)
        if is_flooded:
            is_idle = self._read_s > self._useful_s + _IDLE_AFTER_S
            wake_s = min(wake_s, self._read_s + (_IDLE_FLOOD_POLL_S if is_idle else _FLOOD_POLL_S))
        if self._timer and self._timer.when() <= wake_s:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = loop.call_at(max(wake_s, 0), self._ring) if wake_s < math.inf else None

    def _ring(self) -> None:
        self._timer = None
        self._wake(None if self._is_watching else self._take_errors)

    def _read_sockets(self, clock: Callable[[], float]) -> float:
        """Handles all that has arrived, and gives the time up to which that is so.

        It comes before every step, so a pause of this host does not make any packet late.
        """
        started_s, arrivals = clock(), []
        for index, each in enumerate(self._sockets):
            arrived_s = -math.inf
            while arrived_s < started_s:  # A flood cannot keep us here.
                try:
                    datagram, route, age_s = receive(each)
                except OSError:  # Nothing is waiting, or a port that we sent to is closed.
                    break
                arrived_s = max(clock() - max(age_s, 0.0), self._read_s)
                arrivals.append((arrived_s, index, datagram, route))
        arrivals.sort(key=_ARRIVED_S)
        for arrived_s, index, datagram, route in arrivals:
            if self._handle(index, datagram, route, arrived_s):
                self._excess_junk, self._useful_s = max(self._excess_junk - 1, 0), arrived_s
            elif self._excess_junk < _FLOOD_DATAGRAMS:
                self._excess_junk += 1
            else:
                self._flooded_s = arrived_s
        self._read_s = max(started_s, arrivals[-1][0]) if arrivals else started_s
        return self._read_s

    def _send(self, index: int, datagram: bytes, route: Route) -> None:
        """A network that is down is one more kind of loss."""
        for is_second_try in (False, True):  # ICMP may have brought an earlier datagram's error.
            try:
                self._sockets[index].sendmsg([datagram], route.local, 0, route.remote)
                return
            except OSError as error:
                if is_second_try and error.errno not in self._send_errors:
                    self._send_errors.add(error.errno)
                    host = route.remote[0]
                    logger.warning("Cannot send to %s for now: %s.", host, error.strerror)
