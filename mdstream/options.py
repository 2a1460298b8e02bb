"""The groups of options. Each is defined once, and means the same in every command."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, TypeAlias, get_args

from mdstream.errors import UsageError

Grouping: TypeAlias = Literal["dispersive", "block"]
Redundancy: TypeAlias = Literal[
    "none", "haar", "mean", "predict1", "predict2", "predict3", "predict4", "predict5", "predict6"
]
Coder: TypeAlias = Literal["spiht", "escot", "sw-spiht"]
Concealment: TypeAlias = Literal["best", "bilinear", "none"]
SideInformation: TypeAlias = Literal["average", "search", "interpolate"]

GOF_LENGTHS = (1, 2, 4, 8, 16, 32)
MAX_DESCRIPTIONS = 256
DEFAULT_WAVELET = "bior4.4"  # PyWavelets' name for the 9/7.
CODE_RATES = tuple(Fraction(8, n) for n in (9, 10, 12, 14, 16, 18, 20, 24))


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
class Coding:
    """How a GOF becomes descriptions. Every packet carries these."""

    gof: int = 16
    descriptions: int = 16
    grouping: Grouping = "dispersive"
    redundancy: Redundancy = "haar"
    motion: bool = True
    coder: Coder = "spiht"
    wavelet: str = DEFAULT_WAVELET
    block_size: tuple[int, int] = (22, 18)
    """ESCOT's blocks, as (width, height)."""
    exact_lengths: bool = False
    """ESCOT's block lengths are exact to the bit, not the byte."""

    def __post_init__(self) -> None:
        _check_choice("--gof", self.gof, GOF_LENGTHS)
        _check_range("--descriptions", self.descriptions, 1, MAX_DESCRIPTIONS)
        _check_choice("--grouping", self.grouping, get_args(Grouping))
        _check_choice("--redundancy", self.redundancy, get_args(Redundancy))
        _check_choice("--coder", self.coder, get_args(Coder))
        for side in self.block_size:
            _check_range("each side of --block-size", side, 4, 128)
        if self.wavelet != DEFAULT_WAVELET:
            import pywt

            if self.wavelet not in pywt.wavelist(kind="discrete"):
                raise UsageError(
                    f"--wavelet {self.wavelet!r} is not one of PyWavelets' discrete wavelets"
                    " (such as haar, db4, sym5 or bior2.2)"
                )


@dataclass(frozen=True)
class LossRange:
    """The packet loss that protection is planned for, as fractions."""

    low: float = 0.0
    high: float = 0.2
    burst_packets: float = 4.0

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

    kind: Literal["none", "crc", "rcpc", "uep", "headers"] = "none"
    rates: tuple[Fraction, ...] = ()

    def __post_init__(self) -> None:
        wanted = {"rcpc": 1, "uep": 3}.get(self.kind, 0)
        if len(self.rates) != wanted:
            raise UsageError(f"--channel-code {self.kind} takes {wanted} code rates")
        for rate in self.rates:
            if rate not in CODE_RATES:
                known = ", ".join(map(str, CODE_RATES))
                raise UsageError(f"code rate {rate} is not one of {known}")

    @property
    def splits_bits(self) -> bool:
        """Whether the coder must keep its tolerant bits apart from the rest."""
        return self.kind in ("uep", "headers")


@dataclass(frozen=True)
class Protection:
    """How descriptions become datagrams. `loss` is None for the papers' unprotected stream."""

    loss: LossRange | None = LossRange()
    auto: bool = False
    channel_code: ChannelCode = ChannelCode()
    packet_size: int = 1200
    key: bytes | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_range("--packet-size", self.packet_size, 200, 9000)


@dataclass(frozen=True)
class Decoding:
    """What the receiver does about missing or damaged data."""

    conceal: Concealment = "best"
    recover_roots: bool = True
    list_size: int | None = None
    """Candidates that a list decoder tries. None is each decoder's own default."""
    side_information: SideInformation = "average"

    def __post_init__(self) -> None:
        _check_choice("--conceal", self.conceal, get_args(Concealment))
        _check_choice("--side-information", self.side_information, get_args(SideInformation))
        if self.list_size is not None:
            _check_range("--list-size", self.list_size, 1, 1000)
