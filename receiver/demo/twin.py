"""A second stream of ours on a virtual clock, to show what one of its methods is worth."""

import math
from collections.abc import Sequence

from mdstream.lab.virtual.loop import RESOLUTION_S, VirtualLoop
from mdstream.lab.virtual.other_stream import OtherStream
from mdstream.lab.virtual.receiver import VirtualReceiver
from mdstream.lab.virtual.sender import VirtualSender
from mdstream.link.channel import path_links
from mdstream.link.profile import Profile
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.video import Frame, VideoFormat

from .scenes import Without
from .takes import Take
from .tallies import Sent

_DRAIN_S = 5.0


class _HandFed:
    """A camera that gives the frames it is handed, at once."""

    source_lead, finished = 0, False

    def __init__(self) -> None:
        self.frames: list[Frame] = []

    def next_s(self) -> float:
        return math.inf

    def take(self, now_s: float) -> list[tuple[Frame, float]]:
        frames, self.frames = self.frames, []
        return [(frame, now_s) for frame in frames]


class Twin:
    def __init__(
        self, video: VideoFormat, take: Take, without: Without, seed: int, sent: Sent
    ) -> None:
        self.name, self.detail = without.name, without.detail
        self._frame_s, self._camera = float(1 / video.fps), _HandFed()
        self._links = path_links(take.profiles[: without.paths], seed, OtherStream)
        settings = without.settings(take.settings)
        self._session = SenderSession(video, settings, seed, len(self._links), 1)
        sender = VirtualSender(self._session, self._camera)
        sender.on_row = lambda row: sent.add(row.wire_bytes, row.frames * self._frame_s)
        decoding, key = without.decoding(take.decoding), settings.protection.key
        session = ReceiverSession(decoding, key, start_s=0.0, threads=1)
        session.lose = take.lose
        self._loop = VirtualLoop(sender, self._links, [VirtualReceiver(session, self._keep)])
        self._numbers: dict[int, int] = {}
        """The live stream's number of each frame that is on its way."""
        self._shown: dict[int, Frame] = {}

    def carry(
        self, number: int, frame: Frame | None, rate_bps: float, profiles: Sequence[Profile]
    ) -> dict[int, Frame]:
        """As `Rival.carry`. It finds its own rate."""
        loop, count = self._loop, self._session.frame_count
        for link, profile in zip(self._links, profiles, strict=False):
            if profile != link.profile:
                link.set_profile(profile, loop.now_s)
        self._numbers[count] = number
        self._numbers.pop(count - round(_DRAIN_S / self._frame_s), None)
        self._camera.frames, self._camera.finished = [frame] if frame else [], not frame
        loop.sender.wake()
        loop.run_until((count + 1) * self._frame_s + RESOLUTION_S + _DRAIN_S * (not frame))
        shown, self._shown = self._shown, {}
        return shown

    def _keep(self, event: Event, _: float) -> None:
        if isinstance(event, PlayedFrame) and event.number in self._numbers:
            self._shown[self._numbers.pop(event.number)] = event.frame
