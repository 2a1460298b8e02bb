"""The live receiver: reads UDP, decodes beside the event loop, and plays on time."""

import asyncio
import logging
import math
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from mdstream.codec.model.gof import MoreWanted
from mdstream.errors import UsageError
from mdstream.options import Decoding
from mdstream.session.ends.receiver import POLL_S, ReceiverSession
from mdstream.session.receiving.calling import Call
from mdstream.session.receiving.decode_job import DecodeResult
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.session.receiving.return_routes import ReturnRoutes
from mdstream.transport.address import Address, is_multicast
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.host_memory import memory_at_hand_bytes
from mdstream.transport.sockets import Route, host_drops, open_listener, open_sender, size_buffer

_CALL_HINT = "; to call a sender there, add --call"
_ENOUGH_BUFFER_S = 0.1

logger = logging.getLogger(__name__)


class Receiver(Endpoint):
    """Each address is one path. `session.decoding` may be changed while it runs."""

    def __init__(
        self,
        addresses: Sequence[Address],
        decoding: Decoding | None = None,
        key: bytes | None = None,
        interface: str | None = None,
        idle_timeout_s: float | None = None,
        calls: bool = False,
    ) -> None:
        """If it `calls`, each address is one at which a sender listens."""
        super().__init__()
        if idle_timeout_s is not None and not 0 < idle_timeout_s < math.inf:
            raise UsageError(f"--idle-timeout is {idle_timeout_s:g}; it must be above 0")
        self._calls: list[tuple[Call, Route]] = []
        with self._opening():
            for address in addresses:
                if calls:
                    self._open_call(address, key)
                else:
                    self._sockets.append(open_listener(address, interface, hint=_CALL_HINT))
        self.addresses = [
            address if calls else Address(address.host, opened.getsockname()[1])
            for address, opened in zip(addresses, self._sockets, strict=True)
        ]
        self.session = ReceiverSession(decoding, key, memory_bytes=memory_at_hand_bytes())
        self._idle_timeout_s = idle_timeout_s or math.inf
        self._routes = ReturnRoutes[tuple[int, Route]]()
        self._on_event: Callable[[Event], None] = lambda _: None
        self._executor = ThreadPoolExecutor(1, "decoder")
        self._host_drops = 0
        self._buffered_bps = 0.0
        self._finishing = False
        self._announced: int | None = None

    async def run(
        self, on_event: Callable[[Event], None], stop: asyncio.Event | None = None
    ) -> None:
        """Until the idle timeout or `stop`, and then all that has arrived is played at once.

        `on_event` gets each GOF's row and then its frames, on the loop, so it must not block.
        """
        self._on_event = on_event
        self.session.listen_from(asyncio.get_running_loop().time())
        with self._serving() as done, self._executor:
            waiting = asyncio.create_task((stop or asyncio.Event()).wait())
            waiting.add_done_callback(lambda _: self._wake(self._wind_down))
            self._wake()
            try:
                await done
            finally:
                waiting.cancel()
                for index, (call, route) in enumerate(self._calls):
                    for datagram in call.hang_up():
                        self._send(index, datagram, route)

    def _open_call(self, address: Address, key: bytes | None) -> None:
        opened, sender = open_sender(address)
        self._sockets.append(opened)
        if is_multicast(sender):
            raise UsageError(f"{address} is a multicast group, which is joined and not called")
        size_buffer(opened, socket.SO_RCVBUF, 0)
        self._calls.append((Call(str(address), key), Route(sender)))

    def _wind_down(self) -> None:
        self._finishing = True
        self.session.finish(asyncio.get_running_loop().time())

    def _handle(self, index: int, datagram: bytes, route: Route, now_s: float) -> bool:
        if self._calls:
            call, sender = self._calls[index]
            if route.remote[:2] != sender.remote[:2]:
                return False
            if call.receive(datagram, now_s):
                return True
        drops = self.session.dropped
        rejected = drops.rejected
        if not self._finishing and self.session.receive(datagram, now_s):
            self._routes.heard((index, route), len(datagram), now_s)
        return drops.rejected == rejected

    def _step(self, now_s: float) -> float:
        session = self.session
        idle_s = math.inf if session.heard_s is None else session.heard_s + self._idle_timeout_s
        if now_s >= idle_s and not self._finishing:
            self._wind_down()
        if session.stream and session.stream.ssrc != self._announced:
            self._announced, video = session.stream.ssrc, session.stream.info.video
            logger.info(
                "Receiving stream %08x: %dx%d at %.4g frames/s.",
                *(session.stream.ssrc, video.width, video.height, video.fps),
            )
        for event in session.play(now_s, self._unix_offset_s()):
            self._on_event(event)
            if not isinstance(event, PlayedFrame):
                self._fit_buffers(event.rate_bps)
        if job := session.next_job(now_s):
            self._count_host_drops(now_s)
            running = asyncio.get_running_loop().run_in_executor(self._executor, job.run)
            running.add_done_callback(self._decoded)
        for report in session.feedback(now_s):
            for index, route in self._routes.take(len(report)):
                self._send(index, report, route)
        if self._finishing and session.ended:
            self._finish()
        poll_s = now_s + POLL_S if session.stream else math.inf
        idle_s = math.inf if self._finishing else idle_s
        return min(session.next_wake_s(), poll_s, idle_s, self._call(now_s))

    def _call(self, now_s: float) -> float:
        """Gives when the next call is due."""
        for index, (call, route) in enumerate(self._calls):
            if datagram := call.poll(now_s):
                self._send(index, datagram, route)
                if not call.is_accepted:  # What was sent before now was never lost on its way here.
                    self.session.listen_from(now_s)
        return min((call.next_s for call, _ in self._calls), default=math.inf)

    def _decoded(self, running: asyncio.Future[DecodeResult | MoreWanted]) -> None:
        self._wake(lambda: self.session.decoded(running.result(), running.get_loop().time()))

    def _count_host_drops(self, now_s: float) -> None:
        before, self._host_drops = self._host_drops, sum(map(host_drops, self._sockets))
        if self._host_drops > before:
            self.session.note_host_drops(self._host_drops - before, now_s)

    def _fit_buffers(self, rate_bps: float) -> None:
        if rate_bps <= self._buffered_bps:
            return
        self._buffered_bps = 2 * rate_bps
        granted_s = [size_buffer(each, socket.SO_RCVBUF, rate_bps) for each in self._sockets]
        if min(granted_s, default=math.inf) < _ENOUGH_BUFFER_S:
            message = "The socket holds only %.0f ms of this stream; raise net.core.rmem_max."
            logger.warning(message, 1000 * min(granted_s))
