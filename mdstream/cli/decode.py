"""`mdstream decode`."""

import sys
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mdstream.cli.groups import KeyFileOption, PortOption, StoredDecoding, load_key, option
from mdstream.cli.progress import progress_bar
from mdstream.cli.status import say
from mdstream.codec.model.reduction import WHOLE, Reduction
from mdstream.errors import StreamError, UsageError
from mdstream.lab.file_kinds import kind_of, replay_capture
from mdstream.media.outputs.recording import Recording, Still
from mdstream.media.outputs.sink import check_sink_path
from mdstream.media.paths import PIPE, refuse_overwrite
from mdstream.options import MAX_DESCRIPTIONS, Decoding, Rate
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.receiving.timeline import Timeline
from mdstream.storage.mds.frames import check_lost, read_mds
from mdstream.storage.mds.reader import MdsReader
from mdstream.units import parse_numbers


def _decode_mds(
    file: str,
    recording: Recording,
    lose: list[int],
    rate: Rate | None,
    decoding: Decoding,
    reduction: Reduction,
) -> None:
    size_bytes = None if file == PIPE else Path(file).stat().st_size
    with (
        nullcontext(sys.stdin.buffer) if file == PIPE else Path(file).open("rb") as stream,
        progress_bar("Decoding", size_bytes) as advance,
    ):
        try:
            reader, position = MdsReader(stream), 0
        except StreamError as error:
            raise StreamError(f"{file}: {error}") from None
        video = reduction.video(reader.info.video)
        for frame in read_mds(reader, lose, rate, decoding, reduction=reduction):
            recording.write(Still(frame, video))
            advance(reader.position - position)
            position = reader.position
    for loss in reader.losses:
        say(f"Warning: {loss}")


def _decode_capture(
    path: Path, recording: Recording, session: ReceiverSession, port: int | None
) -> None:
    timeline = Timeline()
    with progress_bar("Replaying", None):
        for event in replay_capture(path, session, port):
            if isinstance(event, PlayedFrame):
                for still in timeline.take(event, session.sound.take(event)):
                    recording.write(still)
    if not recording.frames:
        raise StreamError(f"{path} holds no mdstream packets that can be read")


def command(
    file: Annotated[str, Argument(metavar="FILE", help="A .mds file or a capture, or -.")],
    output: Annotated[str, Argument(metavar="OUTPUT", help=".y4m, .yuv, .mkv, .mp4, .ts or -.")],
    *,
    lose: Annotated[str | None, option("2,4", "Descriptions to throw away, from 1.")] = None,
    rate: Rate,
    half_rate: Annotated[bool, Option("--half-rate", help="Half the frame rate.")] = False,
    half_size: Annotated[bool, Option("--half-size", help="Half the width and height.")] = False,
    stored: StoredDecoding,
    port: PortOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Decode a .mds file, at its own rate or a lower one, or replay a capture."""
    refuse_overwrite([file, key_file], [output])
    check_sink_path(output)
    lost = [] if lose is None else list(parse_numbers(lose, "--lose"))
    lower = None if rate == Rate() else rate
    kind = "mds" if file == PIPE or not Path(file).is_file() else kind_of(Path(file))
    if kind in ("log", "sweep"):
        what = "a trial log" if kind == "log" else "a sweep's table"
        raise UsageError(f"{file} is {what}, which holds no video; try `mdstream inspect`")
    if kind == "capture" and lower:
        raise UsageError("--bpp and --bitrate cut a .mds file, and this is a capture")
    if kind == "mds" and (key_file or port is not None):
        raise UsageError(f"--key-file and --port are for a capture, and {file} is not one")
    reduction = Reduction(half_rate, half_size)
    if kind == "capture" and reduction != WHOLE:
        raise UsageError("--half-rate and --half-size are for a .mds file, and this is a capture")
    with closing(Recording(output)) as recording:
        if kind == "mds":
            _decode_mds(file, recording, lost, lower, stored.decoding, reduction)
        else:
            session = ReceiverSession(stored.decoding, load_key(key_file))
            session.lose = check_lost(lost, MAX_DESCRIPTIONS)
            _decode_capture(Path(file), recording, session, port)
    say(f"Wrote {recording.frames} frames.")
