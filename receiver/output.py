"""Records played frames without ever making the receiver wait for a disk or a player."""

import logging
import math
import os
import stat
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Self

from mdstream.errors import UsageError
from mdstream.media.outputs.recording import Recording, Still
from mdstream.media.outputs.sink import check_sink_path
from mdstream.media.outputs.ts_writer import TICK_S
from mdstream.media.paths import PIPE, is_pipe, is_url
from mdstream.media.sound.samples import Samples
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.receiving.timeline import Timeline
from mdstream.transport.threads import BackgroundWriter, going_on_without

from .players import Player

_MAX_BACKLOG_BYTES = 160 << 20
_MAX_PLAYER_LAG_S = 0.5
_CAUGHT_UP_S = 0.05
_HURRIED_S = 8.0

logger = logging.getLogger(__name__)


class Output:
    """A disk that is too far behind repeats a frame, so that the timing stays true.

    A player that is behind skips to the newest frame, so that it stays live.
    """

    def __init__(
        self,
        path: str,
        is_optional: bool = False,
        clock: Callable[[], float] = time.monotonic,
        to: Recording | Player | None = None,
    ) -> None:
        """If it `is_optional`, its failure is raised only by `close`."""
        self._path, self._is_optional, self._clock = path, is_optional, clock
        is_watched = is_pipe(path) or is_url(path)
        self._timeline = Timeline(is_watched)
        self._has_player = is_watched and not (path == PIPE and stat.S_ISREG(os.fstat(1).st_mode))
        self._to = to or Recording(path)
        self._writer = BackgroundWriter[tuple[Still, float]](
            self._write,
            self._to.close,
            on_failure=going_on_without if is_optional else lambda _: None,
            heartbeat=(TICK_S, to.keep_time) if isinstance(to, Player) else None,
        )
        self._owed: Still | None = None
        self._has_warned = self._is_skipping = self._is_ending = False
        self.is_hurried = False
        """Whether `close` may give up on an output that is stuck."""

    @property
    def failure(self) -> Exception | None:
        return self._writer.failure

    def add(
        self, played: PlayedFrame, is_ending: bool = False, sound: Samples | None = None
    ) -> None:
        """Once the stream `is_ending`, a slow reader gets every frame that is left."""
        if self.failure and not self._is_optional:
            raise self.failure
        self._is_ending = is_ending
        room = max(_MAX_BACKLOG_BYTES // sum(plane.nbytes for plane in played.frame), 4)
        for still in self._timeline.take(played, sound):
            if self._writer.backlog < room or (self._owed and self._owed.video != still.video):
                self._pay()
                self._writer.put((still, self._clock()))
            elif self._has_player:
                continue
            elif self._owed:
                self._owed.prolong(still)
            else:
                self._warn("The recording cannot keep up, so it repeats frames.")
                self._owed = still

    def close(self) -> None:
        self._is_ending = True
        self._pay()
        if not (
            self._writer.close(_HURRIED_S)
            if self.is_hurried
            else self._writer.close(stuck_s=math.inf)
        ):
            name = "Standard output" if self._path == PIPE else self._path
            logger.warning("%s did not take the last frames.", name)

    def _write(self, item: tuple[Still, float]) -> None:
        still, added_s = item
        most_s = _CAUGHT_UP_S if self._is_skipping else _MAX_PLAYER_LAG_S
        is_stale = self._clock() - added_s > most_s and self._writer.backlog > 0
        self._is_skipping = self._has_player and is_stale and not self._is_ending
        if self._is_skipping:
            self._warn("The player fell behind, so it skips frames.")
        elif isinstance(self._to, Player):
            self._to.show(still, added_s, self._is_ending)
        else:
            self._to.write(still)

    def _warn(self, message: str) -> None:
        if not self._has_warned:
            logger.warning(message)
        self._has_warned = True

    def _pay(self) -> None:
        owed, self._owed = self._owed, None
        if owed:
            self._writer.put((owed, self._clock()))


class Outputs:
    """Each has a thread of its own, so none waits for another, and one that fails ends no other."""

    def __init__(
        self, names: Sequence[str], segment_s: float | None, interface: str | None, is_viewed: bool
    ) -> None:
        if names.count(PIPE) > 1:
            raise UsageError("only one output can go to standard output")
        files = [name for name in names if not (is_url(name) or is_pipe(name))]
        if segment_s is not None and not (files and segment_s > 0):
            raise UsageError("--segment needs a time above 0, and a file to record to with -o")
        self._is_viewed, self._outputs = is_viewed, list[Output]()
        self.players: list[Player] = []
        with ExitStack() as stack:
            # Files are closed first, since a pipe's reader may keep us waiting.
            for name in sorted(names, key=files.__contains__):
                to: Recording | Player
                if is_url(name):
                    self.players.append(to := Player(name, interface))
                else:
                    check_sink_path(name)
                    to = Recording(name, segment_s if name in files else None)
                output = Output(name, is_viewed or len(names) > 1, to=to)
                self._outputs.append(stack.enter_context(closing(output)))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def add(self, played: PlayedFrame, is_ending: bool, sound: Samples | None) -> None:
        """Raises once the stream has nowhere left to go."""
        failures = [each.failure for each in self._outputs if each.failure]
        if failures and len(failures) == len(self._outputs) and not self._is_viewed:
            raise failures[0]
        for output in self._outputs:
            output.add(played, is_ending, sound)

    def hurry(self) -> None:
        """Lets closing give up on an output that is stuck."""
        for output in self._outputs:
            output.is_hurried = True
