"""H.264 and AAC in MPEG-TS, for a file or a player.

FFmpeg's muxer gives the program's clock (PCR) only with a picture, and takes it from that picture's
timestamp. The standard wants it every 100 ms, and a player wants it true. So we set it ourselves.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import av

from mdstream.media.containers import ts_packets
from mdstream.media.containers.ts_packets import (
    COUNTER_BITS,
    HAS_ADAPTATION,
    HEADER_BYTES,
    PACKET_BYTES,
)
from mdstream.media.outputs.encoders import (
    AAC_FRAME_SAMPLES,
    AT_ONCE,
    MUXED_BYTES,
    AacEncoder,
    H264Encoder,
)
from mdstream.media.outputs.writers import WholeRecords
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Samples, silence
from mdstream.video import Frame, VideoFormat

TICK_S = 0.01
_PCR_EVERY_S = 0.045
"""From 24 frames/s up, the frames' own are enough. It leaves half of the limit for a busy host."""
_SHOWN_AFTER_S = 0.25
"""From a frame's own time on the program's clock to its presentation."""
_AAC_LAG_S = 0.1
"""A picture whose time to decode is this early is not held back for its sound to be coded."""
_CLOCK_HZ, _PCR_TICKS = 90_000, 1 << 33
_PICTURE_PID = 0x100
_HAS_PCR = 0x10
_PCR_AT, _PCR_BYTES = HEADER_BYTES + 2, 6
_MUXING = {
    # With a length on each packet, and no batching, a player need not wait for what follows.
    "omit_video_pes_length": "0",
    "pes_payload_size": "0",
    "pcr_period": "20",
    "mpegts_copyts": "1",
    "mpegts_start_pid": str(_PICTURE_PID),
}


class TsMuxer:
    """One program. Its pictures may change their size and rate at any key frame."""

    def __init__(
        self,
        send: Callable[[bytes], object],
        clock: Callable[[], float],
        has_sound: bool,
        options: dict[str, str] | None = None,
    ) -> None:
        """`send` takes whole packets. `clock` gives the program's time."""
        self._send, self._clock = send, clock
        self._pcr_s, self._counter = math.inf, 0
        target: Any = self
        self._container = av.open(
            target,
            "w",
            "mpegts",
            container_options=_MUXING | AT_ONCE | (options or {}),
            buffer_size=MUXED_BYTES,
        )
        self._pictures = self._container.add_mux_stream("h264")
        self._sound = AacEncoder(self._container) if has_sound else None
        self._first_sample: int | None = None
        self._container.start_encoding()

    def add_picture(self, packet: "av.Packet[Any]", time_s: float) -> None:
        packet.stream, packet.time_base = self._pictures, Fraction(1, _CLOCK_HZ)
        packet.pts = round((time_s + _SHOWN_AFTER_S) * _CLOCK_HZ)
        packet.dts = packet.pts - round(_AAC_LAG_S * _CLOCK_HZ)
        self._container.mux(packet)

    def add_sound(self, samples: Samples, time_s: float) -> None:
        """It follows the sound before it, after any silence that its time calls for."""
        assert self._sound
        self.fill_sound(time_s)
        self._mux_sound(self._sound.encode(samples))

    def fill_sound(self, until_s: float) -> None:
        """With silence, if the sound so far ends over a packet before the time."""
        assert self._sound
        end = round((until_s + _SHOWN_AFTER_S) * SAMPLE_RATE_HZ)
        if self._first_sample is None:
            self._first_sample = self._sound.next_sample = end
        if (count := end - self._sound.next_sample) > AAC_FRAME_SAMPLES:
            count = min(count, SAMPLE_RATE_HZ)  # A host may have slept for days.
            self._sound.next_sample = end - count
            self._mux_sound(self._sound.encode(silence(count)))

    def keep_time(self) -> None:
        """Call it every `TICK_S`, by the clock."""
        if self._clock() >= self._pcr_s + _PCR_EVERY_S:
            # A packet with no payload repeats the continuity counter of the one before.
            head = ts_packets.header(_PICTURE_PID, HAS_ADAPTATION | self._counter)
            field = bytes([PACKET_BYTES - HEADER_BYTES - 1, _HAS_PCR]) + self._pcr()
            self._send((head + field).ljust(PACKET_BYTES, b"\xff"))

    def close(self) -> None:
        with self._container:
            self._mux_sound(self._sound.flush() if self._sound else [])

    def write(self, muxed: bytes) -> int:
        """FFmpeg calls this."""
        packets = bytearray(muxed)
        for at in range(0, len(packets), PACKET_BYTES):
            if ts_packets.pid_at(packets, at + 1) == _PICTURE_PID:
                flags, field_bytes, field_flags = packets[at + 3 : at + _PCR_AT]
                self._counter = flags & COUNTER_BITS
                if flags & HAS_ADAPTATION and field_bytes and field_flags & _HAS_PCR:
                    packets[at + _PCR_AT : at + _PCR_AT + _PCR_BYTES] = self._pcr()
        self._send(bytes(packets))
        return len(muxed)

    def _pcr(self) -> bytes:
        """33 bits of the 90 kHz clock, six reserved ones, and nine of 27 MHz that we leave at 0."""
        self._pcr_s = self._clock()
        return (round(self._pcr_s * _CLOCK_HZ) % _PCR_TICKS << 15 | 0x3F << 9).to_bytes(_PCR_BYTES)

    def _mux_sound(self, packets: list["av.Packet[Any]"]) -> None:
        # MPEG-TS cannot mark the packet that primes the decoder, so it would be heard.
        self._container.mux([e for e in packets if (e.pts or 0) >= (self._first_sample or 0)])


class TsWriter:
    """A file, or a run of them that are one stream when they are joined end to end."""

    def __init__(self, name: str, video: VideoFormat, has_sound: bool) -> None:
        self._picture_s, self._samples, self._clock_s = Fraction(0), 0, 0.0
        self._open_file(name, video)
        # Each frame has the tables before it, so that a file may start with any key frame.
        self._muxer = self._open_muxer(has_sound, mpegts_flags="pat_pmt_at_frames")

    def write(self, frame: Frame) -> None:
        time_s = float(self._picture_s)
        while self._clock_s < time_s:
            self._muxer.keep_time()
            self._clock_s = min(self._clock_s + TICK_S, time_s)
        self._muxer.add_picture(self._pictures.encode(frame), time_s)
        self._picture_s += self._frame_s

    def write_sound(self, samples: Samples) -> None:
        self._muxer.add_sound(samples, self._samples / SAMPLE_RATE_HZ)
        self._samples += len(samples)

    def add_sound(self, first_sample: int) -> bool:
        """A new version of the program's map lists it."""
        self._muxer.close()
        flags = "pat_pmt_at_frames+initial_discontinuity"
        self._muxer = self._open_muxer(True, mpegts_flags=flags, tables_version="1")
        self._samples = round(self._file_start_s * SAMPLE_RATE_HZ) + first_sample
        return True

    def go_on_in(self, name: str, video: VideoFormat) -> None:
        """The next file starts with a key frame, and with any sound that is still being coded."""
        self._records.file.close()
        self._open_file(name, video)

    def close(self) -> None:
        with self._records.file:
            self._muxer.close()

    def _open_file(self, name: str, video: VideoFormat) -> None:
        self._records, self._file_start_s = WholeRecords(name), self._picture_s
        self._pictures, self._frame_s = H264Encoder(video), 1 / video.fps

    def _open_muxer(self, has_sound: bool, **options: str) -> TsMuxer:
        return TsMuxer(
            lambda packets: self._records.append(packets), lambda: self._clock_s, has_sound, options
        )
