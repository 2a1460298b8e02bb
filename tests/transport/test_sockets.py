import asyncio
import logging
import math
import socket
import sys
import time
from pathlib import Path

import pytest

from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.media.sound.samples import Chunk, silence
from mdstream.options import Coding, Rate, Settings
from mdstream.session.gofs.sending import GofCoder
from mdstream.transport.address import Address, parse_address
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.live_sender import Sender
from mdstream.transport.log_file import LogFile
from mdstream.transport.relay import Relay
from mdstream.transport.sockets import host_drops, open_listener
from tests.session.field import Heard, sent
from tests.videos import scene

ANY_PORT = Address("127.0.0.1", 0)


def address_of(opened):
    return Address(*opened.getsockname())


@pytest.mark.parametrize(
    "text", [":5004", "tcp://host:5004", "::1:5004", "host:0", "host:70000", "host:port"]
)
def test_a_bad_target_is_refused(text):
    with pytest.raises(UsageError):
        parse_address(text)


async def test_the_relay_carries_any_udp_both_ways_and_delays_it():
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    with (
        open_listener(ANY_PORT) as client,
        open_listener(ANY_PORT) as server,
        Relay(ANY_PORT, address_of(server), Link(load_link(netem="delay 30ms"))) as relay,
    ):
        running, started_s = asyncio.create_task(relay.run(stop)), loop.time()
        client.sendto(b"ping", ("127.0.0.1", relay.address.port))
        question, source = await asyncio.wait_for(loop.sock_recvfrom(server, 99), 10)
        server.sendto(question.upper(), source)
        assert await asyncio.wait_for(loop.sock_recv(client, 99), 10) == b"PING"
        assert loop.time() - started_s >= 0.06
        stop.set()
        await running


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts them")
def test_datagrams_that_find_the_socket_full_are_counted():
    with open_listener(ANY_PORT) as full, open_listener(ANY_PORT) as source:
        full.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        for _ in range(50):
            source.sendto(bytes(1200), full.getsockname())
        assert 40 < host_drops(full) < 50


async def test_a_slow_encoder_lowers_its_effort_says_so_and_skips_rather_than_lag(
    monkeypatch, caplog
):
    encode = GofCoder.encode
    monkeypatch.setattr(GofCoder, "encode", lambda *given: time.sleep(0.35) or encode(*given))
    video, frames = scene(32, 32)
    rows = []
    with (
        caplog.at_level(logging.WARNING, "mdstream"),
        open_listener(ANY_PORT) as target,
        Sender(
            video, [address_of(target)], Settings(coding=Coding(gof=4, descriptions=1))
        ) as sender,
    ):
        sender.on_row = rows.append
        await sender.run(frames * 5)
    assert "search effort is now" in caplog.text
    assert [row.effort for row in rows if row.packets][-1] < MAX_EFFORT
    assert sum(not row.packets for row in rows) > 5
    assert sum(row.frames for row in rows) == 80


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's socket options")


@linux_only
@pytest.mark.parametrize("host", ["", "0.0.0.0"])
async def test_an_answer_leaves_from_the_address_that_was_called(host):
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    with (
        open_listener(ANY_PORT) as client,
        open_listener(ANY_PORT) as server,
        Relay(Address(host, 0), address_of(server), Link(load_link())) as relay,
    ):
        running = asyncio.create_task(relay.run(stop))
        client.sendto(b"ping", called := ("127.0.0.2", relay.address.port))
        server.sendto(*await asyncio.wait_for(loop.sock_recvfrom(server, 99), 10))
        assert await asyncio.wait_for(loop.sock_recvfrom(client, 99), 10) == (b"ping", called)
        stop.set()
        await running


@linux_only
async def test_datagrams_that_lay_unread_are_all_handled_first_and_keep_their_times():
    steps, arrivals_s = [], []

    class Paused(Endpoint):
        def _handle(self, index, datagram, route, now_s):
            arrivals_s.append(now_s)
            return True

        def _step(self, now_s):
            steps.append((now_s, len(arrivals_s)))
            self._finish()
            return math.inf

    with Paused() as endpoint, open_listener(ANY_PORT) as source:
        endpoint._sockets.append(listener := open_listener(ANY_PORT))
        with endpoint._serving() as done:
            time.sleep(0.05)  # Linux starts to stamp packets a moment after it is asked to.
            for _ in range(150):
                source.sendto(b"x", listener.getsockname())
            time.sleep(0.3)
            await done
    assert steps[0][1] == 150
    assert steps[0][0] - arrivals_s[-1] >= 0.29


async def test_a_clock_that_is_set_while_sending_is_followed(monkeypatch):
    video, frames = scene(32, 32)
    with (
        open_listener(ANY_PORT) as target,
        Sender(video, [address_of(target)], Settings(Rate(bpp=4))) as sender,
    ):
        true_time = time.time
        sender.session.on_frame = lambda *_: monkeypatch.setattr(
            time, "time", lambda: true_time() + 3600
        )
        await sender.run(frames[:4])
    expected_s = true_time() + 3600 - asyncio.get_running_loop().time()
    assert sender.session._source.unix_offset_s == pytest.approx(expected_s, abs=1)


@linux_only
def test_a_log_that_cannot_be_written_is_reported_and_stops_nothing(caplog):
    log = LogFile(Path("/dev/full"), "receiver")
    log._writer._thread.join(10)
    log.add(Heard(sent(1)).rows[0])
    assert "going on without it" in caplog.text
    with pytest.raises(UsageError, match="/dev/full"):
        log.close()


async def test_sound_that_was_not_declared_takes_its_share_of_the_rate_when_it_comes():
    class LateSound(list):
        timing, is_declared = "source", False

    video, frames = scene(32, 32)
    sound = LateSound([Chunk(silence(4800), 0.1)])
    with (
        open_listener(ANY_PORT) as target,
        Sender(video, [address_of(target)], Settings(Rate(5e5)), sound=sound) as sender,
    ):
        assert not sender.session.sound_bps
        await sender.run(frames)
    assert sender.session.sound_bps == 101_600


async def test_a_relays_other_traffic_runs_on_while_ours_is_silent():
    link = Link(load_link(netem="rate 1mbit", traffic="udp rate 500kbit"), 1)
    stop, others = asyncio.Event(), []
    link.forward.on_passage = lambda *_: others.append(None) or (len(others) > 9 and stop.set())
    with (
        socket.socket(type=socket.SOCK_DGRAM) as end,
        socket.socket(type=socket.SOCK_DGRAM) as far,
    ):
        far.bind(("127.0.0.1", 0))
        with Relay(Address("127.0.0.1", 0), Address(*far.getsockname()), link) as relay:
            end.sendto(b"one", ("127.0.0.1", relay.address.port))
            await asyncio.wait_for(relay.run(stop), 10)
    assert link.forward.counters.sent == 1
