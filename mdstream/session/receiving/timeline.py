"""Gives played frames their true durations in a recording, through outages and restarts."""

from mdstream.media.outputs.recording import Still
from mdstream.media.sound.samples import Samples
from mdstream.session.receiving.playout import PlayedFrame


class Timeline:
    """Frames that play while all is silent are held back, since the stream may have ended."""

    def __init__(self, is_watched: bool = False) -> None:
        """A recording that is watched as it is made gets every frame at once, and no gap filled."""
        self._is_watched = is_watched
        self._held: Still | None = None

    def take(self, played: PlayedFrame, sound: Samples | None = None) -> list[Still]:
        still = Still(played.frame, played.video, 1, [] if sound is None else [sound])
        if self._is_watched:
            return [still]
        held = self._held
        if held:
            held.count += round(played.gap_s * held.video.fps)
            if not played.certain:
                held.prolong(still)
                return []
        self._held = Still(played.frame, played.video, 0)
        return [*([held] if held and held.count else []), still]
