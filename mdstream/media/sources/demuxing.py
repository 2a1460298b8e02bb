"""The coded packets of a source's video, each with the time at which it arrived, and of its sound.

A pipe, a camera or a URL is opened and read on a thread of its own. So its arrival times are true
however slowly the packets are used, and Ctrl-C is heard while FFmpeg waits.
"""

import errno
import queue
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeAlias

import av

from mdstream.errors import UsageError
from mdstream.media.containers.opening import (
    NETWORK_TIMEOUT_S,
    Opened,
    declared_duration_s,
    fraction,
    open_container,
    open_for_sound,
)
from mdstream.media.containers.sound_reading import SoundTap, cost_bytes, read_track
from mdstream.media.containers.sound_tracks import SoundTracks, choose_tracks
from mdstream.media.containers.spare_tracks import spare_tracks_for
from mdstream.media.containers.ts_tracks import STRIDES
from mdstream.media.paths import describe, is_file, is_url
from mdstream.media.sound.samples import Track
from mdstream.options import SourceOptions

Arrived: TypeAlias = tuple["av.Packet[Any]", float]

_MAX_QUEUED_BYTES = 16 << 20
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
        self._queue = queue.SimpleQueue[
            tuple[Opened, av.VideoStream] | Arrived | Exception | None
        ]()
        self._room = threading.Condition()
        self._queued_bytes, self._closed = 0, False
        self._is_threaded = not is_file(name)
        self._tap: SoundTap | None = None
        self.opened: Opened
        self.picture: av.VideoStream
        if self._is_threaded:
            threading.Thread(target=self._run, args=(options,), name="demux", daemon=True).start()
            self.opened, self.picture = self._take()
        else:
            self.opened, self.picture = open_container(name, options)
            self._picture_names = self.picture.index, self.picture.id
            self.sound_tracks = self._look_for_sound()

    def packets(self) -> Iterator[Arrived]:
        if not self._is_threaded:
            yield from self._read(self.opened, self.picture)
            return
        while arrived := self._take():
            self._count(-cost_bytes(arrived[0]))
            yield arrived

    @contextmanager
    def open_sound(self) -> Iterator[Track]:
        """A file is opened again, since its sound may lie far from the pictures it goes with."""
        if self._tap:
            yield self._tap.track
            return
        with closing(open_for_sound(self._name)) as opened:
            tracks, picture = self._choose_again(opened)
            if not tracks.ranks:
                raise UsageError(f"{self._name} has lost its sound")
            yield read_track(opened, tracks, picture)

    def close(self) -> None:
        """A thread that is waiting for its source frees it when that wait ends."""
        self._closed = True
        self._count(0)
        if not self._is_threaded:
            self.opened.close()

    def _look_for_sound(self) -> SoundTracks:
        if spare_tracks_for(self.opened.head):
            with suppress(UsageError), closing(open_for_sound(self._name)) as opened:
                return self._choose_again(opened)[0]
        return choose_tracks(self.opened.container, self.picture)

    def _choose_again(self, opened: Opened) -> tuple[SoundTracks, av.VideoStream | None]:
        """In a second opening of the file. Spare tracks change the others' places, but no IDs."""
        pictures = opened.container.streams.video
        index, track_id = self._picture_names
        same = (e for e in pictures if (e.id == track_id if opened.spares else e.index == index))
        picture = next(same, None)
        return choose_tracks(opened.container, picture, opened.spares), picture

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
            opened, picture = open_container(self._name, options)
            self.sound_tracks = choose_tracks(opened.container, picture, opened.spares)
            if self.sound_tracks.ranks:
                self._tap = SoundTap(self.sound_tracks)
            self._queue.put((opened, picture))
            for arrived in self._read(opened, picture):
                self._count(cost_bytes(arrived[0]))
                self._queue.put(arrived)
                with self._room:
                    self._room.wait_for(
                        lambda: self._closed or self._queued_bytes < _MAX_QUEUED_BYTES
                    )
                if self._closed:
                    break
            self._queue.put(None)
            if self._tap:
                self._tap.end()
            with self._room:
                self._room.wait_for(lambda: self._closed)
            opened.close()
        except Exception as error:
            self._queue.put(error)

    def _read(self, opened: Opened, picture: av.VideoStream) -> Generator[Arrived, None, None]:
        tick_s = float(fraction(picture.time_base))
        end_s, end_byte, is_last_corrupt, tap = 0.0, 0, False, self._tap
        try:
            for packet in opened.demux(picture, *(self.sound_tracks.ranks if tap else ())):
                if tap:
                    tap.put(packet)
                if packet.stream is picture and packet.size:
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
        self.is_cut_off = is_last_corrupt or self._ends_early(opened, picture, end_s, end_byte)

    def _ends_early(
        self, opened: Opened, picture: av.VideoStream, end_s: float, end_byte: int
    ) -> bool:
        """Whether the packets stop inside a frame, or short of the length in the header."""
        container = opened.container
        size_bytes = opened.pipe.size_bytes if opened.pipe else container.size or 0
        kind = container.format.name.split(",")[0]
        if kind == "yuv4mpegpipe":
            return size_bytes > end_byte
        if kind == "mpegts":
            return size_bytes > 0 and all(size_bytes % each for each in STRIDES)
        stated_s = declared_duration_s(picture)
        spares = len(self.sound_tracks.ranks) if opened.spares else 0
        is_alone = len(container.streams) - spares == 1 and not self.sound_tracks.is_declared
        if stated_s is None and is_alone:
            stated_s = (container.duration or 0) / av.time_base
        tolerance_s = _LENGTH_TOLERANCE_S + 1 / (fraction(picture.average_rate) or 10)
        return kind in _STATES_ITS_LENGTH and end_s < (stated_s or 0) - tolerance_s
