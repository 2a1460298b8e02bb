"""Hands the picture on to a player: MPEG-TS over `udp://`, or H.264 over `rtp://` (RFC 6184)."""

import ipaddress
import logging
import math
import random
import re
import socket
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import av
from aiortc.codecs import h264
from aiortc.rtp import RtpPacket

from mdstream.errors import UsageError
from mdstream.media.containers.ts_packets import PACKET_BYTES
from mdstream.media.outputs.encoders import H264Encoder
from mdstream.media.outputs.recording import Still
from mdstream.media.outputs.ts_writer import TICK_S, TsMuxer
from mdstream.media.paths import describe
from mdstream.transport.address import Address, is_multicast, parse_address
from mdstream.transport.sockets import open_sender
from mdstream.video import VideoFormat
from mdstream.wire.packets.packet import RTP_CLOCK_HZ

_TS_DATAGRAM_BYTES = 7 * PACKET_BYTES
_PAYLOAD_TYPE = 96
_MOST_BPP, _RATE_RANGE_BPS = 0.3, (1e6, 20e6)
_MOST_JITTER_S = 0.15
"""Frames are stamped evenly, for as long as that keeps them so near to when they were played."""
_REPEAT_EVERY_S = 0.5
_PARAMETER_SET = re.compile(rb"\x00\x00\x01\x67(...)", re.DOTALL)
"""H.264's sequence parameters start with the profile, its constraints and the level."""
_ANY_STREAM = "42c034"
"""Constrained Baseline at level 5.2, which holds the largest picture that a sender may choose."""

logger = logging.getLogger(__name__)


def _most_bps(video: VideoFormat) -> float:
    least_bps, most_bps = _RATE_RANGE_BPS
    return min(max(_MOST_BPP * video.pixels * float(video.fps), least_bps), most_bps)


class Player:
    """One stream for as long as the receiver runs, in real time and in the sender's format.

    Nobody need be listening yet. Coding blocks, so `show` and `keep_time` are for their own thread.
    """

    def __init__(
        self, url: str, interface: str | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        is_rtp = url.lower().startswith("rtp://")
        if not (is_rtp or url.lower().startswith("udp://")):
            raise UsageError(f"cannot write {describe(url)}: only udp:// and rtp:// are outputs")
        self._url, self._has_failed = url, False
        self._socket, self.target = open_sender(parse_address(url.partition("?")[0]), interface)
        self._clock, self._origin_s, self._next_s = clock, clock(), -math.inf
        self._still: Still | None = None
        self._paused_s = math.inf
        """While frames are overdue, since when the player has had no picture."""
        self._encoder: H264Encoder | None = None
        self._profile: str | None = None
        self._stream: _RtpStream | TsMuxer = (
            _RtpStream(self._send)
            if is_rtp
            # Few players take up a track that is added later, so there is always one for sound.
            else TsMuxer(self._send_ts, lambda: clock() - self._origin_s, has_sound=True)
        )

    def show(self, still: Still, played_s: float, is_ending: bool = False) -> None:
        """Frames that come faster than real time are thinned out, unless the stream `is_ending`."""
        time_s, played_s = self._next_s, played_s - self._origin_s
        if time_s > played_s + _MOST_JITTER_S and not is_ending:
            return
        # After a pause, frames start again on time, and not as late as jitter might have made them.
        if time_s < played_s - _MOST_JITTER_S or self._paused_s < math.inf:
            time_s, self._paused_s = max(played_s, time_s), math.inf
        self._stream.add_picture(self._encode(still), time_s)
        self._next_s = time_s + float(1 / still.video.fps)
        if isinstance(self._stream, TsMuxer):
            if still.sounds and still.sounds[0] is not None:
                self._stream.add_sound(still.sounds[0], time_s)
            else:
                self._stream.fill_sound(time_s)
                self._stream.fill_sound(self._next_s)

    def keep_time(self) -> None:
        """Call it every `TICK_S`. MPEG-TS goes on between senders, with silence and the last frame.

        A player's parser holds each frame until the next comes. After a pause that frame would be
        late, and GStreamer would drop as many of the new ones again to catch up.
        """
        if not (isinstance(self._stream, TsMuxer) and self._still):
            return
        overdue_s = self._clock() - self._origin_s - _MOST_JITTER_S
        if overdue_s > self._next_s:
            self._paused_s = min(self._paused_s, self._next_s)
            if overdue_s > self._paused_s + _REPEAT_EVERY_S:
                self._stream.add_picture(self._encode(self._still), overdue_s)
                self._paused_s = overdue_s
            self._stream.fill_sound(overdue_s)
            self._next_s = overdue_s + TICK_S / 2  # The next frame must come after this silence.
        self._stream.keep_time()

    def close(self) -> None:
        with self._socket:
            if isinstance(self._stream, TsMuxer):
                self._stream.close()

    def check_apart(self, listening: Iterable[Address]) -> None:
        host, port = self.target[:2]
        is_here = ipaddress.ip_address(host).is_loopback
        if any(e.port == port and (e.host == host or (is_here and not e.host)) for e in listening):
            raise UsageError(f"{self._url} is where this receiver listens; give the player's port")

    def write_sdp(self, profile: str = _ANY_STREAM) -> None:
        """For a player of RTP that must be told what comes. The file is named for the address."""
        if isinstance(self._stream, TsMuxer) or profile == self._profile:
            return
        host, port = self.target[0].partition("%")[0], self.target[1]
        is_ipv4 = self._socket.family == socket.AF_INET
        network = f"IN IP{4 if is_ipv4 else 6} {host}"
        lines = (
            "v=0",
            "o=- 0 0 IN IP4 127.0.0.1",
            "s=mdstream",
            f"c={network}" + "/1" * (is_ipv4 and is_multicast(self.target)),
            "t=0 0",
            f"m=video {port} RTP/AVP {_PAYLOAD_TYPE}",
            f"a=rtpmap:{_PAYLOAD_TYPE} H264/{RTP_CLOCK_HZ}",
            f"a=fmtp:{_PAYLOAD_TYPE} packetization-mode=1;profile-level-id={profile}",
        )
        path = Path(f"{host.replace(':', '_')}-{port}.sdp")
        try:
            # It is written again for each new format, and a player may be reading it just then.
            with path.open("r+b" if self._profile else "wb") as file:
                file.write("".join(f"{line}\r\n" for line in lines).encode())
            if not self._profile:
                logger.info("Wrote %s, which describes %s to a player.", path, self._url)
            self._profile = profile
        except OSError as error:
            logger.warning("Cannot write %s: %s.", path, error.strerror)

    def _encode(self, still: Still) -> "av.Packet[Any]":
        before, self._still = self._still, still
        if self._encoder and before and still.video == before.video:
            return self._encoder.encode(still.frame)
        self._encoder = H264Encoder(still.video, _most_bps(still.video))
        packet = self._encoder.encode(still.frame)
        if self._profile and (parameters := _PARAMETER_SET.search(bytes(packet))):
            self.write_sdp(parameters[1].hex())
        return packet

    def _send_ts(self, packets: bytes) -> None:
        for start in range(0, len(packets), _TS_DATAGRAM_BYTES):
            self._send(packets[start : start + _TS_DATAGRAM_BYTES])

    def _send(self, datagram: bytes) -> None:
        """A network that is down may come back, so it ends nothing."""
        try:
            self._socket.sendto(datagram, self.target)
        except OSError as error:
            if not self._has_failed:
                logger.warning("Cannot send to %s for now: %s.", self._url, error.strerror)
            self._has_failed = True


class _RtpStream:
    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send, self._packer = send, h264.H264Encoder()
        self._ssrc, self._first_timestamp = random.getrandbits(32), random.getrandbits(32)
        self._sequence = random.getrandbits(15)

    def add_picture(self, packet: "av.Packet[Any]", time_s: float) -> None:
        payloads, _ = self._packer.pack(packet)
        timestamp = (self._first_timestamp + round(time_s * RTP_CLOCK_HZ)) % 2**32
        for number, payload in enumerate(payloads, 1):
            self._sequence = (self._sequence + 1) % 2**16
            fields = (number == len(payloads), self._sequence, timestamp, self._ssrc, payload)
            self._send(RtpPacket(_PAYLOAD_TYPE, *fields).serialize())
