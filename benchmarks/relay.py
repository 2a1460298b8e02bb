"""100 Mbit/s of 1,200-byte datagrams through `mdstream link`: its loss, delay and load (Linux)."""

import contextlib
import socket
import struct
import time
from pathlib import Path
from statistics import median

from live import free_address, start, stop

from mdstream.transport.address import Address, parse_address
from mdstream.transport.sockets import open_listener

PACKETS_PER_S = 100e6 / 8 / 1200
SECONDS = 10
DELAY_S = 0.02


def processor_s(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / 100


def main() -> None:
    with (
        open_listener(Address("127.0.0.1", 0), rate_bps=100e6) as sink,
        socket.socket(type=socket.SOCK_DGRAM) as source,
    ):
        near = parse_address(free_address())
        relay = start(
            [
                "link",
                str(near),
                f"127.0.0.1:{sink.getsockname()[1]}",
                "--netem",
                f"delay {DELAY_S}s",
            ]
        )
        try:
            time.sleep(2)
            total, sent, delays_s = int(SECONDS * PACKETS_PER_S), 0, []
            used_s, started_s = processor_s(relay.pid), time.perf_counter()
            while (now_s := time.perf_counter()) < started_s + SECONDS + 0.5:
                if sent < min(total, (now_s - started_s) * PACKETS_PER_S):
                    source.sendto(struct.pack("d1192x", now_s), (near.host, near.port))
                    sent += 1
                with contextlib.suppress(BlockingIOError):
                    (sent_s,) = struct.unpack_from("d", sink.recv(2000))
                    delays_s.append(time.perf_counter() - sent_s)
            load = (processor_s(relay.pid) - used_s) / SECONDS
        finally:
            stop(relay)
    print(f"{sent} sent, {sent - len(delays_s)} lost, {load:.0%} of a core")
    over_s = median(delays_s) - DELAY_S
    print(f"median delay {1000 * over_s:.2f} ms over the {1000 * DELAY_S:.0f} set")


if __name__ == "__main__":
    main()
