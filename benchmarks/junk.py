"""What junk costs a live receiver that has a key: processor time for each datagram.

The junk comes at 520 datagrams a second, which is 500 kbit/s of short ones. The peer is a bare
asyncio server that throws each datagram away. This needs Linux, for a process's exact time.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from clips import HOST, free_port, print_row

import mdstream
from mdstream.protection.crc import with_crc32

EACH_S, SECONDS, START_UP_S = 520, 4, 2.5
BARE_SERVER = """
import asyncio, sys
async def serve():
    address = sys.argv[1], int(sys.argv[2])
    await asyncio.get_running_loop().create_datagram_endpoint(asyncio.DatagramProtocol, address)
    await asyncio.sleep(60)
asyncio.run(serve())
"""


def under_another_key(size_bytes: int) -> bytes:
    """A true packet with a channel code, which fails only when it is authenticated."""
    code = mdstream.ChannelCode.parse("rcpc:2/3")
    protection = mdstream.Protection(channel_code=code, packet_size=size_bytes, key=os.urandom(32))
    with mdstream.open_source("scene", mdstream.SourceOptions(frames=16)) as source:
        return next(mdstream.packetize(source, settings=mdstream.Settings(protection=protection)))[
            1
        ]


def kinds() -> dict[str, Callable[[], bytes]]:
    forged = under_another_key(1200)
    return {
        "random bytes": lambda: os.urandom(120),
        "RTP of the channel-coded type": lambda: b"\x80\x7f" + os.urandom(118),
        "the same, of 1,200 bytes": lambda: b"\x80\x7f" + os.urandom(1198),
        "a good CRC, and a false seal": lambda: with_crc32(
            b"\x80\x60" + os.urandom(10) + b"\x82" + os.urandom(103)
        ),
        "RTCP with a false seal": lambda: b"\x81\xcc" + os.urandom(118),
        "1,200 bytes, well coded, under another key": lambda: forged,
        "the same head, on a random body": lambda: forged[:200] + os.urandom(len(forged) - 200),
    }


def processor_s(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(each.read_text().split()[0]) for each in threads) / 1e9


def cost_us(command: list[str], port: int, make: Callable[[], bytes]) -> float:
    count = EACH_S * SECONDS
    with (
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as process,
        socket.socket(type=socket.SOCK_DGRAM) as source,
    ):
        try:
            time.sleep(START_UP_S)
            before_s, start_s = processor_s(process.pid), time.monotonic()
            for number in range(count):
                time.sleep(max(start_s + number / EACH_S - time.monotonic(), 0))
                source.sendto(make(), (HOST, port))
            time.sleep(0.1)
            return 1e6 * (processor_s(process.pid) - before_s) / count
        finally:
            process.kill()


def main() -> None:
    with TemporaryDirectory() as folder:
        program, key, port = [sys.executable, "-m", "mdstream"], f"{folder}/key", free_port()
        subprocess.run([*program, "keygen", key], check=True, capture_output=True)
        receiver = [*program, "receive", f"{HOST}:{port}", "--key-file", key]
        bare = [sys.executable, "-c", BARE_SERVER, HOST, str(port)]
        print_row("junk", "µs each", "over a bare server's")
        for name, make in kinds().items():
            ours_us = cost_us(receiver, port, make)
            print_row(name, f"{ours_us:.0f}", ours_us / cost_us(bare, port, make))


if __name__ == "__main__":
    main()
