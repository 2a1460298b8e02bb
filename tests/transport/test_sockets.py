import asyncio
import logging
import socket
import sys
import threading
import time

import pytest

from mdstream.codec.encoder import MAX_EFFORT
from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.options import Coding, Settings
from mdstream.receiver import recorder
from mdstream.session.playout import PlayedFrame
from mdstream.session.recording import Recording
from mdstream.session.sender import GofCoder
from mdstream.transport.address import Address, parse_address
from mdstream.transport.relay import Relay
from mdstream.transport.sending import Sender
from mdstream.transport.sockets import host_drops, open_listener
from tests.videos import scene

ANY_PORT = Address("127.0.0.1", 0)


def address_of(opened):
    return Address(*opened.getsockname())


@pytest.mark.parametrize("text", ["5004", "::1:5004", "host:0", "host:70000", "host:port"])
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


def test_a_stuck_disk_neither_stalls_the_receiver_nor_bends_the_timing(monkeypatch):
    stills, unstuck = [], threading.Event()
    monkeypatch.setattr(
        Recording, "write", lambda _, still: unstuck.wait(10) and stills.append(still)
    )
    monkeypatch.setattr(recorder, "_MAX_BACKLOG_BYTES", 0)
    video, frames = scene(32, 32)
    recording = recorder.Recorder("unused.y4m")
    for number in range(100):
        recording.add(PlayedFrame(frames[0], video, 1, number, frozen=False, certain=True))
    unstuck.set()
    recording.close()
    assert len(stills) < 10
    assert sum(still.count for still in stills) == 100
