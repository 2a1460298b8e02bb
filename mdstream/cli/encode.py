"""`mdstream encode`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument

from mdstream.cli.groups import SourceArgument
from mdstream.cli.progress import progress_bar
from mdstream.cli.status import say
from mdstream.errors import UsageError
from mdstream.media.paths import PIPE, refuse_overwrite
from mdstream.media.sources.source import open_source
from mdstream.options import Coding, Rate, SourceOptions
from mdstream.storage.mds.frames import write_mds
from mdstream.units import format_bitrate


def command(
    source: SourceArgument,
    file: Annotated[str, Argument(metavar="FILE.mds", help="The file to write, or -.")],
    *,
    source_options: SourceOptions,
    rate: Rate,
    coding: Coding,
) -> None:
    """Code SOURCE to a .mds file, whose size is the rate."""
    refuse_overwrite([source], [file])
    if Path(file).suffix.lower() in (".y4m", ".yuv", ".mkv", ".mp4", ".mov", ".avi"):
        raise UsageError(f"{file} is named as a video, but encode writes a .mds file")
    frames = size_bytes = 0
    with ExitStack() as stack:
        opened = stack.enter_context(open_source(source, source_options))
        advance = stack.enter_context(progress_bar("Encoding", opened.frame_count))
        output = sys.stdout.buffer if file == PIPE else file
        for count, written in write_mds(opened, opened.format, output, rate, coding):
            frames, size_bytes = frames + count, size_bytes + written
            advance(count)
    video = opened.format
    say(
        f"Wrote {frames} frames in {size_bytes} bytes:"
        f" {8 * size_bytes / (frames * video.pixels):.3f} bit per pixel,"
        f" {format_bitrate(float(8 * size_bytes * video.fps / frames))}."
    )
