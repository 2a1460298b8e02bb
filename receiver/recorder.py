"""Records played frames without ever making the receiver wait for the disk."""

import logging
from pathlib import Path

from mdstream.media.paths import PIPE
from mdstream.session.playout import PlayedFrame
from mdstream.session.recording import Recording, Still, Timeline
from mdstream.transport.threads import BackgroundWriter

_MAX_BACKLOG_BYTES = 160 << 20

logger = logging.getLogger(__name__)


class Recorder:
    """While the disk is too far behind, the last frame stands in, so the timing stays true."""

    def __init__(self, path: str) -> None:
        self._timeline = Timeline(is_watched=path == PIPE or Path(path).is_fifo())
        recording = Recording(path)
        self._writer = BackgroundWriter(recording.write, recording.close)
        self._owed: Still | None = None
        self._has_warned = False

    def add(self, played: PlayedFrame) -> None:
        room = max(_MAX_BACKLOG_BYTES // sum(plane.nbytes for plane in played.frame), 4)
        for still in self._timeline.take(played):
            if self._writer.backlog < room or (self._owed and self._owed.video != still.video):
                self._pay()
                self._writer.put(still)
            elif self._owed:
                self._owed.count += still.count
            else:
                if not self._has_warned:
                    logger.warning("The recording cannot keep up, so it repeats frames.")
                self._owed, self._has_warned = still, True

    def close(self) -> None:
        try:
            self._pay()
        finally:
            self._writer.close()

    def _pay(self) -> None:
        owed, self._owed = self._owed, None
        if owed:
            self._writer.put(owed)
