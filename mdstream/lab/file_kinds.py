"""Tells apart the files that mdstream writes, and plays a capture as a receiver would have."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from mdstream.errors import UsageError
from mdstream.lab.sweep_table import is_sweep_table
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.replay import replay
from mdstream.session.receiving.playout import Event
from mdstream.storage.logs.lines import is_log
from mdstream.text_file import decode_text

_HEAD_BYTES = 8192
_GZIP_MAGIC, _GZIP_BITS = b"\x1f\x8b", 31
_CAPTURE_MAGICS = ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")


def kind_of(path: Path) -> Literal["capture", "log", "sweep", "mds"]:
    """By its content. A .mds file may have a damaged start, so anything else is tried as one."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_GZIP_MAGIC):
        with suppress(zlib.error):
            if zlib.decompressobj(_GZIP_BITS).decompress(head, 4).hex() in _CAPTURE_MAGICS:
                return "capture"
        raise UsageError(f"{path} is gzipped, and is not a capture; unpack it first")
    if head[:4].hex() in _CAPTURE_MAGICS:
        return "capture"
    text = decode_text(head)
    return "log" if is_log(text) else "sweep" if is_sweep_table(text) else "mds"


def replay_capture(
    path: Path, session: ReceiverSession, port: int | None = None
) -> Iterator[Event]:
    """Of all the capture's datagrams, or of those sent to `port`."""
    from mdstream.link.capture import read_capture

    return replay(((each.time_s, each.payload) for each in read_capture(path, port)), session)
