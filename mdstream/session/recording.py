"""Turns played frames into one recording with true timing, through outages and restarts."""

from dataclasses import dataclass

from mdstream.media.sink import Sink, open_sink
from mdstream.session.playout import PlayedFrame
from mdstream.video import Frame, VideoFormat


@dataclass
class Still:
    """One frame, and how many frame times it lasts."""

    frame: Frame
    video: VideoFormat
    count: int = 1


class Timeline:
    """Frames that play while all is silent are held back, since the stream may have ended."""

    def __init__(self, is_watched: bool = False) -> None:
        """A recording that is watched as it is made gets every frame at once, and no gap filled."""
        self._is_watched = is_watched
        self._held: Still | None = None

    def take(self, played: PlayedFrame) -> list[Still]:
        if self._is_watched:
            return [Still(played.frame, played.video)]
        held = self._held
        if held:
            held.count += round(played.gap_s * held.video.fps)
            if not played.certain:
                held.count += 1
                return []
        self._held = Still(played.frame, played.video, 0)
        return [*([held] if held and held.count else []), Still(played.frame, played.video)]


class Recording:
    """A file that starts with its first frame, and keeps that frame's format. Writing blocks."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._sink: Sink | None = None
        self._video: VideoFormat | None = None
        self.frames = 0

    def write(self, still: Still) -> None:
        if self._sink is None:
            self._sink = open_sink(self._path, still.video)
        elif still.video != self._video:
            self._sink.switch(still.video)
        self._video = still.video
        for _ in range(still.count):
            self._sink.write(still.frame)
        self.frames += still.count

    def close(self) -> None:
        if self._sink:
            self._sink.close()
