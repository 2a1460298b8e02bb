"""Live video over links that lose packets and flip bits.

The names in `__all__` are the whole public API. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mdstream.api.datagrams import depacketize, packetize, simulate
    from mdstream.api.files import decode, encode
    from mdstream.api.live import receive, send
    from mdstream.errors import MdstreamError, StreamError, UsageError
    from mdstream.lab.results import SimulationResult
    from mdstream.link.profile import load_link
    from mdstream.media.outputs.sink import open_sink
    from mdstream.media.sources.aiortc_tracks import FrameTrack, read_track
    from mdstream.media.sources.source import open_source
    from mdstream.options import (
        ChannelCode,
        Coding,
        Decoding,
        LossRange,
        Protection,
        Rate,
        Settings,
        SourceOptions,
    )
    from mdstream.session.receiving.playout import PlayedFrame
    from mdstream.video import VideoFormat

__all__ = [
    "ChannelCode",
    "Coding",
    "Decoding",
    "FrameTrack",
    "LossRange",
    "MdstreamError",
    "PlayedFrame",
    "Protection",
    "Rate",
    "Settings",
    "SimulationResult",
    "SourceOptions",
    "StreamError",
    "UsageError",
    "VideoFormat",
    "decode",
    "depacketize",
    "encode",
    "load_link",
    "open_sink",
    "open_source",
    "packetize",
    "read_track",
    "receive",
    "send",
    "simulate",
]

# Searched in turn, the quickest to import first.
_MODULES = (
    "errors",
    "options",
    "video",
    "link.profile",
    "media.sources.source",
    "media.outputs.sink",
    "api.files",
    "api.datagrams",
    "api.live",
    "media.sources.aiortc_tracks",
)


def __getattr__(name: str) -> object:
    for module in _MODULES if name in __all__ else ():
        found = getattr(importlib.import_module(f"mdstream.{module}"), name, None)
        if found is not None:
            globals()[name] = found
            return found
    raise AttributeError(f"module 'mdstream' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
