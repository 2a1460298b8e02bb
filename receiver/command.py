"""`mdstream receive`."""

import asyncio
import gc
from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack, closing
from typing import Annotated

from typer import Argument, Option

from mdstream.cli.groups import (
    BrowserOption,
    InterfaceOption,
    KeyFileOption,
    StatsOption,
    ViewAddressOption,
    load_key,
    option,
)
from mdstream.cli.status import say
from mdstream.media.paths import refuse_overwrite
from mdstream.media.sound.samples import Samples
from mdstream.options import Decoding
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.storage.logs.totals import ReceiverTotals
from mdstream.transport.address import Address, parse_address
from mdstream.transport.live_receiver import Receiver
from mdstream.transport.log_file import LogFile
from mdstream.transport.signals import stop_on_signals
from mdstream.units import parse_time_s

from .output import Outputs
from .status import StatusLine

_OUTPUT_HELP = (
    "Record to .mkv, .mp4, .ts, .y4m or .yuv; - is standard output. Or feed a player at"
    " udp://HOST:PORT (MPEG-TS) or rtp://HOST:PORT (H.264). Give it once for each output."
)


async def _play(
    receiver: Receiver,
    on_event: Callable[[Event, Samples | None], None],
    greeting: str,
    page: Address | None,
    browser: bool,
) -> bool:
    """Gives whether a signal ended it."""
    async with AsyncExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        viewer = None
        if page:
            from .viewer.browser import open_browser
            from .viewer.server import Viewer

            viewer = await stack.enter_async_context(Viewer(page))
            say(f"The viewer is at {viewer.url}")
            if browser:
                open_browser(viewer.url)
        say(greeting)
        status = stack.enter_context(closing(StatusLine()))

        def on_any(event: Event) -> None:
            if isinstance(event, PlayedFrame):
                on_event(event, sound := receiver.session.sound.take(event))
                if viewer:
                    viewer.show(event.video, [event.frame], sound=sound)
            else:
                on_event(event, None)
                status.add(event)
                if viewer:
                    viewer.report(event)

        await receiver.run(on_any, stop)
    return stop.is_set()


def command(
    addresses: Annotated[
        list[str],
        Argument(
            metavar="[HOST]:PORT...", help="Where to listen, or whom to call. Each is one path."
        ),
    ],
    *,
    call: Annotated[
        bool, Option("--call", help="Call a sender that listens, as from behind a NAT.")
    ] = False,
    output: Annotated[list[str] | None, option("FILE|URL", _OUTPUT_HELP, "-o", "--output")] = None,
    segment: Annotated[str | None, option("TIME", "Start a new file this often: 10min.")] = None,
    view: Annotated[bool, Option("--view", help="Show the stream on a web page.")] = False,
    view_address: ViewAddressOption = None,
    no_browser: BrowserOption = False,
    stats: StatsOption = None,
    idle_timeout: Annotated[
        float | None, option("S", "End S seconds after a stream's last packet.")
    ] = None,
    interface: InterfaceOption = None,
    decoding: Decoding,
    key_file: KeyFileOption = None,
) -> None:
    """Receive a stream and play it in real time, until Ctrl-C or the idle timeout."""
    paths = [parse_address(each, listen=not call) for each in addresses]
    segment_s = None if segment is None else parse_time_s(segment, "--segment")
    page = (
        parse_address(view_address or "127.0.0.1:0", listen=True) if view or view_address else None
    )
    refuse_overwrite([key_file], [*(output or ()), stats])
    totals = ReceiverTotals()
    with ExitStack() as stack:
        outputs = stack.enter_context(Outputs(output or (), segment_s, interface, bool(page)))
        receiver = Receiver(paths, decoding, load_key(key_file), interface, idle_timeout, call)
        stack.enter_context(receiver)
        log = stack.enter_context(closing(LogFile(stats, "receiver"))) if stats else None
        for player in outputs.players:
            player.check_apart(() if call else receiver.addresses)
            player.write_sdp()

        def on_event(event: Event, sound: Samples | None) -> None:
            if isinstance(event, PlayedFrame):
                outputs.add(event, receiver.session.is_ending, sound)
                return
            totals.add(event)
            if log:
                log.add(event)

        gc.freeze()  # Searching all that was imported for garbage would stall a frame or two.
        greeting = (
            f"{'Calling' if call else 'Listening on'} {', '.join(map(str, receiver.addresses))}."
        )
        if asyncio.run(_play(receiver, on_event, greeting, page, not no_browser)):
            outputs.hurry()
    totals.dropped = receiver.session.dropped
    sound = receiver.session.sound
    say(f"Received {totals}{f'; {sound}' if sound.played_blocks else ''}.")
