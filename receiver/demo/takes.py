"""What the demo is asked for, and what the three processes are told to run."""

from dataclasses import dataclass

from mdstream.lab.rivals.delivery import DELAY_GOFS
from mdstream.link.profile import Profile
from mdstream.options import DEFAULT_LATENCY_S, Decoding, Settings, SourceOptions
from mdstream.transport.address import Address
from mdstream.video import VideoFormat


@dataclass(frozen=True)
class Plan:
    """What the command line asks for."""

    source: str
    source_options: SourceOptions
    duration_s: float | None
    settings: Settings
    decoding: Decoding
    profiles: tuple[Profile, ...]
    """One for each path. It is empty if no link option was given."""
    seed: int
    audio: str | None = None


@dataclass(frozen=True)
class Take:
    """One stream, from its first frame. Each scene is a new one, and a control changes the last.

    A new take goes to the receiver, the link and the sender in turn. Each answers with it, and
    with its own `addresses`, to which the next is to send.
    """

    number: int
    settings: Settings
    decoding: Decoding
    profiles: tuple[Profile, ...]
    lose: frozenset[int] = frozenset()
    """Descriptions that the receiver throws away, counted from 0."""
    addresses: tuple[Address, ...] = ()

    def delay_s(self, video: VideoFormat) -> float:
        """About what it takes from capture to screen."""
        if self.settings.predicts:
            return self.settings.latency_s or DEFAULT_LATENCY_S
        return float(DELAY_GOFS * self.settings.coding.gof / video.fps)
