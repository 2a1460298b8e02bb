"""The motion transform's side information.

One byte holds the low band's notch. Four bits for each later tier hold how many notches coarser
it is than the one before. Four more bytes follow only in a fade.
"""

import itertools
from collections.abc import Sequence

from mdstream.codec import quantiser
from mdstream.codec.fade import Fade
from mdstream.codec.hierarchy import tiers

MAX_RISE = 15


def pack_side(notches: Sequence[int], fade: Fade) -> bytes:
    rises = [after - before for before, after in itertools.pairwise(notches)] + [0]
    pairs = [high << 4 | low for high, low in zip(rises[::2], rises[1::2], strict=False)]
    return bytes([notches[0], *pairs]) + fade.to_bytes()


def unpack_side(side: bytes, frame_count: int) -> tuple[list[float], Fade]:
    """Each tier's step, and the fade."""
    size = 1 + len(tiers(frame_count)) // 2
    rises = [rise for pair in side[1:size].ljust(size - 1, b"\0") for rise in divmod(pair, 16)]
    steps = [quantiser.step_at(notch) for notch in itertools.accumulate([side[0], *rises])]
    return steps, Fade.from_bytes(frame_count, side[size:])
