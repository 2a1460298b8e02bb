"""What the three processes do: the live endpoints, with a line for orders and reports.

Every order is a take. One with a new number ends the running take, and any other changes it.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeAlias

from mdstream.errors import UsageError
from mdstream.lab.rivals.paths import has_way_back
from mdstream.lab.virtual.other_stream import OtherStream
from mdstream.link.channel import path_links
from mdstream.media.sound.samples import Samples
from mdstream.media.sources.sound_input import choose_sound
from mdstream.media.sources.source import open_for_streaming
from mdstream.options import Rate
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.transport.address import Address
from mdstream.transport.live_receiver import Receiver
from mdstream.transport.live_sender import Sender
from mdstream.transport.relay import Relay
from mdstream.video import Frame

from .feed import Feed
from .processes import Line, Orders
from .takes import Plan, Take

_FREE_PORT = Address("127.0.0.1", 0)
_PORTS_LINGER_S = 2.0
"""An old take's ports stay open until its sender has stopped, which would else warn of them."""
_WATCH_EVERY_S = 0.01
_WORTH_REPORTING_S = 0.02

_Running: TypeAlias = tuple[Coroutine[Any, Any, object], Callable[[Take], None]]
"""A take's work, and what changes it."""


@dataclass(frozen=True)
class SourceFrame:
    number: int
    frame: Frame


@dataclass(frozen=True)
class SourceEnd:
    frame_count: int


@dataclass(frozen=True)
class Played:
    event: Event
    sound: Samples | None


@dataclass(frozen=True)
class HeldUp:
    """The host has just kept a process from running for so long."""

    duration_s: float


@dataclass(frozen=True)
class Refusal:
    """A scene cannot be sent with this source and rate."""

    cause: str


async def run_sender(plan: Plan, line: Line, orders: Orders) -> None:
    """Reports the source's format, and then each frame and each row."""
    source = await asyncio.to_thread(open_for_streaming, plan.source, plan.source_options)
    fps = float(source.format.fps)
    most = max(1, round(plan.duration_s * fps)) if plan.duration_s else None
    sound = await asyncio.to_thread(choose_sound, plan.audio, source, plan.source_options)
    feed = Feed(islice(source, most), fps, sound)

    def start(take: Take, stack: ExitStack) -> _Running:
        sender = stack.enter_context(
            Sender(source.format, take.addresses, take.settings, sound=feed.sound())
        )
        session = sender.session
        # The other pane gets the most that sound may leave to our picture.
        sound_bps = session.clean_sound_bps if has_way_back(take.profiles) else session.sound_bps
        rate = Rate(take.settings.rate.bps(source.format) - sound_bps)
        line.send(replace(take, settings=replace(take.settings, rate=rate)))
        sender.on_row = line.send
        session.on_frame = lambda number, frame: line.send(
            SourceFrame(number, frame) if frame else SourceEnd(number)
        )
        # A stored source plays as a camera that has already taken one GOF, for an earlier picture.
        is_early = source.pace == "stored" and not take.settings.predicts
        head_start_s = (session.gof_s - 1 / fps) * is_early
        running = sender.run(feed.frames(), source.pace, head_start_s=head_start_s)
        return running, lambda new: session.change(new.settings)

    with source:
        line.send(source.format)
        await _run_takes(start, line, orders)


async def run_link(plan: Plan, line: Line, orders: Orders) -> None:
    def start(take: Take, stack: ExitStack) -> _Running:
        paths = zip(take.addresses, path_links(take.profiles, plan.seed, OtherStream), strict=True)
        relays = [stack.enter_context(Relay(_FREE_PORT, *each)) for each in paths]
        line.send(replace(take, addresses=tuple(each.address for each in relays)))

        async def relay_all() -> None:
            await asyncio.gather(*(each.run(asyncio.Event()) for each in relays))

        def change(new: Take) -> None:
            for relay, profile in zip(relays, new.profiles, strict=True):
                if profile != relay.link.profile:  # Setting a profile starts its phases again.
                    relay.set_profile(profile)

        return relay_all(), change

    await _run_takes(start, line, orders)


async def run_receiver(plan: Plan, line: Line, orders: Orders) -> None:
    """Reports all that it plays."""

    def start(take: Take, stack: ExitStack) -> _Running:
        addresses, key = [_FREE_PORT] * len(take.profiles), take.settings.protection.key
        receiver = stack.enter_context(Receiver(addresses, take.decoding, key))
        session = receiver.session
        line.send(replace(take, addresses=tuple(receiver.addresses)))

        def change(new: Take) -> None:
            session.decoding, session.lose = new.decoding, new.lose

        def report(event: Event) -> None:
            line.send(
                Played(event, session.sound.take(event) if isinstance(event, PlayedFrame) else None)
            )

        change(take)
        return receiver.run(report), change

    await _run_takes(start, line, orders)


async def _run_takes(
    start: Callable[[Take, ExitStack], _Running], line: Line, orders: Orders
) -> None:
    watching = asyncio.create_task(_watch_the_host(line))
    take: Take = await orders.get()
    try:
        while True:
            with ExitStack() as stack:
                try:
                    work, change = start(take, stack)
                except UsageError as error:
                    if not take.number:
                        raise
                    line.send(Refusal(str(error)))
                    work, change = asyncio.sleep(0), lambda _: None
                take = await _until_next_take(take, work, change, orders)
                asyncio.get_running_loop().call_later(_PORTS_LINGER_S, stack.pop_all().close)
    finally:
        watching.cancel()


async def _until_next_take(
    take: Take, work: Coroutine[Any, Any, object], change: Callable[[Take], None], orders: Orders
) -> Take:
    async def obey() -> Take:
        while (order := await orders.get()).number == take.number:
            change(order)
        next_take: Take = order
        return next_take

    working, obeying = asyncio.create_task(work), asyncio.create_task(obey())
    await asyncio.wait([working, obeying], return_when=asyncio.FIRST_COMPLETED)
    if working.done():
        working.result()
    next_take = await obeying
    working.cancel()
    await asyncio.wait([working])
    return next_take


async def _watch_the_host(line: Line) -> None:
    clock = asyncio.get_running_loop().time
    while True:
        due_s = clock() + _WATCH_EVERY_S
        await asyncio.sleep(_WATCH_EVERY_S)
        if (late_s := clock() - due_s) > _WORTH_REPORTING_S:
            line.send(HeldUp(late_s))
