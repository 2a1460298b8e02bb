"""The RTP source of a picture: one SSRC, clock and run of sequence numbers for all its packets."""

import random
from fractions import Fraction

from mdstream.wire.packets.framing import Framer
from mdstream.wire.packets.packet import RTP_CLOCK_HZ


class RtpSource(Framer):
    def __init__(self, fps: Fraction, paths: int = 1, seed: int | None = None) -> None:
        """Without a `seed`, its SSRC, sequence numbers and clock start at random."""
        randomness = random.Random(seed)
        super().__init__(paths, randomness)
        self.paths, self._fps, self._first_timestamp = paths, fps, randomness.getrandbits(32)

    def timestamp(self, frame: int) -> int:
        frames, seconds = self._fps.as_integer_ratio()
        ticks, rest = divmod(frame * RTP_CLOCK_HZ * seconds, frames)
        ticks += 2 * rest + ticks % 2 > frames  # To the nearest, and a half to the even one.
        return (self._first_timestamp + ticks) % (1 << 32)
