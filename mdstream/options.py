"""The groups of options. Each is defined once, and means the same in every command."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, Self, TypeAlias, cast, get_args

from mdstream.errors import UsageError
from mdstream.units import format_bitrate, parse_percent_range, parse_ratio

if TYPE_CHECKING:
    from mdstream.video import VideoFormat

Grouping: TypeAlias = Literal["dispersive", "block"]
Redundancy: TypeAlias = Literal[
    "none", "haar", "mean", "predict1", "predict2", "predict3", "predict4", "predict5", "predict6"
]
Coder: TypeAlias = Literal["spiht", "escot", "sw-spiht"]
PlayoutMode: TypeAlias = Literal["steady", "early"]
Concealment: TypeAlias = Literal["best", "bilinear", "none"]
SideInformation: TypeAlias = Literal["average", "search", "interpolate"]
CodeKind: TypeAlias = Literal["none", "crc", "rcpc", "uep", "headers"]

DEFAULT_BPP = 0.5
MAX_DEFAULT_BPS = 8e6
MAX_RATE_BPS = 1e9
GOF_LENGTHS = (1, 2, 4, 8, 16, 32)
MAX_DESCRIPTIONS = 256
DEFAULT_WAVELET = "bior4.4"  # PyWavelets' name for the 9/7.
CODE_RATES = tuple(Fraction(8, n) for n in (9, 10, 12, 14, 16, 18, 20, 24))
"""Packets name a rate by its place here, so the list is part of the format."""
MAX_PACKET_BYTES = 9000
DEFAULT_LATENCY_S = 0.4
_DEFAULT_SPARE_S = 0.3
DEFAULT_REFRESH_S, MAX_REFRESH_S = 2.0, 3600.0
MIN_LATENCY_S, MAX_LATENCY_S = 0.001, 10.0

_USUAL_FPS = 30
_WYNER_ZIV_GOF = 8
"""Three of its frames lie between keys. In a longer one, one step suits too few of them."""
_LEAST_PREDICTED_FRAME_BYTES = 150
_GOF_TIME_RANGE = (0.4, 1.35)
"""How much shorter and longer than at the usual frame rate a default GOF may last."""


class Default(int):
    """A number that nobody chose, which a live stream may therefore choose for itself."""


class _Fitted(Default):
    """A default that already suits the stream's frame rate."""


def _check_choice(option: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{option} is {value!r}; choose from {', '.join(map(str, choices))}")


def _check_range(option: str, value: int, low: int, high: int) -> None:
    if not low <= value <= high:
        raise UsageError(f"{option} is {value}; it must be from {low} to {high}")


@dataclass(frozen=True)
class SourceOptions:
    """Which frames to take. `size` and `fps` describe raw input, and convert any other."""

    frames: int | None = None
    """The most frames to give in all, loops included."""
    start: int = 0
    gray: bool = False
    size: tuple[int, int] | None = None
    fps: Fraction | None = None
    loop: bool = False

    def __post_init__(self) -> None:
        if self.frames is not None and self.frames < 1:
            raise UsageError(f"--frames is {self.frames}; it must be 1 or more")
        if self.start < 0:
            raise UsageError(f"--start is {self.start}; it must be 0 or more")


@dataclass(frozen=True)
class Rate:
    """Every byte that is sent or stored, as a bit rate or as bits per luma pixel.

    With neither, it is 0.5 bit per pixel, but no more than 8 Mbit/s.
    """

    bitrate_bps: float | None = None
    bpp: float | None = None

    def __post_init__(self) -> None:
        if self.bitrate_bps is not None and self.bpp is not None:
            raise UsageError("give --bitrate or --bpp, not both")
        if self.bitrate_bps is not None and not 0 < self.bitrate_bps <= MAX_RATE_BPS:
            raise UsageError(
                f"--bitrate must be above 0, and at most {format_bitrate(MAX_RATE_BPS)}"
            )
        if self.bpp is not None and not 0 < self.bpp < float("inf"):
            raise UsageError(f"--bpp is {self.bpp:g}; it must be a number above 0")

    def bps(self, video: "VideoFormat") -> float:
        """The rate for this video, in bits per second."""
        pixels_per_s = float(video.pixels * video.fps)
        if self.bpp is not None:
            return self.bpp * pixels_per_s
        return self.bitrate_bps or min(DEFAULT_BPP * pixels_per_s, MAX_DEFAULT_BPS)

    def bytes_for(self, video: "VideoFormat", frame_count: int) -> int:
        """The whole bytes that so many frames may take."""
        # The small term keeps a budget that is whole on paper from rounding down.
        return int(self.bps(video) * frame_count / video.fps / 8 + 1e-6)


@dataclass(frozen=True)
class Coding:
    """How a GOF becomes descriptions. Every packet carries these."""

    gof: int = Default(16)
    descriptions: int = Default(16)
    grouping: Grouping = "dispersive"
    redundancy: Redundancy = "haar"
    motion: bool = True
    coder: Coder = "spiht"
    wavelet: str = DEFAULT_WAVELET
    block_size: tuple[int, int] = (22, 18)
    """ESCOT's blocks, as (width, height)."""
    exact_lengths: bool = False
    """ESCOT's block lengths are exact to the bit, not the byte."""
    refresh_s: float | None = None
    """Chains each GOF to the one before. Any damage is gone within this time."""

    def __post_init__(self) -> None:
        if self.coder == "sw-spiht" and type(self.gof) is Default and self.gof > _WYNER_ZIV_GOF:
            object.__setattr__(self, "gof", Default(_WYNER_ZIV_GOF))
        _check_choice("--gof", self.gof, GOF_LENGTHS)
        _check_range("--descriptions", self.descriptions, 1, MAX_DESCRIPTIONS)
        _check_choice("--grouping", self.grouping, get_args(Grouping))
        _check_choice("--redundancy", self.redundancy, get_args(Redundancy))
        _check_choice("--coder", self.coder, get_args(Coder))
        for side in self.block_size:
            _check_range("each side of --block-size", side, 4, 128)
        if self.refresh_s is not None:
            if not 0 < self.refresh_s <= MAX_REFRESH_S:
                raise UsageError(
                    f"--refresh is {self.refresh_s:g} s; it must be above 0, and an hour at most"
                )
            if not (self.can_predict and self.motion):
                raise UsageError(
                    f"--refresh needs --coder spiht, --wavelet {DEFAULT_WAVELET} and motion"
                )
        if self.wavelet != DEFAULT_WAVELET:
            import pywt

            if self.wavelet not in pywt.wavelist(kind="discrete"):
                raise UsageError(
                    f"--wavelet {self.wavelet!r} is not one of PyWavelets' discrete wavelets"
                    " (such as haar, db4, sym5 or bior2.2)"
                )

    def for_refresh(self, video: "VideoFormat") -> Self:
        """With a default GOF made no longer than the refresh, since damage lasts a GOF at least."""
        most = max(float((self.refresh_s or math.inf) * video.fps) + 1e-6, 1)
        if self.gof <= most:
            return self
        if not isinstance(self.gof, Default):
            gof_s = float(self.gof / video.fps)
            raise UsageError(
                f"--refresh is shorter than a --gof of {self.gof}, which is {gof_s:.2f} s"
            )
        return replace(self, gof=_Fitted(max(each for each in GOF_LENGTHS if each <= most)))

    def refresh_gofs(self, video: "VideoFormat") -> int:
        """How many GOFs share one refresh of the picture. With 1, each stands alone."""
        return max(int((self.refresh_s or 0) * video.fps / self.gof + 1e-6), 1)

    @property
    def can_predict(self) -> bool:
        """Whether its reconstruction is defined in integers, as predicted frames need."""
        return (self.coder, self.wavelet) == ("spiht", DEFAULT_WAVELET)


@dataclass(frozen=True)
class LossRange:
    """The packet loss that protection is planned for, as fractions."""

    low: float = 0.0
    high: float = 0.2
    burst_packets: float = 4.0
    is_default: bool = field(default=False, compare=False, repr=False)
    """Whether nobody chose it, so that a live stream may resend instead."""

    def __post_init__(self) -> None:
        if not 0 <= self.low <= self.high <= 0.95:
            raise UsageError(
                f"--protect {self.low * 100:g}-{self.high * 100:g}% must rise, within 0 to 95%"
            )


@dataclass(frozen=True)
class ChannelCode:
    """Protection against flipped bits, in segments of 200 bits.

    `rates` is empty for `none` and `crc`, one rate for `rcpc`, and (SRB, LOB1, LOB2) for `uep`.
    `headers` codes everything but a description's tolerant bytes, which travel bare.
    """

    kind: CodeKind = "none"
    rates: tuple[Fraction, ...] = ()

    def __post_init__(self) -> None:
        _check_choice("--channel-code", self.kind, get_args(CodeKind))
        wanted = {"rcpc": 1, "uep": 3}.get(self.kind, 0)
        if len(self.rates) != wanted:
            raise UsageError(f"--channel-code {self.kind} takes {wanted} code rates")
        for rate in self.rates:
            if rate not in CODE_RATES:
                known = ", ".join(map(str, CODE_RATES))
                raise UsageError(f"code rate {rate} is not one of {known}")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads `none`, `crc`, `rcpc:2/3` or `uep:4/5,4/7,2/3`."""
        kind, _, listed = text.strip().lower().partition(":")
        rates = [parse_ratio(each, "a --channel-code rate") for each in listed.split(",") if each]
        return cls(cast(CodeKind, kind), tuple(rates))

    @property
    def splits_bits(self) -> bool:
        """Whether the coder must keep its tolerant bits apart from the rest."""
        return self.kind in ("uep", "headers")


@dataclass(frozen=True)
class Protection:
    """How descriptions become datagrams. `loss` is None for the papers' unprotected stream."""

    loss: LossRange | None = LossRange(is_default=True)
    auto: bool = False
    channel_code: ChannelCode = ChannelCode()
    packet_size: int = 1200
    key: bytes | None = field(default=None, repr=False)
    syndrome_feedback: bool = False
    """With `sw-spiht`, the sender sends less at first, and more when the receiver asks."""

    def __post_init__(self) -> None:
        _check_range("--packet-size", self.packet_size, 200, MAX_PACKET_BYTES)

    def against(self, protect: str) -> Self:
        """A copy with the loss protection that `none`, `auto`, `10%` or `0-20%` names."""
        word = protect.strip().lower()
        if word in ("none", "auto"):
            usual = LossRange(is_default=bool(self.loss and self.loss.is_default))
            return replace(self, loss=usual if word == "auto" else None, auto=word == "auto")
        return replace(self, loss=LossRange(*parse_percent_range(word, "--protect")), auto=False)


@dataclass(frozen=True)
class Decoding:
    """What the receiver does about missing or damaged data, and when it shows a frame."""

    conceal: Concealment = "best"
    recover_roots: bool = True
    list_size: int | None = None
    """Candidates that a list decoder tries. None is each decoder's own default."""
    side_information: SideInformation = "average"
    playout: PlayoutMode = "steady"
    """With "early", a predicted frame is shown as soon as it is whole, and not at its deadline."""

    def __post_init__(self) -> None:
        _check_choice("--playout", self.playout, get_args(PlayoutMode))
        _check_choice("--conceal", self.conceal, get_args(Concealment))
        _check_choice("--side-information", self.side_information, get_args(SideInformation))
        if self.list_size is not None:
            _check_range("--list-size", self.list_size, 1, 1000)


def default_latency_s(crossing_s: float) -> float:
    """The latency where none is given. A long path must still leave time to send a frame in."""
    return max(DEFAULT_LATENCY_S, crossing_s + _DEFAULT_SPARE_S)


@dataclass(frozen=True)
class Settings:
    """Everything that a sender chooses.

    A value that was left at its default differs from the same value given, since a live stream
    may choose the first for itself.
    """

    rate: Rate = Rate()
    coding: Coding = Coding()
    protection: Protection = Protection()
    latency_s: float | None = None
    """From capture to screen, for a live stream."""

    def __post_init__(self) -> None:
        if self.latency_s is not None:
            if not MIN_LATENCY_S <= self.latency_s <= MAX_LATENCY_S:
                raise UsageError(
                    f"--latency is {self.latency_s:g} s; it must be 1 ms to {MAX_LATENCY_S:g} s"
                )
            if not self.coding.can_predict:
                raise UsageError(f"--latency needs --coder spiht and --wavelet {DEFAULT_WAVELET}")
        protection, is_wyner_ziv = self.protection, self.coding.coder == "sw-spiht"
        if protection.syndrome_feedback and not (is_wyner_ziv and protection.packet_size >= 1200):
            raise UsageError(
                "--syndrome-feedback needs --coder sw-spiht, and packets of 1200 or more"
            )
        if is_wyner_ziv and protection.channel_code.splits_bits:
            raise UsageError("--coder sw-spiht has no bits to split; use --channel-code rcpc:RATE")

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Settings) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        coding, loss = self.coding, self.protection.loss
        defaults = (type(coding.gof), type(coding.descriptions), loss and loss.is_default)
        return (self.rate, coding, self.protection, self.latency_s, defaults)

    @property
    def predicts(self) -> bool:
        """Whether a live stream sends predicted frames, at least while one receiver reports."""
        coding, protection = self.coding, self.protection
        return self.latency_s is not None or (
            isinstance(coding.gof, Default)
            and coding.can_predict
            and coding.refresh_s is None
            and protection.loss is not None
            and protection.loss.is_default
            # The other codes exist to use damaged packets, which only GOFs can.
            and protection.channel_code.kind in ("none", "rcpc")
        )

    def in_gofs(self) -> "Settings":
        """These settings, for a stream that is sent in GOFs whatever comes back."""
        loss = self.protection.loss and replace(self.protection.loss, is_default=False)
        return replace(self, protection=replace(self.protection, loss=loss), latency_s=None)

    def for_stream(self, video: "VideoFormat") -> "Settings":
        """With a default GOF made to last about as long as it does at 30 frames/s.

        At a rate that would go mostly on a packet for each frame, GOFs are the default.
        """
        is_starved = self.rate.bytes_for(video, 1) < _LEAST_PREDICTED_FRAME_BYTES
        if self.predicts and self.latency_s is None and is_starved:
            return self.in_gofs().for_stream(video)
        if type(gof := self.coding.gof) is not Default:
            return self if self.predicts else replace(self, coding=self.coding.for_refresh(video))
        fewest, most = (float(share * gof * video.fps / _USUAL_FPS) for share in _GOF_TIME_RANGE)
        fitting = [each for each in GOF_LENGTHS if fewest <= each <= most]
        nearest = min(
            fitting or GOF_LENGTHS, key=lambda each: abs(each - (gof if fitting else most))
        )
        return replace(self, coding=replace(self.coding, gof=_Fitted(nearest))).for_stream(video)

    @classmethod
    def preset(cls, name: str) -> "Settings":
        """The settings that `--preset NAME` starts from."""
        _check_choice("--preset", name.lower(), tuple(PRESETS))
        return PRESETS[name.lower()]


PRESETS = {
    "low-latency": Settings(
        coding=Coding(Default(2), Default(4)), protection=Protection(LossRange())
    ),
    "balanced": Settings(protection=Protection(LossRange())),
    "robust": Settings(protection=Protection(LossRange(0.0, 0.6))),
    "noisy-radio": Settings(
        protection=Protection(LossRange(0.0, 0.03), channel_code=ChannelCode.parse("rcpc:4/5"))
    ),
}
