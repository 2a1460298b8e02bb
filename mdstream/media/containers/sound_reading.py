"""From a container's packets to the sound that goes with its picture."""

import threading
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

import av

from mdstream.media.containers.opening import Opened
from mdstream.media.containers.sound_tracks import SoundTracks, TrackFollower
from mdstream.media.sound.samples import CodedSound, Track
from mdstream.media.sound.stamps import StampChecker

_MOST_TAPPED_BYTES = 32 << 20
_PACKET_OVERHEAD_BYTES = 1024
_PROGRESS_EVERY_S = 1.0


def cost_bytes(packet: "av.Packet[Any]") -> int:
    """About the memory that it takes to keep."""
    return _PACKET_OVERHEAD_BYTES + packet.size


class _Selector:
    """Takes the packets of the picture and of the sound's tracks, in the container's order."""

    def __init__(self, tracks: SoundTracks) -> None:
        self._follower, self._checker = TrackFollower(tracks), StampChecker()
        self.flush = self._checker.flush

    def take(self, packet: "av.Packet[Any]") -> list[CodedSound]:
        if packet.stream.type == "audio":
            return [each for e in self._follower.take(packet) for each in self._checker.sound(e)]
        time_s = _decoding_time_s(packet)
        return [] if time_s is None else self._checker.picture(time_s)


class SoundTap:
    """The sound of an input that can be read only once. Unread, it loses its oldest packets."""

    def __init__(self, tracks: SoundTracks) -> None:
        self.track = Track(self._packets())
        self._selector = _Selector(tracks)
        self._waiting: deque[CodedSound] = deque()
        self._held_bytes, self._has_ended = 0, False
        self._changed = threading.Condition()

    def put(self, packet: "av.Packet[Any]") -> None:
        """Takes the picture's packets as well as the sound's."""
        if sounds := self._selector.take(packet):
            self._add(sounds)

    def end(self) -> None:
        self._add(self._selector.flush(), is_last=True)

    def _add(self, sounds: list[CodedSound], is_last: bool = False) -> None:
        with self._changed:
            self._waiting += sounds
            self._held_bytes += sum(cost_bytes(each.packet) for each in sounds)
            while self._held_bytes > _MOST_TAPPED_BYTES:
                self._held_bytes -= cost_bytes(self._waiting.popleft().packet)
            self._has_ended = is_last
            self._changed.notify()

    def _packets(self) -> Iterator[CodedSound]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._has_ended)
                if not self._waiting:
                    return
                sound = self._waiting.popleft()
                self._held_bytes -= cost_bytes(sound.packet)
            yield sound


def read_track(
    opened: Opened,
    tracks: SoundTracks,
    picture: av.VideoStream | None = None,
    is_timed: bool = True,
) -> Track:
    """From a container that is read for its sound alone. Unless it `is_timed`, no packet waits."""
    if not is_timed:
        return Track(
            chain.from_iterable(map(TrackFollower(tracks).take, opened.demux(*tracks.ranks)))
        )

    def packets() -> Iterator[CodedSound | float]:
        selector, progress = _Selector(tracks), _Progress()
        for packet in opened.demux(*tracks.ranks, *([picture] if picture else [])):
            yield from selector.take(packet)
            if packet.stream is picture:
                yield from progress.take(_decoding_time_s(packet))
        yield from selector.flush()

    return Track(packets())


class _Progress:
    """Now and then gives the pictures' time, so that a search for sound can wait for the frames.

    It leaves out every long step, which may be a jump of the clock, and so it never runs ahead.
    """

    def __init__(self) -> None:
        self._stamp_s: float | None = None
        self._time_s = self._given_s = 0.0

    def take(self, stamp_s: float | None) -> list[float]:
        if stamp_s is None:
            return []
        if self._stamp_s is None:
            self._time_s = self._given_s = stamp_s
        elif abs(stamp_s - self._stamp_s) <= _PROGRESS_EVERY_S:
            self._time_s += stamp_s - self._stamp_s
        self._stamp_s = stamp_s
        if self._time_s < self._given_s + _PROGRESS_EVERY_S:
            return []
        self._given_s = self._time_s
        return [self._time_s]


def _decoding_time_s(packet: "av.Packet[Any]") -> float | None:
    stamp = packet.pts if packet.dts is None else packet.dts
    return None if stamp is None else stamp * float(packet.time_base or 0)
