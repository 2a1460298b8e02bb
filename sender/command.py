"""`mdstream send`."""

import asyncio
import dataclasses
import gc
from contextlib import ExitStack, closing
from typing import Annotated

from typer import Argument, Option

from mdstream.cli.groups import InterfaceOption, KeyFileOption, SourceArgument, StatsOption, option
from mdstream.cli.sound import AudioOption
from mdstream.cli.status import say, show_status
from mdstream.media.paths import refuse_overwrite
from mdstream.media.sources.sound_input import check_sound_name, choose_sound
from mdstream.media.sources.source import Source, open_for_streaming
from mdstream.options import Settings, SourceOptions
from mdstream.storage.logs.rows import SenderRow
from mdstream.transport.address import parse_target
from mdstream.transport.host_memory import use_small_pages
from mdstream.transport.live_sender import Sender
from mdstream.transport.log_file import LogFile
from mdstream.transport.signals import stop_on_signals
from mdstream.units import format_bitrate


@dataclasses.dataclass
class _Status:
    log: LogFile | None
    frames: int = 0
    packets: int = 0
    skipped_frames: int = 0
    rate_bps: float = 0.0

    def add(self, row: SenderRow) -> None:
        if self.log:
            self.log.add(row)
        self.frames += row.frames
        self.packets += row.packets
        self.skipped_frames += row.frames * (not row.packets)
        # One predicted frame's size says little of the rate.
        weight = 1.0 if row.mode == "gofs" else max(1 / self.frames, 1 / 30)
        self.rate_bps += weight * (row.rate_bps - self.rate_bps)
        if row.mode != "gofs" and row.first_frame % 8:
            return
        protect = "none" if row.protect is None else "{:.0%} to {:.0%}".format(*row.protect)
        loss = "no reports" if row.reported_loss is None else f"loss {row.reported_loss:.1%}"
        how = f"protect {protect}"
        if row.mode == "two-way" and row.round_trip_s is not None:
            how = f"round trip {1000 * row.round_trip_s:.0f} ms"
        show_status(
            f"frame {row.first_frame}  {format_bitrate(self.rate_bps)}  {how}  {loss}"
            f"  encoding {1000 * row.encode_s:.0f} ms at effort {row.effort}"
        )


def _greeting(sender: Sender, settings: Settings) -> str:
    video, addresses = sender.session.video, (path.address for path in sender.paths)
    targets = ", ".join(f"{'' if each.host else 'callers on '}{each}" for each in addresses)
    sound_bps = sender.session.sound_bps
    sound = f" Sound takes up to {format_bitrate(sound_bps)} of that." if sound_bps else ""
    return (
        f"Sending {video.width}x{video.height} at {float(video.fps):.4g} frames/s and"
        f" {format_bitrate(settings.rate.bps(video))} to {targets}.{sound}"
    )


async def _stream(sender: Sender, source: Source) -> None:
    with stop_on_signals() as stop:
        await sender.run(source, source.pace, stop)


def command(
    source: SourceArgument,
    targets: Annotated[
        list[str],
        Argument(
            metavar="[HOST]:PORT...",
            help="Where to send; :PORT listens for receivers that call. Each is one path.",
        ),
    ],
    *,
    loop: Annotated[bool, Option("--loop", help="Start the source again at its end.")] = False,
    audio: AudioOption = None,
    stats: StatsOption = None,
    interface: InterfaceOption = None,
    ttl: Annotated[int | None, option("N", "The packets' time to live; multicast's is 1.")] = None,
    source_options: SourceOptions,
    settings: Settings,
    key_file: KeyFileOption = None,
) -> None:
    """Stream SOURCE over UDP, in real time."""
    addresses = [parse_target(target) for target in targets]
    refuse_overwrite([source, audio, key_file], [stats])
    check_sound_name(audio, source)
    if settings.predicts:
        use_small_pages()
    with ExitStack() as stack:
        wanted = dataclasses.replace(source_options, loop=loop)
        opened = stack.enter_context(open_for_streaming(source, wanted))
        video, sound = opened.format, choose_sound(audio, opened, wanted)
        sender = stack.enter_context(Sender(video, addresses, settings, interface, ttl, sound))
        details = {
            "video": dataclasses.asdict(video),
            "coding": dataclasses.asdict(settings.for_stream(video).coding),
        }
        log = stack.enter_context(closing(LogFile(stats, "sender", **details))) if stats else None
        status = _Status(log)
        sender.on_row = status.add
        say(_greeting(sender, settings))
        gc.freeze()  # Searching all that was imported for garbage would stall a frame or two.
        asyncio.run(_stream(sender, opened))
    skipped = f"; {status.skipped_frames} frames were skipped" if status.skipped_frames else ""
    say(f"Sent {status.frames} frames in {status.packets} packets{skipped}.")
