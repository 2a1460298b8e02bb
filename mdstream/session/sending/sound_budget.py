"""What sound takes of the stream's rate, and how it spends that on Opus and on parity."""

import logging
import math
from dataclasses import dataclass, replace

from mdstream.errors import UsageError
from mdstream.media.sound.opus import BLOCK_S, block_bytes
from mdstream.media.sound.samples import Timing
from mdstream.options import DEFAULT_LATENCY_S, Protection, Rate, Settings
from mdstream.units import format_bitrate
from mdstream.video import VideoFormat
from mdstream.wire.packets.sound_packet import MOST_COVERED, MOST_PARITIES, datagram_bytes

_OPUS_RATES_BPS = (8_000, 12_000, 16_000, 24_000, 32_000, 48_000, 64_000)
_USUAL_SHARE, _MOST_SHARE = 0.15, 1 / 3
_CLEAR_SPEECH_BPS, _CLEAR_SPEECH_SHARE = 125e3, 0.25
_LEAST_PARITIES = 2
_HURRIED_PARITIES, _HURRIED_S = 4, 0.6
"""With less time than this, a burst must be made good by fewer of the packets that follow it."""
_MARGIN = 1.35
"""Over what the loss that the picture is protected against would just call for."""
_LEAST_COVERED = 8

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SoundBudget:
    timing: Timing
    wire_bps: float
    parities: tuple[int, ...]
    """How many go in a block's own packet, and in any second one."""
    picture: Settings
    """With the rate that is left."""
    delay_s: float
    """The least time from capture to screen."""

    @property
    def covered_blocks(self) -> int:
        """Parity for a block is of use until the block is played."""
        return min(max(round(self.delay_s / BLOCK_S), _LEAST_COVERED), MOST_COVERED)

    def opus_bps(self, picture_bps: float, protection: Protection) -> int:
        """On a link that carries so much of the picture."""
        share_bps = math.ceil(_share_bps(picture_bps + self.wire_bps))
        return _best_opus_bps(min(share_bps, self.wire_bps), self.parities, protection)


def budget_sound(video: VideoFormat, settings: Settings, timing: Timing) -> SoundBudget | None:
    """With no room for sound, a source's own is left out, and any other is an error."""
    rate_bps, protection = settings.rate.bps(video), settings.protection
    fitted = settings.for_stream(video)
    delay_s = settings.latency_s or DEFAULT_LATENCY_S
    if not fitted.predicts:
        delay_s = float(2 * fitted.coding.gof / video.fps)
    loss = protection.loss.high if protection.loss else 0.0
    least = min(max(math.ceil(_MARGIN / (1 - loss)) - 1, _LEAST_PARITIES), 2 * MOST_PARITIES)
    for count in (max(least, _HURRIED_PARITIES * (delay_s < _HURRIED_S)), least):
        # More than the least go in two packets, which one burst is less likely to take.
        parities = (count,) if count == _LEAST_PARITIES else (count // 2, count - count // 2)
        opus_bps = _best_opus_bps(_share_bps(rate_bps), parities, protection)
        wire_bps = _wire_bps(opus_bps, parities, protection)
        if wire_bps <= _MOST_SHARE * rate_bps:
            picture = replace(settings, rate=Rate(rate_bps - wire_bps))
            return SoundBudget(timing, wire_bps, parities, picture, delay_s)
    need = "a larger --packet-size"
    if wire_bps < math.inf:
        need = f"a --bitrate of {format_bitrate(1e3 * math.ceil(wire_bps / _MOST_SHARE / 1e3))}"
    if timing != "source":
        raise UsageError(f"--audio needs {need}")
    logger.warning("Leaving out the sound, which needs %s.", need)
    return None


def _share_bps(rate_bps: float) -> float:
    """A low rate gives up a larger share, for speech that is clear."""
    return max(_USUAL_SHARE * rate_bps, min(_CLEAR_SPEECH_SHARE * rate_bps, _CLEAR_SPEECH_BPS))


def _wire_bps(opus_bps: int, parities: tuple[int, ...], protection: Protection) -> float:
    code, is_sealed = protection.channel_code, protection.key is not None
    opus_bytes = block_bytes(opus_bps)
    sizes = [
        datagram_bytes(1 + opus_bytes * (not turn) + count * (1 + opus_bytes), code, is_sealed)
        for turn, count in enumerate(parities)
    ]
    return 8 * sum(sizes) / BLOCK_S if max(sizes) <= protection.packet_size else math.inf


def _best_opus_bps(most_bps: float, parities: tuple[int, ...], protection: Protection) -> int:
    fitting = (e for e in _OPUS_RATES_BPS if _wire_bps(e, parities, protection) <= most_bps)
    return max(fitting, default=_OPUS_RATES_BPS[0])
