"""The command line's groups of options. Each function's parameters are one group's options.

An option that a preset can set defaults to None, so that one given explicitly wins.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, Option

from mdstream.errors import UsageError
from mdstream.options import (
    PRESETS,
    ChannelCode,
    Coding,
    Decoding,
    Protection,
    Rate,
    Settings,
    SourceOptions,
)
from mdstream.units import parse_bitrate_bps, parse_percent, parse_ratio, parse_size, parse_time_s

if TYPE_CHECKING:
    from mdstream.link.profile import Profile

Group = TypeVar("Group", Coding, Protection, Decoding)


def option(metavar: str, text: str, *names: str) -> Any:
    """An option that takes a value."""
    return Option(*names, metavar=metavar, help=text, show_default=False)


SourceArgument = Annotated[
    str,
    Argument(
        metavar="SOURCE",
        help="A file, camera or URL; - for standard input; scene for the built-in scene.",
    ),
]
OutputOption = Annotated[
    str | None,
    option("FILE", "Write .y4m, .yuv, .mkv, .mp4 or .ts; - is standard output.", "-o", "--output"),
]
StatsOption = Annotated[
    Path | None, option("FILE", "Write a JSON Lines log, a row for each GOF or frame.")
]
KeyFileOption = Annotated[Path | None, option("FILE", "The shared key, from `mdstream keygen`.")]
InterfaceOption = Annotated[
    str | None, option("NAME", "The interface for multicast, such as eth0.")
]
ViewAddressOption = Annotated[
    str | None, option("[HOST]:PORT", "Where to serve the page. Default: a free port on loopback.")
]
BrowserOption = Annotated[bool, Option("--no-browser", help="Do not open the page.")]
PortOption = Annotated[int | None, option("N", "Take only what a capture holds for this port.")]
_Preset = Annotated[str | None, option("NAME", f"{', '.join(PRESETS)}. Other options override it.")]


def _preset(name: str | None) -> Settings:
    return Settings() if name is None else Settings.preset(name)


def _given(base: Group, **values: Any) -> Group:
    """`base`, with the values that were given. Words may be in any letter case."""
    changes: dict[str, Any] = {
        name: value.lower() if isinstance(value, str) else value
        for name, value in values.items()
        if value is not None
    }
    return replace(base, **changes)


def load_key(key_file: Path | None) -> bytes | None:
    """The key in `--key-file`, if one was given."""
    from mdstream.storage.keys import read_key

    return None if key_file is None else read_key(Path(key_file))


def _source(
    frames: Annotated[int | None, option("N", "Take at most N frames.")] = None,
    start: Annotated[int, option("N", "Skip the first N frames.")] = 0,
    gray: Annotated[bool, Option("--gray", help="Take luma only.")] = False,
    size: Annotated[
        str | None, option("WxH", "Or 720p. A raw file's size; scales any other.")
    ] = None,
    fps: Annotated[str | None, option("F", "A raw file's frame rate; converts any other.")] = None,
) -> SourceOptions:
    return SourceOptions(
        frames,
        start,
        gray,
        None if size is None else parse_size(size),
        None if fps is None else parse_ratio(fps, "--fps"),
    )


def _rate(
    bitrate: Annotated[str | None, option("RATE", "Bit/s, all overhead included: 2.53M.")] = None,
    bpp: Annotated[
        float | None, option("B", "The rate in bits per luma pixel. Default: 0.5, up to 8 Mbit/s.")
    ] = None,
) -> Rate:
    return Rate(None if bitrate is None else parse_bitrate_bps(bitrate), bpp)


def _description_count(text: str | None) -> int | None:
    if text is None or text.strip().lower() == "auto":
        return None
    try:
        return int(text)
    except ValueError:
        raise UsageError(f"--descriptions is {text!r}; write a whole number, or auto") from None


def _coding(
    preset: _Preset = None,
    gof: Annotated[int | None, option("N", "Frames coded together: 1, 2, 4, 8, 16 or 32.")] = None,
    descriptions: Annotated[
        str | None, option("S", "Descriptions, from 1 to 256, or auto.")
    ] = None,
    grouping: Annotated[str | None, option("NAME", "dispersive or block.")] = None,
    redundancy: Annotated[
        str | None, option("NAME", "haar, mean, predict1 to predict6, or none.")
    ] = None,
    motion: Annotated[
        bool | None, Option("--motion/--no-motion", help="Filter along motion.", show_default=False)
    ] = None,
    coder: Annotated[str | None, option("NAME", "spiht, escot or sw-spiht.")] = None,
    wavelet: Annotated[str | None, option("NAME", "One of PyWavelets' wavelets.")] = None,
    block_size: Annotated[str | None, option("WxH", "ESCOT's blocks. Default: 22x18.")] = None,
    exact_lengths: Annotated[
        bool, Option("--exact-lengths", help="ESCOT's block lengths are exact to the bit.")
    ] = False,
    refresh: Annotated[
        str | None, option("TIME", "Chain the GOFs, and mend any damage within this time: 2s.")
    ] = None,
) -> Coding:
    if (block_size or exact_lengths) and (coder or "").lower() != "escot":
        raise UsageError("--block-size and --exact-lengths need --coder escot")
    return _given(
        _preset(preset).coding,
        gof=gof,
        descriptions=_description_count(descriptions),
        grouping=grouping,
        redundancy=redundancy,
        motion=motion,
        coder=coder,
        wavelet=wavelet,
        block_size=None if block_size is None else parse_size(block_size, "--block-size"),
        exact_lengths=exact_lengths or None,
        refresh_s=None if refresh is None else parse_time_s(refresh, "--refresh"),
    )


def _protection(
    preset: _Preset = None,
    protect: Annotated[
        str | None, option("RANGE", "The loss to plan for: 0-20% (the default), 10%, auto or none.")
    ] = None,
    channel_code: Annotated[
        str | None, option("CODE", "Against bit errors: none, crc, rcpc:2/3 or uep:4/5,4/7,2/3.")
    ] = None,
    packet_size: Annotated[
        int | None, option("BYTES", "The largest UDP payload, 200 to 9000. Default: 1200.")
    ] = None,
    key_file: KeyFileOption = None,
    syndrome_feedback: Annotated[
        bool, Option("--syndrome-feedback", help="For sw-spiht: send more only when asked.")
    ] = False,
) -> Protection:
    base = _preset(preset).protection
    return _given(
        base if protect is None else base.against(protect),
        channel_code=None if channel_code is None else ChannelCode.parse(channel_code),
        packet_size=packet_size,
        key=load_key(key_file),
        syndrome_feedback=syndrome_feedback,
    )


def _settings(
    rate: Rate,
    coding: Coding,
    protection: Protection,
    latency: Annotated[
        str | None, option("TIME", "From capture to screen: 150ms. Default: 400ms if reports come.")
    ] = None,
) -> Settings:
    latency_s = None if latency is None else parse_time_s(latency, "--latency")
    return Settings(rate, coding, protection, latency_s)


@dataclass(frozen=True)
class StoredDecoding:
    """The options for decoding what is stored, which has no playout."""

    decoding: Decoding


def _stored_decoding(
    conceal: Annotated[str | None, option("NAME", "best (the default), bilinear or none.")] = None,
    list_size: Annotated[int | None, option("M", "Candidates that a list decoder tries.")] = None,
    side_information: Annotated[
        str | None, option("NAME", "For sw-spiht: average (the default), search or interpolate.")
    ] = None,
) -> StoredDecoding:
    given = {"conceal": conceal, "list_size": list_size, "side_information": side_information}
    return StoredDecoding(_given(Decoding(), **given))


def _decoding(
    stored: StoredDecoding,
    playout: Annotated[
        str | None, option("WHEN", "steady (the default), or early: each frame once it is whole.")
    ] = None,
) -> Decoding:
    return _given(stored.decoding, playout=playout)


@dataclass(frozen=True)
class LinkOptions:
    """The emulated link, as it was typed. `compare` has a `--loss` of its own, which is a list."""

    profile: Annotated[str | None, option("NAME|FILE", "A link profile; see `profiles`.")] = None
    netem: Annotated[
        str | None,
        option("TEXT", 'As for tc: "loss 5% delay 40ms". Also police, tbf, bfifo, codel.'),
    ] = None
    reverse_netem: Annotated[str | None, option("TEXT", "Changes the way back alone.")] = None
    ber: Annotated[float | None, option("P", "The bit error rate.")] = None
    snr: Annotated[float | None, option("DB", "Gaussian noise, at this ratio in dB.")] = None
    seed: Annotated[int | None, option("N", "The same seed repeats the same faults.")] = None
    trace: Annotated[Path | None, option("FILE", "A Mahimahi trace, for the way forward.")] = None
    traffic: Annotated[
        str | None, option("FLOWS", "Shares the way forward: tcp, short-tcp, udp rate R, stream.")
    ] = None

    def load(self) -> "Profile":
        """The link that these options describe."""
        from mdstream.link.profile import load_link

        return load_link(
            self.profile,
            self.netem,
            self.ber,
            self.snr,
            self.reverse_netem,
            self.trace,
            self.traffic,
        )


@dataclass(frozen=True)
class LossyLink:
    """One link, with a short way to give its loss."""

    link: LinkOptions = LinkOptions()
    loss: Annotated[str | None, option("P%", "Packet loss, both ways: 10%.")] = None
    burst: Annotated[
        float | None, option("N", "The mean burst of --loss, in packets. Default: no bursts.")
    ] = None

    @property
    def is_given(self) -> bool:
        """Whether any option but the seed was given."""
        return self != LossyLink(LinkOptions(seed=self.link.seed))

    def load(self) -> "Profile":
        """The link that these options describe."""
        if self.loss is None:
            if self.burst is not None:
                raise UsageError("--burst needs --loss, such as --loss 10%")
            return self.link.load()
        if "loss" in (self.link.netem or "").lower().split():
            raise UsageError("give the loss in --loss or in --netem, not in both")
        from mdstream.link.loss import gilbert_loss
        from mdstream.link.netem import format_loss

        mean_loss = parse_percent(self.loss, "--loss")
        model = gilbert_loss(mean_loss, self.burst or 1)  # It checks both.
        words = format_loss(model) if self.burst else f"loss {100 * mean_loss:.9g}%"
        return replace(self.link, netem=f"{self.link.netem or ''} {words}").load()


GROUPS: dict[type, Callable[..., Any]] = {
    SourceOptions: _source,
    Rate: _rate,
    Coding: _coding,
    Protection: _protection,
    Settings: _settings,
    StoredDecoding: _stored_decoding,
    Decoding: _decoding,
    LinkOptions: LinkOptions,
    LossyLink: LossyLink,
}
