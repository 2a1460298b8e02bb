"""The coded packets of a source's video, each with the time at which it arrived.

A pipe, a camera or a URL is opened and read on a thread of its own. So its arrival times are true
however slowly the packets are used, and Ctrl-C is heard while FFmpeg waits.
"""

import errno
import queue
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any, TypeAlias

import av

from mdstream.errors import UsageError
from mdstream.media.containers import (
    NETWORK_TIMEOUT_S,
    Opened,
    declared_duration_s,
    fraction,
    open_container,
)
from mdstream.media.paths import describe, is_file, is_url
from mdstream.options import SourceOptions

Arrived: TypeAlias = tuple["av.Packet[Any]", float]

_MAX_QUEUED_BYTES = 16 << 20
_PACKET_OVERHEAD_BYTES = 1024
_STATES_ITS_LENGTH = ("mov", "matroska", "avi", "flv", "ivf")
_LENGTH_TOLERANCE_S = 0.25
_HUNG_UP = (errno.EIO, errno.ECONNRESET, errno.EPIPE)


class Demuxer:
    """The packets end without an exception, so that decoders can give up their last frames."""

    def __init__(self, name: str, options: SourceOptions) -> None:
        self._name = name
        self.failure: UsageError | None = None
        """Why reading stopped, if not at the source's end."""
        self.is_damaged = self.is_cut_off = False
        self._queue = queue.SimpleQueue[Opened | Arrived | Exception | None]()
        self._room = threading.Condition()
        self._queued_bytes, self._closed = 0, False
        self._is_threaded = not is_file(name)
        if self._is_threaded:
            threading.Thread(target=self._run, args=(options,), name="demux", daemon=True).start()
            self.opened: Opened = self._take()
        else:
            self.opened = open_container(name, options)

    def packets(self) -> Iterator[Arrived]:
        if not self._is_threaded:
            yield from self._read(self.opened)
            return
        while arrived := self._take():
            self._count(-arrived[0].size - _PACKET_OVERHEAD_BYTES)
            yield arrived

    def close(self) -> None:
        """A thread that is waiting for its source frees it when that wait ends."""
        self._closed = True
        self._count(0)
        if not self._is_threaded:
            self.opened.close()

    def _take(self) -> Any:
        if isinstance(message := self._queue.get(), Exception):
            raise message
        return message

    def _count(self, size_bytes: int) -> None:
        with self._room:
            self._queued_bytes += size_bytes
            self._room.notify()

    def _run(self, options: SourceOptions) -> None:
        try:
            self._queue.put(opened := open_container(self._name, options))
            for arrived in self._read(opened):
                self._count(arrived[0].size + _PACKET_OVERHEAD_BYTES)
                self._queue.put(arrived)
                with self._room:
                    self._room.wait_for(
                        lambda: self._closed or self._queued_bytes < _MAX_QUEUED_BYTES
                    )
                if self._closed:
                    break
            self._queue.put(None)
            with self._room:
                self._room.wait_for(lambda: self._closed)
            opened.close()
        except Exception as error:
            self._queue.put(error)

    def _read(self, opened: Opened) -> Generator[Arrived, None, None]:
        stream, tick_s = opened.stream, float(fraction(opened.stream.time_base))
        end_s, end_byte, is_last_corrupt = 0.0, 0, False
        try:
            for packet in opened.container.demux(stream):
                if packet.size:
                    end_s = max(
                        end_s, ((packet.pts or packet.dts or 0) + (packet.duration or 1)) * tick_s
                    )
                    end_byte = (packet.pos or 0) + packet.size
                    self.is_damaged |= is_last_corrupt
                    is_last_corrupt = packet.is_corrupt
                    yield packet, time.monotonic()
        except av.InvalidDataError:
            self.is_damaged = True
        except av.ExitError:
            silence = f"{describe(self._name)} was silent for {NETWORK_TIMEOUT_S:g} s"
            self.failure = UsageError(silence)
        except (av.FFmpegError, OSError) as error:
            name, has_hung_up = describe(self._name), is_url(self._name) and error.errno in _HUNG_UP
            self.failure = UsageError(
                f"{name} hung up" if has_hung_up else f"cannot read {name}: {error.strerror}"
            )
        self.is_cut_off = is_last_corrupt or _ends_early(opened, end_s, end_byte)


def _ends_early(opened: Opened, end_s: float, end_byte: int) -> bool:
    """Whether the packets stop inside a frame, or short of the length that the header states."""
    container, stream = opened.container, opened.stream
    size_bytes = opened.pipe.size_bytes if opened.pipe else container.size or 0
    kind = container.format.name.split(",")[0]
    if kind == "yuv4mpegpipe":
        return size_bytes > end_byte
    if kind == "mpegts":
        return size_bytes > 0 and all(size_bytes % each for each in (188, 192, 204))
    stated_s = declared_duration_s(stream)
    if stated_s is None and len(container.streams) == 1:
        stated_s = (container.duration or 0) / av.time_base
    tolerance_s = _LENGTH_TOLERANCE_S + 1 / (fraction(stream.average_rate) or 10)
    return kind in _STATES_ITS_LENGTH and end_s < (stated_s or 0) - tolerance_s
