"""H.264 and AAC, which any player takes. Neither encoder holds a frame's picture back."""

from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import OutputContainer

from mdstream.media.convert import to_av
from mdstream.media.outputs.writers import describe_video
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Samples
from mdstream.media.sound.samples import to_av as sound_to_av
from mdstream.video import Frame, VideoFormat, resized

AAC_FRAME_SAMPLES = 1024
AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "1"}
"""With these options, a muxer does not wait for one track to keep up with another."""
MUXED_BYTES = 7 * 188 * 64
"""A muxer's buffer. It holds a whole number of a player's datagrams."""
_FILE_CRF, _FILE_KEY_FRAME_S = "14", 2
_LIVE_CRF, _LIVE_KEY_FRAME_S = "18", 1
_LIVE_BURST_S, _MOST_BURST_BITS = 0.4, 800_000
"""No frame is larger, since a player's socket may hold little more."""
_AAC_BPS = 128_000


class H264Encoder:
    """Each key frame repeats the parameter sets, unless a container keeps those."""

    def __init__(
        self,
        video: VideoFormat,
        live_bps: float | None = None,
        container: OutputContainer | None = None,
    ) -> None:
        """A live stream keeps within `live_bps`. A `container` gets a track for the packets."""
        # H.264's 4:2:0 has even sides only, so an odd side's last row or column is doubled.
        self._padding = ((0, video.height % 2), (0, video.width % 2))
        self._video = resized(video, video.width + video.width % 2, video.height + video.height % 2)
        self.count = 0
        """The number of the next frame, which is its timestamp."""
        crf, key_s = (_LIVE_CRF, _LIVE_KEY_FRAME_S) if live_bps else (_FILE_CRF, _FILE_KEY_FRAME_S)
        options = {"preset": "ultrafast", "tune": "zerolatency", "crf": crf}
        options["g"] = str(max(1, round(key_s * video.fps)))
        if live_bps:
            burst_bits = max(min(_LIVE_BURST_S * live_bps, _MOST_BURST_BITS), live_bps / video.fps)
            options |= {"maxrate": f"{live_bps:.0f}", "bufsize": f"{burst_bits:.0f}"}
        self.track = container.add_stream("libx264", video.fps) if container else None
        self._codec = (
            self.track.codec_context if self.track else av.CodecContext.create("libx264", "w")
        )
        self._codec.framerate, self._codec.options = video.fps, options
        describe_video(self._codec, self._video, "yuv420p")

    def encode(self, frame: Frame) -> "av.Packet[Any]":
        picture = to_av((np.pad(frame[0], self._padding, "edge"), *frame[1:]), self._video)
        picture.pts, picture.time_base = self.count, 1 / self._video.fps
        self.count += 1
        (packet,) = (self.track or self._codec).encode(picture)
        return packet


class AacEncoder:
    """Its first packet lies before the first sample, and only primes the decoder."""

    def __init__(self, container: OutputContainer, first_sample: int = 0) -> None:
        self.next_sample = first_sample
        """The timestamp of the next sound. It may be moved on, to leave a gap."""
        self._track = container.add_stream("aac", SAMPLE_RATE_HZ, {"aac_coder": "fast"})
        self._track.layout, self._track.bit_rate = "stereo", _AAC_BPS

    def encode(self, samples: Samples) -> list["av.Packet[Any]"]:
        frame = sound_to_av(samples)
        frame.pts, frame.time_base = self.next_sample, Fraction(1, SAMPLE_RATE_HZ)
        self.next_sample += len(samples)
        return self._track.encode(frame)

    def flush(self) -> list["av.Packet[Any]"]:
        return self._track.encode(None)
