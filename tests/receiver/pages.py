"""What the viewer's tests share: a page's end of the socket, and something to send it."""

import json
import struct
from contextlib import asynccontextmanager
from dataclasses import replace

import aiohttp

from mdstream.storage.logs.rows import ReceiverRow

ROW = ReceiverRow(
    time_s=0.0,
    ssrc=1,
    gof=7,
    first_frame=112,
    frames=16,
    duration_s=0.5,
    packets=10,
    packets_received=7,
    packets_repaired=2,
    packets_lost=3,
    packet_states="aarraadlaa",
    wire_bytes=8400,
    rate_bps=1.5e6,
    sent_bytes=(100,) * 4,
    decoded_bytes=(100, 0, 25, 100),
    descriptions_received=3,
    segments_failed=0,
    roots_recovered=9,
    host_drops=0,
    dropped={},
    recovered_descriptions=(2,),
    jitter_s=0.0,
    buffer_s=0.3,
    delay_s=None,
    decode_s=0.01,
    late=False,
)


def row(**changes):
    return replace(ROW, **changes)


def split(url):
    """The origin and the token."""
    return url.split("/#")


@asynccontextmanager
async def connect(url, **changes):
    origin, token = split(url)
    request = {"origin": origin, "params": {"token": token}, "max_msg_size": 0} | changes
    async with (
        aiohttp.ClientSession() as client,
        client.ws_connect(f"{origin}/socket", **request) as socket,
    ):
        yield socket


async def receive(socket):
    """A message's fields. A picture's samples are under `planes`."""
    data = (await socket.receive(timeout=30)).data
    if isinstance(data, str):
        return json.loads(data)
    end = 4 + struct.unpack_from(">I", data)[0]
    return json.loads(data[4:end]) | {"planes": data[end:]}


async def next_of(socket, kind, wanted=lambda _: True):
    for _ in range(500):
        message = await receive(socket)
        if message["kind"] == kind and wanted(message):
            return message
    raise AssertionError(f"no such {kind} came")
