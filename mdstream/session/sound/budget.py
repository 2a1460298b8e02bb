"""What sound takes of the stream's rate, and how it spends that on Opus and on parity."""

import logging
import math
from typing import NamedTuple, TypeAlias

from mdstream.errors import UsageError
from mdstream.media.sound.opus import BLOCK_S, block_bytes
from mdstream.options import Protection
from mdstream.units import format_bitrate
from mdstream.wire.packets.sound_packet import MOST_COVERED, MOST_PARITIES, datagram_bytes

Parities: TypeAlias = tuple[int, ...]
"""How many parities go in a block's own packet, and in any second one."""

_OPUS_RATES_BPS = (8_000, 12_000, 16_000, 24_000, 32_000, 48_000, 64_000)
_USUAL_SHARE, _MOST_SHARE = 0.15, 1 / 3
_CLEAR_SPEECH_BPS, _CLEAR_SPEECH_SHARE = 125e3, 0.25
_LEAST_PARITIES = 2
_HURRIED_PARITIES, _HURRIED_S = 4, 0.6
"""With less time than this, a burst must be made good by fewer of the packets that follow it."""
_MARGIN = 1.35
"""Sound sends this much more than the loss in `--protect` would just call for."""
_LEAST_COVERED = 8

logger = logging.getLogger(__name__)


class SoundBudget(NamedTuple):
    wire_bps: float
    parities: Parities
    """These two hold where nothing can be resent."""
    covered_blocks: int
    """A parity covers the blocks that may not have been played yet."""
    clean_bps: float
    """What sound takes on a two-way link that loses nothing."""

    def opus_bps(self, stream_bps: float, parities: Parities, protection: Protection) -> int:
        """Room is always left for the least parity, so that loss seldom changes the rate."""
        parities = max(parities, (_LEAST_PARITIES,), key=sum)
        return _best_opus_bps(_share_bps(stream_bps), parities, protection)


def budget_sound(
    rate_bps: float, delay_s: float, protection: Protection, is_optional: bool
) -> SoundBudget | None:
    """With no room for it, optional sound is left out, and any other is an error."""
    loss = protection.loss.high if protection.loss else 0.0
    least = min(max(math.ceil(_MARGIN / (1 - loss)) - 1, _LEAST_PARITIES), 2 * MOST_PARITIES)
    for count in (max(least, _HURRIED_PARITIES * (delay_s < _HURRIED_S)), least):
        # More than the least go in two packets, which one burst is less likely to take.
        parities = (count,) if count == _LEAST_PARITIES else (count // 2, count - count // 2)
        opus_bps = _best_opus_bps(_share_bps(rate_bps), parities, protection)
        if (sent_bps := wire_bps(opus_bps, parities, protection)) <= _MOST_SHARE * rate_bps:
            covered = min(max(round(delay_s / BLOCK_S), _LEAST_COVERED), MOST_COVERED)
            opus_bps = _best_opus_bps(_share_bps(rate_bps), (_LEAST_PARITIES,), protection)
            return SoundBudget(sent_bps, parities, covered, wire_bps(opus_bps, (0,), protection))
    need = "a larger --packet-size"
    if sent_bps < math.inf:
        need = f"a --bitrate of {format_bitrate(1e3 * math.ceil(sent_bps / _MOST_SHARE / 1e3))}"
    if not is_optional:
        raise UsageError(f"--audio needs {need}")
    logger.warning("Leaving out the sound, which needs %s.", need)
    return None


def wire_bps(opus_bps: int, parities: Parities, protection: Protection) -> float:
    """It is infinite if a packet would be too large."""
    code, is_sealed = protection.channel_code, protection.key is not None
    opus_bytes = block_bytes(opus_bps)
    sizes = [
        datagram_bytes(1 + opus_bytes * (not turn) + count * (1 + opus_bytes), code, is_sealed)
        for turn, count in enumerate(parities)
    ]
    return 8 * sum(sizes) / BLOCK_S if max(sizes) <= protection.packet_size else math.inf


def _share_bps(rate_bps: float) -> float:
    """A low rate gives up a larger share, for speech that is clear."""
    return max(_USUAL_SHARE * rate_bps, min(_CLEAR_SPEECH_SHARE * rate_bps, _CLEAR_SPEECH_BPS))


def _best_opus_bps(most_bps: float, parities: Parities, protection: Protection) -> int:
    fitting = (e for e in _OPUS_RATES_BPS if wire_bps(e, parities, protection) <= most_bps)
    return max(fitting, default=_OPUS_RATES_BPS[0])
