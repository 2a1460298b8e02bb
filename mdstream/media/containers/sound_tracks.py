"""Chooses the sound that goes with a picture, and follows it when it moves to another track."""

from contextlib import suppress
from typing import Any, NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition

from mdstream.media.containers.spare_tracks import SpareTracks
from mdstream.media.sound.samples import CodedSound

_ACCESSORY = (
    Disposition.comment
    | Disposition.descriptions
    | Disposition.visual_impaired
    | Disposition.hearing_impaired
    | Disposition.karaoke
    | Disposition.clean_effects
    | Disposition.dependent
)
_HAS_PROGRAMS = ("mpegts", "hls")
_INTERLEAVING_S = 1.5
"""A track that another has got so far ahead of has stopped. Muxers keep them within a second."""
_MOST_HELD_PACKETS = 500


class SoundTracks(NamedTuple):
    ranks: dict[av.AudioStream, int]
    """The tracks that may be heard. The lowest rank that has packets is."""
    is_declared: bool
    """False if the tracks are all spares, so that there may never be any sound."""


def choose_tracks(
    container: InputContainer,
    picture: av.VideoStream | None = None,
    spares: SpareTracks | None = None,
) -> SoundTracks:
    """The default track comes first. A commentary or a description is heard only if it is all."""
    tracks = [each for each in container.streams.audio if each.codec_context is not None]
    if picture and spares:
        tracks = [each for each in tracks if spares.goes_with(picture, each)]
    elif picture and container.format.name in _HAS_PROGRAMS and len(container.streams.video) > 1:
        # PyAV does not list programs, but FFmpeg can choose within the picture's.
        with suppress(IndexError):
            best = container.streams.best("audio", picture)
            tracks = [each for each in tracks if each is best] or tracks
    is_declared = spares.declares_sound(tracks) if spares else bool(tracks)
    first = [each for each in tracks if spares and spares.takes_over(each)]
    others = [each for each in tracks if each not in first]
    others = [each for each in others if not each.disposition & _ACCESSORY] or others
    others.sort(key=lambda each: Disposition.default not in each.disposition)
    ranks = dict.fromkeys(first, 0) | {each: rank for rank, each in enumerate(others, 1)}
    return SoundTracks(ranks, is_declared)


class TrackFollower:
    """Of the packets of several tracks, it passes on those of one at a time."""

    def __init__(self, tracks: SoundTracks) -> None:
        self._ranks = tracks.ranks
        self._rank = 1
        """Of the track that is being heard."""
        self._has_begun = False
        self._held: dict[int, list[CodedSound]] = {}
        """By rank, what the lesser tracks have brought since that one last did."""

    def take(self, packet: "av.Packet[Any]") -> list[CodedSound]:
        track = packet.stream
        assert isinstance(track, av.AudioStream)
        rank = self._ranks[track]
        sound = CodedSound(packet, track.codec_context, float(track.time_base or 0))
        if not packet.size:  # This is the end, at which a decoder gives up what it still holds.
            held = self._switch() if self._held and not self._has_begun else []
            return held + [sound] * (rank == self._rank)
        if packet.size == 1:  # This byte has only declared a spare track.
            return []
        if rank <= self._rank:
            self._rank, self._held, self._has_begun = rank, {}, True
            return [sound]
        held = self._held.setdefault(rank, [])
        held.append(sound)
        first_s, last_s = held[0].time_s, sound.time_s
        is_long = first_s is not None and last_s is not None and last_s - first_s > _INTERLEAVING_S
        return self._switch() if is_long or len(held) == _MOST_HELD_PACKETS else []

    def _switch(self) -> list[CodedSound]:
        """To the best of the tracks that have gone on."""
        self._rank, self._has_begun = min(self._held), True
        held, self._held = self._held[self._rank], {}
        return held
