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
    OutputOption,
    StatsOption,
    ViewAddressOption,
    load_key,
    option,
)
from mdstream.cli.status import say, show_status
from mdstream.media.paths import refuse_overwrite
from mdstream.media.sink import check_sink_path
from mdstream.options import Decoding
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.storage.logs.bundles import Bundler
from mdstream.storage.logs.totals import ReceiverTotals
from mdstream.transport.address import Address, parse_address
from mdstream.transport.live_receiver import Receiver
from mdstream.transport.log_file import LogFile
from mdstream.transport.signals import stop_on_signals

from .output import Output
from .status import status_line


async def _play(
    receiver: Receiver, on_event: Callable[[Event], None], page: Address | None, browser: bool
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
        say(f"Listening on {', '.join(map(str, receiver.addresses))}.")

        def on_any(event: Event) -> None:
            on_event(event)
            if viewer and isinstance(event, PlayedFrame):
                viewer.show(event.video, [event.frame])
            elif viewer and not isinstance(event, PlayedFrame):
                viewer.report(event)

        await receiver.run(on_any, stop)
    return stop.is_set()


def command(
    addresses: Annotated[
        list[str], Argument(metavar="[HOST]:PORT...", help="Where to listen. Each is one path.")
    ],
    *,
    output: OutputOption = None,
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
    listening = [parse_address(each, listen=True) for each in addresses]
    page = (
        parse_address(view_address or "127.0.0.1:0", listen=True) if view or view_address else None
    )
    refuse_overwrite([key_file], [output, stats])
    if output:
        check_sink_path(output)
    totals, bundler = ReceiverTotals(), Bundler()
    with ExitStack() as stack:
        receiver = Receiver(listening, decoding, load_key(key_file), interface, idle_timeout)
        stack.enter_context(receiver)
        log = stack.enter_context(closing(LogFile(stats, "receiver"))) if stats else None
        writing = (
            stack.enter_context(closing(Output(output, is_optional=bool(page)))) if output else None
        )

        def on_event(event: Event) -> None:
            if isinstance(event, PlayedFrame):
                if writing:
                    writing.add(event, receiver.session.is_ending)
                return
            totals.add(event)
            for bundle in bundler.add(event):
                show_status(status_line(bundle))
            if log:
                log.add(event)

        gc.freeze()  # Searching all that was imported for garbage would stall a frame or two.
        was_stopped = asyncio.run(_play(receiver, on_event, page, not no_browser))
        if writing:
            writing.is_hurried = was_stopped
    totals.dropped = receiver.session.dropped
    say(f"Received {totals}.")
