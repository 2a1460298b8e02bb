"""The emulator's token bucket, queues and TCP, beside Linux's own. It needs `tc` and `unshare`.

It runs in a network namespace of its own. One TUN device has the qdisc, and this program adds the
delay. The same datagrams go through Linux and through the model, alone or beside a Reno flow.
"""

import fcntl
import heapq
import os
import random
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from statistics import fmean, quantiles
from typing import NamedTuple

from clips import print_row

from mdstream.link.bottleneck import IP_AND_UDP_HEADER_BYTES
from mdstream.link.channel import Link, Passage
from mdstream.link.profile import load_link

BUCKET = "tbf rate 2mbit burst 4k"
CASES = (
    # tbf's own queue or a child, our datagrams' mean rate, whether TCP runs too, and seconds.
    ("latency 50ms", "", 2.2e6, False, 10),
    ("limit 4k", "", 2.2e6, False, 10),
    ("limit 4k", "bfifo limit 60k", 2.2e6, False, 10),
    ("limit 4k", "pfifo limit 10", 2.2e6, False, 10),
    ("limit 75k", "", 0.5e6, True, 60),
    ("limit 15k", "", 0.5e6, True, 60),
)
ONE_WAY_S = 0.05
NEAR, FAR = "10.9.0.1", "10.9.0.2"
_TUNSETIFF, _TUN_WITHOUT_HEADER, _IP = 0x400454CA, 0x1001, 0x0800
_MARK = b"\x4fmd"

Schedule = list[tuple[float, int]]


class Outcome(NamedTuple):
    waits_s: list[float]
    """Of each of our datagrams that came through."""
    tcp_bytes: int


def schedule(rate_bps: float, seconds: float) -> Schedule:
    """The time and the size of each IP packet, in a Poisson stream."""
    draws, time_s, packets = random.Random(1), 0.0, []
    while (time_s := time_s + draws.expovariate(rate_bps / 8 / 700)) < seconds:
        packets.append((time_s, draws.randint(200, 1200)))
    return packets


def in_the_model(qdiscs: str, packets: Schedule, has_tcp: bool) -> Outcome:
    link = Link(load_link(netem=f"delay {ONE_WAY_S}s {qdiscs}", traffic="tcp" * has_tcp), 1)
    ours, others = list[Passage](), list[Passage]()
    link.forward.on_passage = lambda data, each: (ours if data else others).append(each)
    for time_s, size in packets:
        link.forward.send(bytes(size - IP_AND_UDP_HEADER_BYTES), time_s)
    waits_s = [each.queue_s for each in ours if each.fate == "arrived"]
    return Outcome(waits_s, sum(each.size_bytes for each in others if each.fate == "arrived"))


def open_tun(name: str, stack: ExitStack) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR)
    stack.callback(os.close, device)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH", name.encode(), _TUN_WITHOUT_HEADER))
    subprocess.run(["ip", "link", "set", name, "up"], check=True)
    return device


def start_tcp(stack: ExitStack) -> int:
    """A Reno flow to FAR, which is this host once the addresses are swapped. Gives its port."""
    server = stack.enter_context(socket.create_server((NEAR, 0)))
    client, port = stack.enter_context(socket.socket()), server.getsockname()[1]
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")

    def upload() -> None:
        with suppress(OSError):
            client.connect((FAR, port))
            while True:
                client.sendall(bytes(1 << 16))

    def drain() -> None:
        with suppress(OSError), server.accept()[0] as connection:
            while connection.recv(1 << 16):
                pass

    for work in (upload, drain):
        threading.Thread(target=work, daemon=True).start()
    stack.callback(client.shutdown, socket.SHUT_RDWR)
    return int(port)


def in_linux(root: str, child: str, packets: Schedule, has_tcp: bool) -> Outcome:
    with ExitStack() as stack:
        host, neck = open_tun("host", stack), open_tun("neck", stack)
        commands = [
            f"ip address add {NEAR}/24 dev host",
            f"tc qdisc add dev neck root handle 1: {root}",
        ]
        for command in commands + [f"tc qdisc add dev neck parent 1:1 {child}"] * bool(child):
            subprocess.run(command.split(), check=True)
        entrance = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        entrance.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
        return relay(host, neck, entrance, packets, start_tcp(stack) if has_tcp else 0)


def relay(host: int, neck: int, entrance: socket.socket, packets: Schedule, port: int) -> Outcome:
    start_s, unsent, end_s = time.monotonic(), packets[::-1], packets[-1][0]
    delayed: list[tuple[float, bytes]] = []
    waits_s, tcp_bytes = [], 0

    def enter(packet: bytes) -> None:
        with suppress(OSError):  # The queue is full.
            entrance.sendto(packet, ("neck", _IP))

    while (now_s := time.monotonic() - start_s) < end_s + 1:
        while unsent and unsent[-1][0] <= now_s:
            enter((_MARK + struct.pack("d", now_s)).ljust(unsent.pop()[1], b"\0"))
        while delayed and delayed[0][0] <= now_s:
            os.write(host, heapq.heappop(delayed)[1])
        next_s = min(end_s + 1, *(each[0] for each in unsent[-1:] + delayed[:1]), now_s + 0.1)
        for device in select.select([host, neck], [], [], max(next_s - now_s, 0))[0]:
            packet, now_s = os.read(device, 2000), time.monotonic() - start_s
            if packet.startswith(_MARK):
                waits_s.append(now_s - struct.unpack_from("d", packet, len(_MARK))[0])
            elif packet[0] != 0x45:
                continue
            elif device == host and int.from_bytes(packet[22:24]) == port:
                enter(packet)
            else:  # Swapping the two addresses leaves the checksums right.
                tcp_bytes += len(packet) * (device == neck and now_s < end_s)
                swapped = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
                heapq.heappush(delayed, (now_s + ONE_WAY_S, swapped))
    return Outcome(waits_s, tcp_bytes)


def main() -> None:
    print_row("qdiscs", "in", "lost, %", "mean wait, ms", "95% within", "TCP, kbit/s")
    for limit, child, rate_bps, has_tcp, seconds in CASES:
        root, packets = f"{BUCKET} {limit}", schedule(rate_bps, seconds)
        outcomes = {
            "Linux": in_linux(root, child, packets, has_tcp),
            "the model": in_the_model(f"{root} {child}", packets, has_tcp),
        }
        for name, (waits_s, tcp_bytes) in outcomes.items():
            print_row(
                f"{child or limit}{', beside TCP' * has_tcp}",
                name,
                100 * (1 - len(waits_s) / len(packets)),
                1000 * fmean(waits_s),
                1000 * quantiles(waits_s, n=20)[-1],
                f"{tcp_bytes / 125 / seconds:.0f}" * has_tcp,
            )


if __name__ == "__main__":
    if sys.argv[1:] == ["--inside"]:
        main()
    else:
        os.execvp("unshare", ["unshare", "-rn", sys.executable, __file__, "--inside"])
