"""Tells apart the files that mdstream writes, and plays a capture as a receiver would have."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from mdstream.session.log import is_log
from mdstream.session.playout import Event
from mdstream.session.receiver import ReceiverSession
from mdstream.session.replay import replay

_CAPTURE_MAGICS = ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")


def kind_of(path: Path) -> Literal["capture", "log", "mds"]:
    """By its content. A .mds file may have a damaged start, so anything else is tried as one."""
    with path.open("rb") as file:
        head = file.read(512)
    if head[:4].hex() in _CAPTURE_MAGICS:
        return "capture"
    return "log" if is_log(head) else "mds"


def replay_capture(
    path: Path, session: ReceiverSession, port: int | None = None
) -> Iterator[Event]:
    """Of all the capture's datagrams, or of those sent to `port`."""
    from mdstream.link.capture import read_capture

    wanted = (each for each in read_capture(path) if port in (None, each.port))
    return replay(((each.time_s, each.payload) for each in wanted), session)
