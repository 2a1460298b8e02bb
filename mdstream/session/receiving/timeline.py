"""Gives played frames their true durations in a recording, through outages and restarts."""

from mdstream.media.sink import Still
from mdstream.session.receiving.playout import PlayedFrame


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
