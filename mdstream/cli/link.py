"""`mdstream link`."""

import asyncio
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Argument

from mdstream.cli.groups import InterfaceOption, LossyLink, option
from mdstream.cli.status import say, show_status
from mdstream.link.channel import Counters, Link
from mdstream.link.profile import Profile
from mdstream.media.paths import refuse_overwrite, replacing
from mdstream.transport.address import SocketAddress, parse_address
from mdstream.transport.relay import Relay
from mdstream.transport.signals import stop_on_signals
from mdstream.transport.threads import BackgroundWriter, going_on_without

_STATUS_EVERY_S = 0.5
_MAX_BACKLOG_PACKETS = 50_000


def _describe(counters: Counters) -> str:
    return (
        f"{counters.sent} in, {counters.lost} lost, {counters.overflowed} over the limit,"
        f"{f' {counters.policed} policed,' * bool(counters.policed)}"
        f" {counters.damaged} damaged, {counters.delivered} out"
    )


def _link(profile: Profile, seed: int | None) -> Link:
    if not any(each.kind == "stream" for side in profile.sides for each in side.traffic):
        return Link(profile, seed)
    from mdstream.lab.virtual.other_stream import OtherStream  # It brings the whole codec.

    return Link(profile, seed, OtherStream)


async def _relay(relay: Relay, greeting: str) -> None:
    with stop_on_signals() as stop:
        running = asyncio.create_task(relay.run(stop))
        say(greeting)
        while not (await asyncio.wait([running], timeout=_STATUS_EVERY_S))[0]:
            show_status(_describe(relay.link.forward.counters))
        await running


def _record(relay: Relay, path: Path, stack: ExitStack) -> None:
    from mdstream.link.capture import CaptureWriter

    capture = CaptureWriter(replacing(path))
    writer = BackgroundWriter[tuple[bytes, SocketAddress, SocketAddress, float]](
        lambda delivery: capture.write(*delivery),
        capture.close,
        _MAX_BACKLOG_PACKETS,
        going_on_without,
    )
    stack.enter_context(closing(writer))

    def on_delivery(data: bytes, source: SocketAddress, target: SocketAddress) -> None:
        writer.put((data, source, target, time.time()))

    relay.on_delivery = on_delivery


def command(
    listen: Annotated[str, Argument(metavar="[HOST]:PORT", help="Where to listen.")],
    target: Annotated[str, Argument(metavar="HOST:PORT", help="Where to pass datagrams on to.")],
    *,
    pcap: Annotated[Path | None, option("FILE", "Capture what leaves the link.")] = None,
    interface: InterfaceOption = None,
    lossy: LossyLink,
) -> None:
    """Relay any UDP traffic through an emulated link, both ways, until Ctrl-C."""
    addresses = parse_address(listen, listen=True), parse_address(target)
    refuse_overwrite([lossy.link.profile, lossy.link.trace], [pcap])
    emulated = _link(lossy.load(), lossy.link.seed)
    with ExitStack() as stack:
        relay = stack.enter_context(Relay(*addresses, emulated, interface))
        if pcap:
            _record(relay, pcap, stack)
        route = f"{relay.address} to {addresses[1]}"
        asyncio.run(
            _relay(relay, f"Relaying {route}: {emulated.profile.name}, seed {emulated.seed}.")
        )
    say(f"Forward: {_describe(emulated.forward.counters)}.")
    say(f"Reverse: {_describe(emulated.reverse.counters)}.")
