"""What a payload must add to carry the picture: how it takes frames and has them coded."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from mdstream.options import Settings
from mdstream.session.sending.payload import Payload
from mdstream.session.sending.source import Capture
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame

Work: TypeAlias = Callable[[], Callable[[float], "Work | None"]]
"""A slow step of coding, for any thread. It gives the rest, to be called with the time on the
session's thread, and that gives any further step."""


class PicturePayload(Payload, Protocol):
    group_frames: int
    """How many frames are coded together."""

    def is_busy(self) -> bool:
        """Whether any of what was coded may yet be sent."""

    def sending_s(self) -> float:
        """How long after a frame's capture a packet may leave, and arrive before it is shown."""

    def hold_until_s(self, capture: Capture, now_s: float) -> float:
        """When these frames may go to the encoder."""

    def is_stale(self, capture: Capture, waiting: int, now_s: float) -> bool:
        """Whether the oldest of so many captures that wait for the encoder should be skipped."""

    def skip(self, capture: Capture, now_s: float) -> None: ...

    def encode(
        self, capture: Capture, frames: list[Frame], is_last: Callable[[], bool], now_s: float
    ) -> Work | None:
        """None if the frames are skipped. `is_last` may come true while they are being coded."""

    def change(self, settings: Settings) -> None:
        """Takes a new protection, or number of descriptions, while nothing is being coded."""

    def take_rows(self) -> list[SenderRow]: ...
