"""About the most memory that receiving a stream takes, from its header alone."""

from mdstream.wire.packets.frame_packet import FramePacket
from mdstream.wire.packets.packet import Packet

# All in bytes for each luma pixel, as measured on noise.
_FIXED = 40
_EACH_FRAME = 12
"""Of a GOF: its coefficients, and its frames as they are decoded and as they wait to be played."""
_TREES = 22
"""Of a frame, shared among the descriptions. Each thread works on one."""
_WYNER_ZIV = 62
_REFERENCES = 26
_PACKET_COPIES = 8
"""Of a GOF's packets: several GOFs are open at once, and one is being repaired."""


def needed_bytes(packet: Packet | FramePacket, threads: int) -> int:
    """It is 0 for a packet that does not describe its stream."""
    if not (info := packet.info):
        return 0
    coding = info.coding
    busy = min(threads / coding.descriptions, 1)
    each_frame = _EACH_FRAME + _TREES * (1 if info.is_predicted else busy)
    each_frame += _WYNER_ZIV * (coding.coder == "sw-spiht")
    per_pixel = _FIXED + coding.gof * each_frame + _REFERENCES * info.is_predicted
    return (
        int(info.video.pixels * per_pixel)
        + _PACKET_COPIES * packet.packet_count * packet.wire_bytes
    )
