"""The motion transform's side information.

One byte holds the low band's step index. Four bits for each later temporal layer say how much
higher its index is than that of the layer before. Four more bytes follow only in a fade.
"""

import itertools
from collections.abc import Sequence

from mdstream.codec.motion.fade import Fade
from mdstream.codec.motion.hierarchy import temporal_layers
from mdstream.codec.rate import quantiser

MAX_RISE = 15


def pack_side(step_indices: Sequence[int], fade: Fade) -> bytes:
    rises = [after - before for before, after in itertools.pairwise(step_indices)] + [0]
    pairs = [high << 4 | low for high, low in zip(rises[::2], rises[1::2], strict=False)]
    return bytes([step_indices[0], *pairs]) + fade.to_bytes()


def unpack_side(side: bytes, frame_count: int) -> tuple[list[float], Fade]:
    """Each temporal layer's step, and the fade."""
    size = 1 + len(temporal_layers(frame_count)) // 2
    rises = [rise for pair in side[1:size].ljust(size - 1, b"\0") for rise in divmod(pair, 16)]
    steps = [
        quantiser.step_at(step_index) for step_index in itertools.accumulate([side[0], *rises])
    ]
    return steps, Fade.from_bytes(frame_count, side[size:])
