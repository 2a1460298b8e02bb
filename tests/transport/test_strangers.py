"""What a live end does for hosts that are not its peer."""

import asyncio
import math
import socket
from contextlib import suppress

import pytest

import mdstream
from mdstream.options import Protection, Settings
from mdstream.transport.address import Address
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.live_sender import Sender
from mdstream.transport.sockets import open_listener
from tests.session.rig import VIDEO, Rig

ANY_PORT = Address("127.0.0.1", 0)


def bytes_waiting(opened):
    total = 0
    with suppress(BlockingIOError):
        for _ in range(1000):
            total += len(opened.recv(2000))
    return total


async def test_a_repeated_packet_draws_at_most_three_times_its_bytes():
    sent = [data for _, _, data in Rig().run(0.3).sent]
    probe = min(sent, key=len)
    with open_listener(ANY_PORT) as sender, open_listener(ANY_PORT) as stranger:
        async with mdstream.receive("127.0.0.1:0") as stream:
            for data in sent:
                sender.sendto(data, target := ("127.0.0.1", stream.ports[0]))
            for _ in range(10):
                stranger.sendto(probe, target)
                await asyncio.sleep(0.05)
        assert len(probe) == 22 and bytes_waiting(sender) > 1000
        assert 0 < bytes_waiting(stranger) <= 3 * 10 * len(probe)


@pytest.mark.parametrize(
    ("targets", "key", "warnings"),
    [(["", ""], None, 1), ([""], bytes(32), 0), (["127.0.0.1"], None, 0)],
)
def test_a_sender_that_serves_anyone_says_so_once(targets, key, warnings, caplog):
    addresses = [Address(host, 9 * bool(host)) for host in targets]
    with Sender(VIDEO, addresses, Settings(protection=Protection(key=key))):
        assert caplog.text.count("--key-file") == warnings


async def test_a_flood_is_read_in_batches_and_a_socket_is_watched_again_after_it():
    class Counting(Endpoint):
        def _handle(self, index, datagram, route, now_s):
            handled.append(datagram)
            return datagram != b"junk"

        def _step(self, now_s):
            watched.append(self._is_watching)
            return math.inf

    async def feed(datagram):
        watched.clear()
        wanted = len(handled) + 60
        for _ in range(60):
            source.sendto(datagram, listener.getsockname())
            await asyncio.sleep(0)
        async with asyncio.timeout(10):
            while len(handled) < wanted or not endpoint._is_watching:
                await asyncio.sleep(0.01)
        return all(watched)

    handled, watched = [], []
    with Counting() as endpoint, socket.socket(type=socket.SOCK_DGRAM) as source:
        endpoint._sockets.append(listener := open_listener(ANY_PORT))
        with endpoint._serving():
            assert [await feed(each) for each in (b"true", b"junk", b"true")] == [True, False, True]
