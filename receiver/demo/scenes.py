"""The page's one-click scenes. Each is a whole stream, its links, and what to look for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mdstream.link.impairments import Phase
from mdstream.link.netem import parse_netem
from mdstream.link.profile import Profile
from mdstream.options import ChannelCode, Coding, Decoding, LossRange, Protection, Settings

_NEAR, _DEAD = parse_netem("delay 20ms"), parse_netem("loss 100%")
_TWO_WAY = Profile((Phase(_NEAR, _NEAR),), name="two-way", description="20 ms each way.")
_ONE_WAY = Profile((Phase(_NEAR, _DEAD),), name="one-way", description="20 ms, with no way back.")
_SHORT_GOFS = Coding(gof=8, descriptions=16)
"""They come to the screen within a second of a click."""


@dataclass(frozen=True)
class Without:
    """Our own stream with one method taken away, which stands in x264's pane."""

    name: str
    detail: str
    settings: Callable[[Settings], Settings] = lambda same: same
    decoding: Callable[[Decoding], Decoding] = lambda same: same
    paths: int | None = None
    """It has only so many of the first."""


@dataclass(frozen=True)
class Scene:
    title: str
    text: str
    settings: Settings
    profiles: tuple[Profile, ...] = (_TWO_WAY,)
    controls: Mapping[str, Any] = field(default_factory=dict)
    decoding: Decoding = Decoding()
    without: Without | None = None

    def settings_for(self, given: Settings) -> Settings:
        """With the rate and the key of the command line."""
        protection = replace(self.settings.protection, key=given.protection.key)
        return replace(self.settings, rate=given.rate, protection=protection)


def _dropping_out(name: str, up_s: float) -> Profile:
    """For 1.5 s in every 6, after it has been up for `up_s`."""
    phases = Phase(_NEAR, _NEAR, up_s), Phase(_DEAD, _DEAD, 1.5), Phase(_NEAR, _NEAR, 4.5 - up_s)
    return Profile(phases, True, name, "It drops out for 1.5 s in every 6.")


def _with_code(text: str) -> Callable[[Settings], Settings]:
    code = ChannelCode.parse(text)
    return lambda old: replace(old, protection=replace(old.protection, channel_code=code))


OPENING = "bursts"
SCENES = {
    OPENING: Scene(
        "Bursts of loss",
        "A fifth of the packets is lost, in bursts, and each frame must be on screen in 150 ms."
        " Where a resend comes too late, x264 smears until its next key frame, while mdstream"
        " softens and mends within a few frames.",
        Settings(latency_s=0.15),
        controls={"loss": 0.2},
    ),
    "one-way": Scene(
        "One-way link",
        "The same loss, but nothing comes back, so both codecs can only send parity."
        " mdstream protects the coarse picture most and so dips gently, while x264 must protect"
        " every bit alike, and breaks up if a burst outlasts its parity.",
        Settings(protection=Protection(LossRange(0.0, 0.3)), latency_s=0.4),
        (_ONE_WAY,),
        {"loss": 0.2},
    ),
    "descriptions": Scene(
        "Lost descriptions",
        "Two of the 16 descriptions never arrive, and concealment is off so that you can see where."
        " Root recovery rebuilds their coarse picture from a little redundancy in the others;"
        " without it, they leave a grid of blots.",
        Settings(coding=_SHORT_GOFS, protection=Protection(None)),
        controls={"cut": (6, 16)},
        decoding=Decoding(conceal="none"),
        without=Without(
            "Without root recovery",
            "The same stream, with the same descriptions lost",
            decoding=lambda old: replace(old, recover_roots=False),
        ),
    ),
    "bits": Scene(
        "Flipped bits",
        "Three bits in ten thousand are flipped, so hardly a packet arrives whole."
        " Unequal protection corrects them, with stronger codes for the bits that matter more;"
        " without it, each description is of use only up to its first error.",
        _with_code("uep:4/5,4/7,2/3")(Settings(coding=_SHORT_GOFS, protection=Protection(None))),
        controls={"ber": 3e-4},
        decoding=Decoding(conceal="bilinear"),
        without=Without(
            "Without unequal protection", "A CRC finds errors, and corrects none", _with_code("crc")
        ),
    ),
    "paths": Scene(
        "Two paths",
        "The stream is spread over two paths, and they take turns to drop out for 1.5 s."
        " Either half decodes alone, so the picture only softens, while on one path it freezes.",
        Settings(coding=_SHORT_GOFS, protection=Protection(LossRange())),
        (_dropping_out("first path", 1.0), _dropping_out("second path", 4.0)),
        without=Without("Without a second path", "The whole stream on the first", paths=1),
    ),
}
